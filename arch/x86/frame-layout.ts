/** What each instruction does to a stack frame. */

import type { DecodedInstruction } from "../../emulator/core/inspector.js";
import { IMMEDIATE, MEMORY, NO_REGISTER, type Operand, REGISTER } from "../../emulator/x86/cpu/instruction.js";
import { EBP, ESP } from "../../emulator/x86/cpu/registers.js";
import { READS_ONLY } from "../../emulator/x86/cpu/table.js";
import type { FrameLayout } from "../frames.js";
import { layoutReader } from "../layout-reader.js";
import { asX86Instruction } from "./concrete.js";
import { instructions } from "./instructions.js";
import { registers } from "./registers.js";

const LEAVES = ["ret", "retFar", "iret", "jmpFar", "invalid", "unsupported", "tooLong"];
const STACK_GROWTH: Record<string, number | undefined> = {
  push: 4,
  pushf: 4,
  pusha: 32,
  pop: -4,
  popf: -4,
  popa: -32,
  popSegment: -4,
};

const returnAddress = { below: 4 };
const AT_ENTRY: FrameLayout = { stackPointer: 4, framePointer: undefined, saved: new Map(), returnAddress };
/** Just after `push %ebp; mov %esp, %ebp`. */
export const PLAIN_FRAME = { stackPointer: 8, framePointer: 8, saved: new Map([[EBP, 8]]), returnAddress };

function is(operand: Operand, register: number): boolean {
  return operand.kind === REGISTER && operand.width === 4 && operand.register === register;
}

function plus(distance: number | undefined, bytes: number): number | undefined {
  return distance === undefined ? undefined : distance + bytes;
}

function after(layout: FrameLayout, instruction: DecodedInstruction): FrameLayout | undefined {
  const { name, a, b } = asX86Instruction(instruction);
  if (LEAVES.includes(name)) return undefined;
  let { stackPointer: esp, framePointer: ebp, saved } = layout;
  const distanceOf = (register: number): number | undefined =>
    register === ESP ? esp : register === EBP ? ebp : undefined;
  if (name === "leave") esp = ebp;
  if (name === "leave" || (name === "pop" && a.kind === REGISTER)) {
    const register = name === "leave" ? EBP : a.register;
    if (saved.get(register) === esp) saved = new Map([...saved].filter(([other]) => other !== register));
    return {
      stackPointer: register === ESP ? undefined : plus(esp, -4),
      framePointer: register === EBP ? undefined : ebp,
      saved,
      returnAddress,
    };
  }
  esp = plus(esp, STACK_GROWTH[name] ?? 0);
  if (name === "push" && a.kind === REGISTER && esp !== undefined) {
    if (registers.calleeSaved.includes(a.register) && !saved.has(a.register))
      saved = new Map(saved).set(a.register, esp);
  } else if (name === "mov" && is(a, EBP) && is(b, ESP)) {
    // After realigning its stack, a function pushes a copy of its return address and starts an ordinary frame.
    if (esp === undefined) return PLAIN_FRAME;
    ebp = esp;
  } else if (name === "mov" && a.kind === MEMORY && a.register === EBP && ebp !== undefined && b.kind === REGISTER) {
    const savesRegister = b.width === 4 && a.index === NO_REGISTER && registers.calleeSaved.includes(b.register);
    if (savesRegister && !saved.has(b.register)) saved = new Map(saved).set(b.register, ebp - a.value);
  } else if (is(a, ESP) && !READS_ONLY.includes(name)) {
    if ((name === "add" || name === "sub") && b.kind === IMMEDIATE)
      esp = plus(esp, name === "sub" ? b.value : -b.value);
    else if (name === "mov" && b.kind === REGISTER) esp = distanceOf(b.register);
    else esp = name === "lea" && b.index === NO_REGISTER ? plus(distanceOf(b.register), -b.value) : undefined;
  } else if (is(a, EBP) && !READS_ONLY.includes(name)) {
    ebp = undefined;
  }
  return { stackPointer: esp, framePointer: ebp, saved, returnAddress };
}

export const frameLayoutAt = layoutReader({ instructions, atEntry: AT_ENTRY, after });
