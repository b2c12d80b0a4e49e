import { statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import { MAX_HELD_RUNS } from "../../recorder/logs/page-histories.js";
import { batchOf } from "../../recorder/logs/row-buffer.js";
import { PageTableLog } from "../../recorder/logs/x86/page-table-log.js";
import { TraceWriter } from "../../recorder/writer/trace-writer.js";
import { Timeline } from "../../replay/timeline.js";
import { recordAssembly } from "../support/bare-kernel.js";
import { keptBy } from "../support/census.js";
import { scratchFolder } from "../support/recordings.js";
import { missing } from "../support/tools.js";

/** Tries 64 empty slots, as a scheduler does. Each failure stores the zero that it found. */
const SCAN_SLOTS = `
  mov $0x200000, %ebx
2: mov $3, %eax; lock cmpxchg %edx, (%ebx)
  add $124, %ebx; cmp $0x200000 + 64 * 124, %ebx; jne 2b`;

/** Records, and gives the runs that each pass holds at its end, and how many steps were skipped. */
async function recordHolding(body: string, maxSteps?: number) {
  const { finish } = PageTableLog.prototype;
  const held = [];
  const spy = vi.spyOn(PageTableLog.prototype, "finish").mockImplementation(function (this: PageTableLog) {
    held.push(this.heldRuns);
    finish.call(this);
  });
  let skipped = 0;
  const diagnose = async (_, { machine }) => {
    skipped = machine.skippedSteps;
  };
  const { trace } = await recordAssembly(body, { maxSteps, diagnose });
  spy.mockRestore();
  return { trace, held, skipped };
}

describe.skipIf(missing("gcc"))("the history of pages that may become tables", () => {
  it("is given up for an idle loop of failing cmpxchg, which is then skipped", async () => {
    const { held, skipped } = await recordHolding(`1: ${SCAN_SLOTS}\n jmp 1b`, 40e6);
    expect(held[0]).toBeLessThan(100);
    expect(skipped).toBeGreaterThan(20e6);
  });

  it("is bounded over all pages", async () => {
    const clearBackwards = "mov $0x800000, %ebx\n1: sub $4, %ebx; movl $0, (%ebx); cmp $0x200000, %ebx; jne 1b; hlt";
    expect((await recordHolding(clearBackwards)).held[0]).toBeLessThan(2 * MAX_HELD_RUNS);
  });

  const thenLoad = (rounds: number) =>
    `mov $${rounds}, %ecx\n1: ${SCAN_SLOTS}\n dec %ecx; jnz 1b; mov $0x200000, %eax; mov %eax, %cr3; hlt`;
  /** Of the 64 slots, so many lie in the first page. */
  const SLOTS = Math.ceil(PAGE_SIZE / 124);

  it("is whole for a page that becomes one after it was given up", async () => {
    const { trace } = await recordHolding(thenLoad(200));
    expect(trace.get("SELECT sum(count) AS stores FROM pte_writes")).toEqual({ stores: 200 * SLOTS });
  });

  it("is cut to its latest stores where even that is too long", async () => {
    const { trace } = await recordHolding(thenLoad(20_000));
    const rows = trace.get("SELECT count(*) AS rows, count(DISTINCT entry_address) AS slots FROM pte_writes");
    expect(rows).toEqual({ rows: expect.toSatisfy((count) => count < 2 * MAX_HELD_RUNS), slots: SLOTS });
  });
});

describe("the writer", () => {
  function begin() {
    const writer = new TraceWriter();
    const path = join(scratchFolder(), "trace.db");
    writeFileSync(path, "");
    const guest = { kernel: undefined, disks: [undefined, undefined], boot: "multiboot", programs: [] };
    writer.handle({ kind: "begin", path, guest: guest as never, sourceFolder: undefined });
    return { writer, path };
  }

  it("does not keep a large transaction in memory", () => {
    const { writer, path } = begin();
    writer.handle({ kind: "commit" });
    const text = "x".repeat(2 ** 20);
    for (let file = 0; file < 160; file++)
      writer.handle({ kind: "rows", batch: batchOf("sources", [String(file), text]), final: false });
    expect(statSync(`${path}-wal`).size).toBeGreaterThan(40 * 2 ** 20);
    writer.handle({ kind: "close" });
  });
});

describe.skipIf(missing("gcc"))("a guest that keeps rewriting 40 MB", () => {
  const PAGES = 10_000;
  const SCRIBBLE = `1: mov $0x200000, %ebx; inc %eax
  2: mov %eax, 8(%ebx); mov %ebx, 12(%ebx); add $4096, %ebx; cmp $0x200000 + ${PAGES} * 4096, %ebx; jne 2b
    jmp 1b`;

  it("leaves the writer and a timeline with a bounded number of its pages", async () => {
    const handle = vi.spyOn(TraceWriter.prototype, "handle");
    const { trace } = await recordAssembly(SCRIBBLE, { maxSteps: 50e6 });
    const writer = handle.mock.contexts[0] as { pageIds: Map<string, number> };
    handle.mockRestore();
    expect(trace.checkpoints.steps.length * PAGES).toBeGreaterThan(230_000);
    expect(writer.pageIds.size).toBeLessThanOrEqual(200_000);

    const timeline = new Timeline(trace);
    for (const step of trace.checkpoints.steps.slice(2, 12)) timeline.seek(step - 1);
    const pages = keptBy(timeline, [trace, timeline.machine]).filter(
      (item) => item instanceof Int32Array && item.byteLength === PAGE_SIZE,
    );
    expect(pages.length).toBeGreaterThan(PAGES);
    expect(pages.length).toBeLessThan(6 * PAGES);
  });
});
