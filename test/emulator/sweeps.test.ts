/** The loops that run in WebAssembly, against the same done plainly. */

import fc from "fast-check";
import { expect, it } from "vitest";
import { SharedMemory } from "../../emulator/core/layout.js";
import { fromDifferences, toDifferences } from "../../emulator/core/wasm/differences.js";
import { PTE_GLOBAL, PTE_LARGE, PTE_PRESENT } from "../../emulator/x86/cpu/page-table.js";
import { Tlb } from "../../emulator/x86/cpu/tlb.js";
import { createTlbSweeps } from "../../emulator/x86/cpu/tlb-sweeps.js";
import { LAYOUT_END } from "../../emulator/x86/layout.js";

it("saves, restores and flushes a TLB as a sorted map would be", () => {
  const shared = new SharedMemory(LAYOUT_END);
  const sweeps = createTlbSweeps(shared.wasm);
  const [tlb, copy] = [0, 1].map((cpu) => new Tlb(shared.words, sweeps, cpu));
  const page = fc.constantFrom(0, 1, 511, 512, 1023, 1024, 0x80100, 0xffffe, 0xfffff);
  const flags = fc.constantFrom(0, PTE_GLOBAL, PTE_LARGE, PTE_GLOBAL | PTE_LARGE);
  const change = fc.oneof(
    { weight: 4, arbitrary: fc.record({ set: page, frame: fc.nat(0xfffff), flags }) },
    fc.record({ invalidate: page }),
    fc.record({ keepGlobal: fc.boolean() }),
  );
  const holds = fc.property(fc.array(change, { maxLength: 30, size: "max" }), (changes) => {
    const model = new Map();
    tlb.flush(false);
    for (const { set, frame, flags, invalidate, keepGlobal } of changes) {
      copy.restore(tlb.save());
      for (const each of [tlb, copy]) {
        if (set !== undefined) each.set(set, (frame << 12) | flags | PTE_PRESENT);
        else if (invalidate !== undefined) each.invalidate(invalidate);
        else each.flush(keepGlobal);
      }
      if (set !== undefined) model.set(set, (frame << 12) | flags | PTE_PRESENT);
      for (const [at, entry] of set === undefined ? model : []) {
        const isInvalidated = at === invalidate || (entry & PTE_LARGE && at >> 10 === invalidate >> 10);
        if (invalidate === undefined ? !(keepGlobal && entry & PTE_GLOBAL) : isInvalidated) model.delete(at);
      }
      const pairs = [...model].sort(([a], [b]) => a - b).flat();
      expect([[...tlb.save()], [...copy.save()]]).toEqual([pairs, pairs]);
    }
  });
  fc.assert(holds, { seed: 1, numRuns: 100 });
});

it.each([1, 2])(
  "takes differences with a stride of %i, and undoes them, across the parts of a long array",
  (stride) => {
    for (const length of [0, 1, 3, 16384, 16385, 40_001]) {
      const words = Int32Array.from({ length }, (_, index) => Math.imul(index + 1, 0x9e3779b1));
      const differences = toDifferences(words.slice(), stride);
      expect(differences.findIndex((word, at) => word !== ((words[at] - (words[at - stride] ?? 0)) | 0))).toBe(-1);
      expect(fromDifferences(differences, stride).findIndex((word, at) => word !== words[at])).toBe(-1);
    }
  },
);
