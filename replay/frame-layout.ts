/**
 * Works out a function's stack frame at each of its instructions by reading its code. xv6 links its kernel without
 * call-frame information, and the frame pointer alone is wrong in prologues, epilogues and assembly.
 */

import { I386_CONVENTION } from "../arch/x86/abi.js";
import { covers, type DebugImage, type FunctionInfo } from "../debuginfo/index.js";
import type { VirtualAddress } from "../emulator/core/types.js";
import { decode, MAX_INSTRUCTION_LENGTH } from "../emulator/x86/cpu/decoder.js";
import {
  IMMEDIATE,
  type Instruction,
  MEMORY,
  NO_REGISTER,
  type Operand,
  REGISTER,
} from "../emulator/x86/cpu/instruction.js";
import { EBP, ESP } from "../emulator/x86/cpu/registers.js";
import { READS_ONLY } from "../emulator/x86/cpu/table.js";

const MAX_INSTRUCTIONS = 20_000;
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

/** Distances below the canonical frame address, which is ESP as it was before the call. */
export interface FrameLayout {
  esp: number | undefined;
  /** Set while EBP is a frame pointer. */
  ebp: number | undefined;
  /** Where the caller's registers are saved, by register number. */
  saved: ReadonlyMap<number, number>;
}

const AT_ENTRY: FrameLayout = { esp: 4, ebp: undefined, saved: new Map() };
/** Just after `push %ebp; mov %esp, %ebp`. */
export const PLAIN_FRAME: FrameLayout = { esp: 8, ebp: 8, saved: new Map([[EBP, 8]]) };

function is(operand: Operand, register: number): boolean {
  return operand.kind === REGISTER && operand.width === 4 && operand.register === register;
}

function plus(distance: number | undefined, bytes: number): number | undefined {
  return distance === undefined ? undefined : distance + bytes;
}

function after(layout: FrameLayout, { name, a, b }: Instruction): FrameLayout {
  let { esp, ebp, saved } = layout;
  const distanceOf = (register: number): number | undefined =>
    register === ESP ? esp : register === EBP ? ebp : undefined;
  if (name === "leave") esp = ebp;
  if (name === "leave" || (name === "pop" && a.kind === REGISTER)) {
    const register = name === "leave" ? EBP : a.register;
    if (saved.get(register) === esp) saved = new Map([...saved].filter(([other]) => other !== register));
    return { esp: register === ESP ? undefined : plus(esp, -4), ebp: register === EBP ? undefined : ebp, saved };
  }
  esp = plus(esp, STACK_GROWTH[name] ?? 0);
  if (name === "push" && a.kind === REGISTER && esp !== undefined) {
    if (I386_CONVENTION.calleeSaved.includes(a.register) && !saved.has(a.register))
      saved = new Map(saved).set(a.register, esp);
  } else if (name === "mov" && is(a, EBP) && is(b, ESP)) {
    // After realigning its stack, a function pushes a copy of its return address and starts an ordinary frame.
    if (esp === undefined) return PLAIN_FRAME;
    ebp = esp;
  } else if (name === "mov" && a.kind === MEMORY && a.register === EBP && ebp !== undefined && b.kind === REGISTER) {
    const savesRegister = b.width === 4 && a.index === NO_REGISTER && I386_CONVENTION.calleeSaved.includes(b.register);
    if (savesRegister && !saved.has(b.register)) saved = new Map(saved).set(b.register, ebp - a.value);
  } else if (is(a, ESP) && !READS_ONLY.includes(name)) {
    if ((name === "add" || name === "sub") && b.kind === IMMEDIATE)
      esp = plus(esp, name === "sub" ? b.value : -b.value);
    else if (name === "mov" && b.kind === REGISTER) esp = distanceOf(b.register);
    else esp = name === "lea" && b.index === NO_REGISTER ? plus(distanceOf(b.register), -b.value) : undefined;
  } else if (is(a, EBP) && !READS_ONLY.includes(name)) {
    ebp = undefined;
  }
  return { esp, ebp, saved };
}

function analyse(image: DebugImage, info: FunctionInfo): Map<VirtualAddress, FrameLayout> {
  const layouts = new Map<VirtualAddress, FrameLayout>();
  const pending: [VirtualAddress, FrameLayout][] = [[info.entry, AT_ENTRY]];
  /** A jump table's targets, and what follows a call that does not return, are found by going on from here, last. */
  const doubtful: [VirtualAddress, FrameLayout][] = [];
  let atTableJump: FrameLayout | undefined;
  for (let next = pending.pop(); next && layouts.size < MAX_INSTRUCTIONS; next = pending.pop() ?? doubtful.pop()) {
    const [pc, layout] = next;
    const segment = image.segments.find(
      ({ virtualAddress, bytes }) => pc >= virtualAddress && pc < virtualAddress + bytes.length,
    );
    const instruction = segment && decode(segment.bytes, pc - segment.virtualAddress, segment.bytes.length, true);
    if (!instruction || layouts.has(pc) || !covers(info.ranges, pc)) continue;
    layouts.set(pc, layout);
    const { name, a } = instruction;
    const following = pc + instruction.length;
    const result = after(layout, instruction);
    if (name === "jmp" && a.kind !== IMMEDIATE) atTableJump = result;
    if (name === "jmp" || LEAVES.includes(name)) {
      if (atTableJump) doubtful.unshift([following, atTableJump]);
    } else {
      (name === "call" ? doubtful : pending).push([following, result]);
    }
    if ((name === "jmp" || name === "jcc") && a.kind === IMMEDIATE) pending.push([(following + a.value) >>> 0, result]);
  }
  return layouts;
}

const analysed = new WeakMap<DebugImage, Map<VirtualAddress, Map<VirtualAddress, FrameLayout>>>();

/** The layout while the instruction that holds `pc` is about to run, or undefined if no function is known there. */
export function frameLayoutAt(image: DebugImage, pc: VirtualAddress): FrameLayout | undefined {
  const info = image.functionAt(pc);
  if (!info) return undefined;
  const functions = analysed.get(image) ?? new Map();
  const layouts: Map<VirtualAddress, FrameLayout> = functions.get(info.entry) ?? analyse(image, info);
  analysed.set(image, functions.set(info.entry, layouts));
  for (let start = pc; start > pc - MAX_INSTRUCTION_LENGTH; start--) if (layouts.has(start)) return layouts.get(start);
  return undefined;
}
