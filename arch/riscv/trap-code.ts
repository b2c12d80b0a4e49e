/**
 * Crossing traps. A hart pushes nothing, and leaves `ra` as the interrupted code had it. So a trap's code is known by what
 * it does, and the trap by the stack that it came on.
 */
import { type DebugImage, type FunctionInfo, isCompiled } from "../../debuginfo/index.js";
import { PAGE_SIZE, type VirtualAddress } from "../../emulator/core/types.js";
import { ENVIRONMENT_CALL } from "../../emulator/riscv/cpu/causes.js";
import type { Instruction } from "../../emulator/riscv/cpu/instruction.js";
import { MACHINE } from "../../emulator/riscv/cpu/registers.js";
import type { Interrupted, OpenTrap, TrapEntry, WaitingProgram } from "../frames.js";
import { straightRun } from "./code.js";
import { asRiscvView } from "./concrete.js";
import { csrOf, MSCRATCH, SATP, SSCRATCH } from "./effects.js";
import { frameLayoutAt } from "./frame-layout.js";
import { instructions } from "./instructions.js";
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
  return info !== undefined && !isCompiled(info) && isHandler(image, info);
}

/**
 * The program beyond a frame that is the first on a kernel stack, where a trampoline's jump leaves no trace. Above such a
 * frame is the end of the stack, or the program's saved registers.
 */
function programBeyond<T extends OpenTrap>(entry: TrapEntry<T>): WaitingProgram<T> | undefined {
  const { image, pc, cfa, stackPointer } = entry;
  const depth = image && frameLayoutAt(image, pc)?.stackPointer;
  const top = cfa ?? (depth === undefined ? undefined : stackPointer + depth);
  if (top === undefined) return undefined;
  const program = entry.programOn(top);
  return top % PAGE_SIZE === 0 || top === program?.prepared()?.savedAt ? program : undefined;
}

function resuming<T extends OpenTrap>(trap: T | undefined): Interrupted<T> | undefined {
  const isCall = trap?.source === "software" && trap.vector >= ENVIRONMENT_CALL;
  return trap && { pc: trap.pc + (isCall ? ECALL_LENGTH : 0), trap };
}

export function interruptedBy<T extends OpenTrap>(entry: TrapEntry<T>): Interrupted<T> | undefined {
  const { view, image, pc, stackPointer, inner, openTrap, programOn } = entry;
  const isEntryCode = image !== undefined && isTrapCode(image, pc);
  if (!inner && asRiscvView(view).privilege === MACHINE) {
    const frame = machineFrame(view.cpu);
    return isEntryCode ? resuming(openTrap({ lowest: frame, highest: frame })) : undefined;
  }
  const program = isEntryCode ? (programOn(stackPointer) ?? programOn()) : programBeyond(entry);
  const fromUser = program?.trap();
  const place = { lowest: Math.max(stackPointer, PAGE_SIZE), highest: stackPointer + ENTRY_CODE_REACH };
  // A stack that has overflowed into another process's says nothing of when its traps came.
  const since = program?.root === undefined ? fromUser?.step : undefined;
  const nested = isEntryCode ? openTrap({ ...place, mode: "kernel", since }) : undefined;
  if (nested) return resuming(nested);
  const resumption = resuming(fromUser) ?? program?.prepared();
  return resumption && { ...resumption, root: program?.root };
}
