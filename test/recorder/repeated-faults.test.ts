import { expect, it } from "vitest";
import { architectureNamed } from "../../arch/index.js";
import { RepeatedFaults } from "../../recorder/operator/repeated-faults.js";

/** The counts of faults whose addresses, and nothing else, differ. */
function countsOf(addresses: number[], areServed: boolean) {
  const faults = new RepeatedFaults(architectureNamed("riscv64"));
  return addresses.map((faultAddress) => {
    const repeats = faults.count({ vector: 15, pc: 4 }, 3, { faultAddress, generalRegister: () => 0n });
    if (areServed) faults.noteReturn();
    return repeats;
  });
}

it("counts the faults of a handler that swaps a register and faults again", () => {
  expect(countsOf([0x28, 0x1028, 0x28, 0x1028, 0x28], false)).toEqual([1, 1, 2, 2, 3]);
});

it("takes two pages that evict each other for progress, and one that is served in vain for none", () => {
  expect(countsOf([0x1000, 0x2000, 0x1000, 0x2000], true)).toEqual([1, 1, 1, 1]);
  expect(countsOf([0x1000, 0x1000, 0x1000], true)).toEqual([1, 2, 3]);
});
