import { copyFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import { openSession } from "../../cli/open-session.js";
import { COMPLETE_CHECKPOINTS } from "../../recorder/format/checkpoint-format.js";
import { PACK_PAGES, SparsePack, SparsePacker } from "../../recorder/format/sparse-pages.js";
import { openDatabase } from "../../recorder/format/sqlite.js";
import { digestOfSnapshot } from "../../recorder/format/state-digest.js";
import { createMachine } from "../../recorder/kernel/guest.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { verify } from "../../replay/verify.js";
import { recordAssembly } from "../support/bare-kernel.js";
import { census } from "../support/census.js";
import { scratchFolder } from "../support/recordings.js";
import { missing } from "../support/tools.js";

/** A ring of 200 nodes, a page each. It sums them for ever, and now and then changes one or reads further into one. */
const RING = `
  mov $0x200000, %ebx
1: lea 0x1000(%ebx), %eax; mov %eax, 0x20(%ebx); mov %ebx, 0x24(%ebx); mov %ebx, 0x800(%ebx)
  mov %eax, %ebx; cmp $0x2c8000, %ebx; jne 1b
  movl $0x200000, 0x2c7020; mov $0x200000, %ebx
2: mov $99991, %ecx
3: add 0x24(%ebx), %esi; mov 0x20(%ebx), %ebx; dec %ecx; jnz 3b
  mov %esi, 0x24(%ebx); mov 0x20(%ebx), %ebx; add 0x800(%ebx), %esi; jmp 2b`;

describe.skipIf(missing("gcc"))("a trace with many checkpoints", () => {
  let trace: Trace;
  beforeAll(async () => {
    ({ trace } = await recordAssembly(RING, { maxSteps: 800_000_000 }));
  });

  it("seeks from a cold start to what a straight run reaches, on each side of a list of every page", () => {
    const { steps } = trace.checkpoints;
    const complete = String(trace.meta[COMPLETE_CHECKPOINTS]).split(" ").map(Number);
    expect(complete.length).toBeGreaterThan(1);
    const around = complete.flatMap((step) => [-1, 0, 1].map((by) => steps[steps.indexOf(step) + by] + 600_000));
    const targets = around.filter((step) => step < trace.steps);
    const machine = createMachine(trace.guest, trace.settings);
    const expected = targets.map((step) => {
      machine.run(step);
      return digestOfSnapshot(machine.snapshot());
    });

    const reused = new Timeline(trace);
    for (const [index, step] of [...targets.entries()].reverse()) {
      for (const timeline of [new Timeline(Trace.open(trace.path)), reused]) {
        timeline.seek(step);
        expect(digestOfSnapshot(timeline.machine.snapshot()), `step ${step}`).toBe(expected[index]);
      }
    }
  });

  it("keeps the coverage of only so many intervals", () => {
    const path = join(scratchFolder(), "many.db");
    copyFileSync(trace.path, path);
    const more = `WITH RECURSIVE n (step) AS (SELECT 1 UNION ALL SELECT step + 1 FROM n WHERE step < 6000)
      INSERT INTO checkpoints SELECT n.step, state, pages, coverage FROM n, checkpoints WHERE checkpoints.step = 0`;
    openDatabase(path).exec(more).close();
    const { checkpoints } = Trace.open(path);
    const before = census(checkpoints);
    for (const interval of checkpoints.steps.keys()) checkpoints.mayHaveRun(interval, 0);
    expect(census(checkpoints) - before).toBeLessThan(checkpoints.steps.length);
  });

  it("stores its nodes as sparse pages, and verifies", async () => {
    const packs = trace.db.prepare("SELECT data FROM pages WHERE id < 0").pluck().all();
    expect(packs.reduce((sum, pack) => sum + new SparsePack(pack).pages, 0)).toBeGreaterThan(200);
    expect((await verify(trace)).problems).toEqual([]);
  });

  it("opens warm, with nothing to undo, and without being analysed first", async () => {
    const path = join(scratchFolder(), "ok.db");
    copyFileSync(trace.path, path);
    openDatabase(path).exec("UPDATE meta SET value = 'ok' WHERE key = 'outcome'").close();
    const session = await openSession(path);
    expect([session.debugger.step, session.known]).toEqual([0, undefined]);
    expect(session.timeline.machine.translations).toBeGreaterThan(0);
    expect((await session.debugger.execute("undo")).error).toBeDefined();
    session.close();
  });
});

describe("sparse pages", () => {
  const word = fc.integer();
  const page = fc
    .tuple(word, fc.array(fc.tuple(fc.nat(1023), word), { maxLength: 30, size: "max" }))
    .map(([usual, others]) => {
      const words = new Int32Array(1024).fill(usual);
      for (const [index, value] of others) words[index] = value;
      return words;
    });

  it("are read back as they were, whole and in part, from full packs and others", () => {
    const pages = fc.sample(page, { seed: 1, numRuns: 500 });
    const packs = new Map();
    const packer = new SparsePacker((id, bytes) => packs.set(id, new SparsePack(Buffer.from(bytes))));
    const numbers = pages.map((words, index) => {
      if (index === 10) packer.flush();
      return packer.add(words);
    });
    packer.flush();
    expect([...packs.values()].map((pack) => pack.pages)).toContain(PACK_PAGES);
    expect(numbers).toContain(undefined);
    for (const [index, number] of numbers.entries()) {
      if (number === undefined) continue;
      for (const [first, length] of [
        [0, 1024],
        [index, 100],
      ]) {
        const read = new Int32Array(length);
        packs.get(-Math.floor(-number / PACK_PAGES)).read(-number % PACK_PAGES, first, read);
        expect(Buffer.from(read.buffer).equals(Buffer.from(pages[index].slice(first, first + length).buffer))).toBe(
          true,
        );
      }
    }
  });

  it.each([
    ["cut within a header", "00000000", /cut short/],
    ["cut within an exception", "010000000000010100", /cut short/],
    ["with a word outside the page", "0100000000000401000000", /beyond the end/],
    ["with too many exceptions", "19".padEnd(310, "0"), /too long/],
    ["with too many pages", "0000000000".repeat(PACK_PAGES + 1), /too long/],
  ])("are refused in a pack %s", (_, hex, cause) => {
    expect(() => new SparsePack(Buffer.from(hex, "hex"))).toThrow(cause);
  });
});
