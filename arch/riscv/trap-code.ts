/**
 * Crossing traps. A hart pushes nothing, and leaves `ra` as the interrupted code had it. So a trap's code is known by what
 * it does, and the trap by the stack that it came on.
 */
import type { DebugImage, FunctionInfo } from "../../debuginfo/index.js";
import { PAGE_SIZE, type VirtualAddress } from "../../emulator/core/types.js";
import { ENVIRONMENT_CALL } from "../../emulator/riscv/cpu/causes.js";
import type { Instruction } from "../../emulator/riscv/cpu/instruction.js";
import { MACHINE } from "../../emulator/riscv/cpu/registers.js";
import type { FrameRules, OpenTrap, TrapEntry } from "../frames.js";
import { straightRun } from "./code.js";
import { asRiscvView } from "./concrete.js";
import { csrOf, MSCRATCH, SATP, SSCRATCH } from "./effects.js";
import { frameLayoutAt } from "./frame-layout.js";
import { instructions } from "./instructions.js";
import { MAX_KERNEL_STACK_BYTES } from "./stack-use.js";
import { machineFrame } from "./traps.js";

export const ECALL_LENGTH = 4;
/** Enough for code that saves and restores every register. */
const MAX_TRAP_INSTRUCTIONS = 256;
/** How much of the interrupted kernel code's stack a trap's entry code may take. */
const ENTRY_CODE_REACH = 1024;

const handlers = new WeakMap<FunctionInfo, boolean>();

function servesTrap(instruction: Instruction): boolean {
  const csr = csrOf(instruction);
  const switchesTables = csr === SATP && instruction.name === "csrrw";
  return switchesTables || csr === SSCRATCH || csr === MSCRATCH || instructions.flowOf(instruction) === "trap-return";
}

function isHandler(image: DebugImage, info: FunctionInfo): boolean {
  let known = handlers.get(info);
  if (known === undefined) {
    const run = straightRun(image, info.entry, MAX_TRAP_INSTRUCTIONS);
    known = run.some(servesTrap) && !run.some((instruction) => instructions.flowOf(instruction) === "return");
    handlers.set(info, known);
  }
  return known;
}

export function isTrapCode(image: DebugImage, pc: VirtualAddress): boolean {
  const info = image.functionAt(pc);
  return info !== undefined && info.type === undefined && isHandler(image, info);
}

/**
 * Whether a frame is the first on the running process's kernel stack, where a trampoline's jump leaves no trace.
 * Above it is the end of the stack, or the program's saved registers.
 */
function isFirstOnStack({ image, pc, cfa, stackPointer, kernelStack, prepared }: TrapEntry<OpenTrap>): boolean {
  const depth = image && frameLayoutAt(image, pc)?.stackPointer;
  const top = cfa ?? (depth === undefined ? undefined : stackPointer + depth);
  if (top === undefined) return false;
  if (top % PAGE_SIZE !== 0) return top === prepared()?.savedAt;
  const bottom = kernelStack();
  return bottom === undefined || (top > bottom && top <= bottom + MAX_KERNEL_STACK_BYTES);
}

export const interruptedBy: FrameRules["interruptedBy"] = (entry) => {
  const { view, image, pc, stackPointer, inner, openTrap, userTrap, prepared } = entry;
  const isEntryCode = image !== undefined && isTrapCode(image, pc);
  const resuming = <T extends OpenTrap>(trap: T | undefined): { pc: VirtualAddress; trap: T } | undefined => {
    const isCall = trap?.source === "software" && trap.vector >= ENVIRONMENT_CALL;
    return trap && { pc: trap.pc + (isCall ? ECALL_LENGTH : 0), trap };
  };
  if (!inner && asRiscvView(view).privilege === MACHINE) {
    const frame = machineFrame(view.cpu);
    return isEntryCode ? resuming(openTrap({ lowest: frame, highest: frame })) : undefined;
  }
  if (!isEntryCode && !isFirstOnStack(entry)) return undefined;
  const fromUser = userTrap();
  const place = { lowest: Math.max(stackPointer, PAGE_SIZE), highest: stackPointer + ENTRY_CODE_REACH };
  const nested = isEntryCode ? openTrap({ ...place, mode: "kernel", since: fromUser?.step }) : undefined;
  return resuming(nested ?? fromUser) ?? prepared();
};
