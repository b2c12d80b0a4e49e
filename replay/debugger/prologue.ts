import { asX86Instruction } from "../../arch/x86/concrete.js";
import { covers, type FunctionInfo } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { IMMEDIATE, type Instruction, type Operand, REGISTER } from "../../emulator/x86/cpu/instruction.js";
import { EBP, ESP } from "../../emulator/x86/cpu/registers.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Image } from "../../recorder/kernel/symbols.js";

const bodies = new WeakMap<FunctionInfo, VirtualAddress>();

function is(operand: Operand, register: number): boolean {
  return operand.kind === REGISTER && operand.register === register;
}

/** How many instructions set up a frame pointer, make room for locals and save registers. */
function setupLength(code: Instruction[]): number {
  const push = code.findIndex(({ name }) => name !== "nop");
  if (code[push]?.name !== "push" || !is(code[push].a, EBP)) return 0;
  let count = push + 1;
  // The optimiser may put a register's first value between the two instructions that make the frame.
  while (code[count]?.a.kind === REGISTER && ["mov", "xor"].includes(code[count].name) && !is(code[count].a, EBP))
    count++;
  if (code[count]?.name !== "mov" || !is(code[count].b, ESP)) return 0;
  count++;
  if (code[count]?.name === "sub" && is(code[count].a, ESP) && code[count].b.kind === IMMEDIATE) count++;
  while (code[count]?.name === "push" && code[count].a.kind === REGISTER) count++;
  return count;
}

function findBody(image: Image, info: FunctionInfo): VirtualAddress {
  const code = instructionsOf(image, info);
  const after = [...code.keys()][setupLength([...code.values()].map(asX86Instruction))] ?? info.entry;
  const row = image.debug.statementAt(after);
  const body = row && row.start !== after && covers(info.ranges.slice(0, 1), row.end) ? row.end : after;
  const hasFrame = [...code.values()]
    .map(asX86Instruction)
    .some(({ name, a, b }) => name === "mov" && is(a, EBP) && is(b, ESP));
  return hasFrame ? Math.max(body, image.debug.addressAfterPrologue(info)) : body;
}

/**
 * Where `step` stops in a function that it enters: at the first row of the line table after the frame is set up. As
 * in gdb, a breakpoint on an optimised function can be earlier.
 */
export function bodyOf(image: Image, info: FunctionInfo): VirtualAddress {
  const body = bodies.get(info) ?? (info.type ? findBody(image, info) : info.entry);
  bodies.set(info, body);
  return body;
}
