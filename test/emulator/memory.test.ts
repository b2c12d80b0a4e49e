import fc from "fast-check";
import { expect, it } from "vitest";
import { SharedMemory } from "../../emulator/core/layout.js";
import { copyImage } from "../../emulator/core/memory/page-image.js";
import { PageMap } from "../../emulator/core/memory/page-map.js";
import { PhysicalMemory } from "../../emulator/core/memory/physical-memory.js";
import { createSweeps } from "../../emulator/core/memory/sweeps.js";
import { FastTlb } from "../../emulator/x86/cpu/fast-tlb.js";

const PAGES = 1500;
const fill = fc.record({ from: fc.nat(PAGES - 700), count: fc.nat(700), value: fc.nat(1000) });
const store = fc.record({ page: fc.nat(PAGES), value: fc.integer({ min: 1, max: 255 }) });
const rounds = fc.array(fc.array(fc.oneof(fill, store), { maxLength: 6 }), { minLength: 1, maxLength: 3 });

it("snapshots long runs of filled pages, among others, as they were written", () => {
  const holds = fc.property(rounds, (changesByRound) => {
    const shared = new SharedMemory();
    const memory = new PhysicalMemory(shared, new FastTlb(shared.words), createSweeps(shared.wasm), {
      start: 0,
      size: 2 ** 29,
      pointerWords: 1,
    });
    const words = new Int32Array(1024);
    /** Each page's first and last word. */
    const model = new Map();
    let before = PageMap.EMPTY;
    for (const changes of changesByRound) {
      const written = new Set();
      for (const { from, count = 0, page, value } of changes) {
        for (let at = from; at < from + count; at++) {
          memory.fillPage(at, value + at);
          model.set(at, [value + at, value + at]);
          written.add(at);
        }
        if (page === undefined) continue;
        memory.load(page * 4096 + 4092, Uint8Array.of(value, 0, 0, 0));
        model.set(page, [model.get(page)?.[0] ?? 0, value]);
        written.add(page);
      }
      const snapshot = memory.snapshot();
      expect([...snapshot.differences(before).pages]).toEqual([...written].sort((a, b) => a - b));
      const { pages, fills, firsts, full } = snapshot.differences(PageMap.EMPTY);
      const listed = Array.from(pages, (page, row) => {
        copyImage(full.get(row) ?? { fill: fills[row], first: firsts[row] }, words);
        return [page, [words[0], words[1023]]];
      });
      expect(listed).toEqual([...model].sort(([a], [b]) => a - b));
      before = snapshot;
    }
  });
  fc.assert(holds, { seed: 1, numRuns: 40 });
});
