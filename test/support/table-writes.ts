/** What `pte_writes` has to be, with replay as the witness. */
import { expect } from "vitest";
import { spanOf } from "../../arch/paging.js";
import { type PteWriteRow, writeOfRun } from "../../replay/rows.js";
import { Timeline } from "../../replay/timeline.js";
import type { Trace } from "../../replay/trace.js";

/** More than the slowest loop takes to clear a page, with a turn of every other CPU. */
const FILL_STEPS = 200_000;

/** At each sampled store, the CPU is at its pc, and the entry goes from its old value to its new. */
export function expectTrueWrites(trace: Trace, every: number) {
  const timeline = new Timeline(trace);
  const { paging } = trace.arch;
  const runs = trace.all<PteWriteRow>("SELECT * FROM pte_writes").filter((_, index) => index % every === 0);
  const writes = runs.flatMap((run) =>
    [...new Set([0, run.count >> 1, run.count - 1])].map((at) => writeOfRun(paging, run, at)),
  );
  expect(writes.length).toBeGreaterThan(2);
  for (const write of writes.sort((a, b) => a.step - b.step)) {
    const entry = () => Number(timeline.view().physicalValue(write.entry_address, paging.entrySize));
    timeline.seek(write.step);
    expect(timeline.view().pc).toBe(write.pc);
    expect(trace.kernel.currentPid(timeline.view()) ?? null).toBe(write.pid);
    if (write.old_value !== null) expect(entry()).toBe(write.old_value);
    if (write.old_value === null && trace.arch.name === "riscv64") {
      // A fill is a loop there, which reaches the entry's last byte later.
      const last = { space: "physical", address: write.entry_address + 7, length: 1, on: "write" };
      timeline.probe(write.step + FILL_STEPS, { watches: [{ ...last, hit: () => timeline.stop() }] });
    } else timeline.seek(write.step + 1);
    expect(entry()).toBe(write.new_value);
  }
}

/** Nothing is missing: the stores on record add up to the tables that are in use at the end. */
export function expectCompleteTables(trace: Trace) {
  const { paging } = trace.arch;
  const entries = new Map();
  for (const run of trace.all<PteWriteRow>("SELECT * FROM pte_writes ORDER BY step, id")) {
    for (let at = 0; at < run.count; at++) {
      const write = writeOfRun(paging, run, at);
      entries.set(write.entry_address, write);
    }
  }
  const timeline = new Timeline(trace);
  timeline.seek(timeline.end);
  const view = timeline.view();
  for (const root of new Set([view.root, view.userRoot])) {
    const mappings = [...view.mappings(root)];
    expect(mappings.length).toBeGreaterThan(0);
    const wrong = mappings.flatMap(({ virtual }) =>
      view.walk(virtual, root).entries.filter(({ address, value }, depth) => {
        const [write, level] = [entries.get(address), paging.levels - depth];
        const start = Math.floor(virtual / spanOf(paging, level)) * spanOf(paging, level);
        const agrees = write && (BigInt(write.new_value) | paging.setByCpu) === (value | paging.setByCpu);
        return !agrees || write.root !== root || write.level !== level || write.vaddr !== start;
      }),
    );
    expect(wrong.slice(0, 3)).toEqual([]);
  }
}
