import { expect, it } from "vitest";
import { assemble } from "./cpu/assembler.js";
import { ENTRY, imageOf, machineFor } from "./cpu/guest.js";
import { stateOf } from "./translator/history.js";

const DATA = 0x200000;
const PADDING = "nop;".repeat(50);

/** A machine that skips idle loops, and one that runs them. */
function machinesFor(source) {
  const image = imageOf([[ENTRY, assemble(source, ENTRY).bytes]]);
  return [true, false].map((skipIdleLoops) => machineFor(image, { skipIdleLoops }));
}

it("skips a loop whose first round overwrites what was left in memory, without a second probe", () => {
  const [skipping, plain] = machinesFor(`again: mov dword [${DATA}], 7; ${PADDING} jmp again`);
  for (const machine of [skipping, plain]) machine.run(100_000);
  expect(stateOf(skipping)).toEqual(stateOf(plain));
  expect(skipping.step - skipping.skippedSteps).toBeLessThan(4 * 52);
});

it("does not skip a loop that used to be idle once it counts, though its length and registers are the same", () => {
  const count = `mov eax, [${DATA}]; add [${DATA + 4}], eax; xor eax, eax`;
  const [skipping, plain] = machinesFor(`again: ${count}; ${PADDING} jmp again`);
  for (const machine of [skipping, plain]) machine.run(54 * 2000);
  const { skippedSteps } = skipping;
  expect(skippedSteps).toBeGreaterThan(50_000);
  for (const machine of [skipping, plain]) {
    machine.memory.load(DATA, Uint8Array.of(1));
    machine.run(54 * 5000);
  }
  expect(skipping.skippedSteps).toBe(skippedSteps);
  expect(skipping.inspect().physicalWord(DATA + 4)).toBe(3000);
  expect(stateOf(skipping)).toEqual(stateOf(plain));
});
