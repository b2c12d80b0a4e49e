import { covers, type DebugImage, type FunctionInfo, isCompiled, type UnwindTarget } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import type { Instruction } from "../../emulator/riscv/cpu/instruction.js";
import { RA, SP } from "../../emulator/riscv/cpu/registers.js";
import type { FrameRules, SwitchedCaller } from "../frames.js";
import { addressFrom, WORD_BYTES } from "./abi.js";
import { codeSegmentAt, instructionIn, straightRun } from "./code.js";
import { asRiscvInstruction } from "./concrete.js";
import { AT_ENTRY, frameLayoutAt, PLAIN_FRAME } from "./frame-layout.js";
import { instructions } from "./instructions.js";
import { registers } from "./registers.js";
import { ECALL_LENGTH, interruptedBy, isTrapCode } from "./trap-code.js";

/** Of `jal`, and of each half of a far call. */
const CALL_LENGTH = 4;
const MAX_SWITCH_INSTRUCTIONS = 40;

const jumpers = new WeakMap<FunctionInfo, boolean>();

function directTarget(call: Instruction | undefined, returnAddress: VirtualAddress): VirtualAddress | undefined {
  const isCall = call?.length === CALL_LENGTH && instructions.flowOf(call) === "call";
  return isCall ? instructions.targetOf(call, returnAddress - CALL_LENGTH) : undefined;
}

/** Whether a function may hand its return address on to another, by a jump. Assembly may also run off its end. */
function mayJumpOut(image: DebugImage, info: FunctionInfo): boolean {
  let known = jumpers.get(info);
  if (known !== undefined) return known;
  known = !isCompiled(info);
  for (const { start, end } of info.ranges) {
    for (let pc = start, next = instructionIn(image, pc); next && pc < end && !known; next = instructionIn(image, pc)) {
      const target = instructions.targetOf(next, pc);
      known = instructions.flowOf(next) === "jump" && (target === undefined || !covers(info.ranges, target));
      pc += next.length;
    }
  }
  jumpers.set(info, known);
  return known;
}

function isLeftOver(image: DebugImage, pc: VirtualAddress, returnAddress: VirtualAddress): boolean {
  const entry = image.functionAt(pc)?.entry;
  const target = directTarget(instructionIn(image, returnAddress - CALL_LENGTH), returnAddress);
  if (entry === undefined || target === entry) return false;
  // `exec` starts a program with the old one's `ra`, and a thread starts by a return to its first function.
  if (entry === image.entry || entry === returnAddress) return true;
  const called = target === undefined ? undefined : image.functionAt(target);
  return called !== undefined && called.entry !== entry && !mayJumpOut(image, called);
}

function switchedCaller(image: DebugImage, pc: VirtualAddress, frame: UnwindTarget): SwitchedCaller | undefined {
  const run = straightRun(image, pc, MAX_SWITCH_INSTRUCTIONS);
  const last = run.pop();
  if (!last || instructions.flowOf(last) !== "return" || run.some(({ name }) => name !== "ld" && name !== "addi"))
    return undefined;
  const loaded = new Map<number, bigint | undefined>();
  const valueIn = (register: number): bigint | undefined =>
    loaded.has(register) ? loaded.get(register) : frame.register(register);
  for (const { name, rd, rs1, immediate } of run) {
    const base = valueIn(rs1);
    const sum = base === undefined ? undefined : BigInt.asUintN(64, base + BigInt(immediate));
    const bytes = name === "ld" && sum !== undefined ? frame.readMemory(addressFrom(sum), WORD_BYTES) : undefined;
    loaded.set(rd, name === "ld" ? bytes && Buffer.from(bytes).readBigUInt64LE() : sum);
  }
  const [link, stack] = [valueIn(RA), valueIn(SP)];
  if (link === undefined || stack === undefined) return undefined;
  const known = [SP, ...registers.calleeSaved].flatMap((register) => {
    const value = valueIn(register);
    return value === undefined ? [] : [[register, value] as const];
  });
  return { cfa: addressFrom(stack), returnAddress: addressFrom(link), registers: new Map(known) };
}

export const frames: FrameRules = {
  // A call through a bad pointer has made no frame yet.
  layoutAt: (image, pc) => (codeSegmentAt(image, pc) ? frameLayoutAt(image, pc) : AT_ENTRY),
  plain: PLAIN_FRAME,
  followsCall(view, address, root) {
    const code = view.read(address - 2 * CALL_LENGTH, 2 * CALL_LENGTH, root);
    const call = code && instructions.decode(code, CALL_LENGTH);
    return directTarget(call && asRiscvInstruction(call), address) !== undefined;
  },
  isTrapCode,
  isLeftOver,
  switchedCaller,
  trapLength: ECALL_LENGTH,
  interruptedBy,
  resumptionAt: (view) => ({ pc: addressFrom(view.register("sepc") ?? 0n), stackPointer: view.stackPointer }),
};
