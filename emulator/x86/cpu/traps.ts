/** Delivery of exceptions and interrupts, up to the triple fault, and the return from them. */

import { INSTRUCTION_START } from "../../core/layout.js";
import type { Trap } from "../../core/trap.js";
import { type i32, Unsupported, type u8, type u32, type VirtualAddress, type Width } from "../../core/types.js";
import type { Cpu } from "./cpu.js";
import { enterGate, leaveVirtual8086, returnFar, returnToVirtual8086 } from "./far-transfers.js";
import {
  DEBUG,
  DIVIDE_ERROR,
  DOUBLE_FAULT,
  Fault,
  GENERAL_PROTECTION,
  generalProtection,
  INVALID_TSS,
  PAGE_FAULT,
  SEGMENT_NOT_PRESENT,
} from "./fault.js";
import { readEflags, writeEflags } from "./flags.js";
import { AS_SUPERVISOR } from "./mmu.js";
import {
  AC,
  ARITHMETIC_FLAGS,
  CPL,
  CR0,
  CR0_AM,
  CS,
  DF,
  EIP,
  ESP,
  ID,
  IDT_BASE,
  IDT_LIMIT,
  IF,
  IOPL,
  IOPL_SHIFT,
  NT,
  PENDING,
  PENDING_NMI_BLOCKED,
  RF,
  SEGMENT_BASE,
  SELECTOR,
  SS,
  SYSTEM_FLAGS,
  TF,
  USER_RING,
  VM,
} from "./registers.js";
import {
  Descriptor,
  RPL_MASK,
  setRealSegment,
  TYPE_32_BIT,
  TYPE_INTERRUPT_GATE,
  TYPE_TASK_GATE,
  TYPE_TRAP_GATE,
} from "./segments.js";
import { NewTaskFault, returnToLinkedTask, savedIpAddress, switchTask } from "./tasks.js";

/** Bits of a selector error code. */
const ERROR_EXTERNAL = 1;
const ERROR_IN_IDT = 2;

function stackTop(cpu: Cpu): u32 {
  return (cpu.words[SEGMENT_BASE + SS] + (cpu.words[ESP] & cpu.stackMask)) >>> 0;
}

function gateFault(vector: u8, gate: u8, problem: string): Fault {
  return new Fault(vector, gate * 8 + ERROR_IN_IDT, `the gate for vector ${gate} ${problem}`);
}

function enterRealHandler(cpu: Cpu, trap: Trap): void {
  const { words } = cpu;
  if (trap.vector * 4 + 3 > words[IDT_LIMIT])
    throw gateFault(GENERAL_PROTECTION, trap.vector, "is beyond the IDT's limit");
  const handler = cpu.mmu.read((words[IDT_BASE] + trap.vector * 4) | 0, 4, AS_SUPERVISOR);
  for (const value of [readEflags(words), words[SELECTOR + CS], words[EIP]]) cpu.push(value, 2);
  words[SYSTEM_FLAGS] &= ~(IF | TF | AC);
  setRealSegment(words, CS, handler >>> 16);
  words[EIP] = handler & 0xffff;
  trap.frame = stackTop(cpu);
}

function enterProtectedHandler(cpu: Cpu, trap: Trap): void {
  const { words } = cpu;
  const { vector, errorCode } = trap;
  if (vector * 8 + 7 > words[IDT_LIMIT]) throw gateFault(GENERAL_PROTECTION, vector, "is beyond the IDT's limit");
  const gate = Descriptor.at(cpu, words[IDT_BASE] + vector * 8);
  const type = gate.systemType & ~TYPE_32_BIT;
  if (type !== TYPE_INTERRUPT_GATE && type !== TYPE_TRAP_GATE && gate.systemType !== TYPE_TASK_GATE) {
    throw gateFault(GENERAL_PROTECTION, vector, "is not an interrupt, trap or task gate");
  }
  if (trap.source === "software" && gate.dpl < words[CPL]) {
    throw gateFault(GENERAL_PROTECTION, vector, `may not be used from ring ${words[CPL]}`);
  }
  if (!gate.present) throw gateFault(SEGMENT_NOT_PRESENT, vector, "is not present");

  const restarts = trap.source === "exception" && vector !== DEBUG && vector !== DOUBLE_FAULT;
  if (type === TYPE_TASK_GATE) {
    const savedIp = savedIpAddress(cpu);
    switchTask(cpu, gate.gateSelector, "call", restarts ? RF : 0, errorCode);
    trap.frame = savedIp;
    return;
  }
  const frame = [readEflags(words) | (restarts ? RF : 0), words[SELECTOR + CS], words[EIP]];
  if (errorCode !== undefined) frame.push(errorCode);
  if (cpu.virtual8086) leaveVirtual8086(cpu, gate, frame);
  else enterGate(cpu, gate, frame, 0);
  words[SYSTEM_FLAGS] &= ~(TF | NT | (type === TYPE_INTERRUPT_GATE ? IF : 0));
  trap.frame = stackTop(cpu) + (errorCode === undefined ? 0 : gate.gateSize);
}

/** Enters the handler and reports the trap. If that faults, the registers are as before, and the fault is thrown. */
function attempt(cpu: Cpu, vector: u8, source: Trap["source"], fault?: Fault): void {
  const { words } = cpu;
  const trap: Trap = {
    vector,
    source,
    errorCode: fault?.errorCode,
    reason: fault?.reason,
    pc: words[INSTRUCTION_START] >>> 0,
    fromUser: words[CPL] === USER_RING,
    stackPointer: words[ESP] >>> 0,
    frame: undefined,
  };
  if (fault?.address !== undefined) cpu.setControlRegister(2, fault.address);
  try {
    if (cpu.protectedMode) enterProtectedHandler(cpu, trap);
    else enterRealHandler(cpu, trap);
  } catch (error) {
    if (!(error instanceof NewTaskFault)) words[ESP] = trap.stackPointer;
    if (error instanceof Fault) cpu.host.trapped(trap);
    throw error;
  }
  cpu.host.trapped(trap);
}

function isContributory(vector: u8): boolean {
  return vector === DIVIDE_ERROR || (vector >= INVALID_TSS && vector <= GENERAL_PROTECTION);
}

/** A fault met while delivering an event from outside the program says so in its error code. */
function asExternal(error: unknown): Fault {
  if (!(error instanceof Fault)) throw error;
  if (error.vector === PAGE_FAULT || error.errorCode === undefined) return error;
  return new Fault(error.vector, error.errorCode | ERROR_EXTERNAL, error.reason);
}

/** Delivers an exception, or the double fault or shutdown that its delivery leads to. EIP is the return address. */
export function deliverException(cpu: Cpu, fault: Fault): void {
  try {
    attempt(cpu, fault.vector, "exception", fault);
  } catch (error) {
    const second = asExternal(error);
    const escalates =
      fault.vector === PAGE_FAULT
        ? second.vector === PAGE_FAULT || isContributory(second.vector)
        : isContributory(fault.vector) && isContributory(second.vector);
    if (!escalates && fault.vector !== DOUBLE_FAULT) {
      deliverException(cpu, second);
      return;
    }
    if (second.address !== undefined) cpu.setControlRegister(2, second.address);
    const { words } = cpu;
    cpu.host.trapped({
      vector: second.vector,
      source: "exception",
      errorCode: second.errorCode,
      reason: second.reason,
      pc: words[INSTRUCTION_START] >>> 0,
      fromUser: words[CPL] === USER_RING,
      stackPointer: words[ESP] >>> 0,
      frame: undefined,
    });
    if (fault.vector === DOUBLE_FAULT) cpu.host.tripleFaulted();
    else deliverException(cpu, new Fault(DOUBLE_FAULT, 0, "a fault was raised while another was being delivered"));
  }
}

export function deliverInterrupt(cpu: Cpu, vector: u8): void {
  try {
    attempt(cpu, vector, "external");
  } catch (error) {
    deliverException(cpu, asExternal(error));
  }
}

/** `int`. A fault on the way is the instruction's own. */
export function softwareInterrupt(cpu: Cpu, vector: u8): void {
  attempt(cpu, vector, "software");
}

export function hasIoPrivilege(words: Int32Array): boolean {
  return words[CPL] <= (words[SYSTEM_FLAGS] & IOPL) >> IOPL_SHIFT;
}

/** In virtual-8086 mode, the instructions that could read or change IF need I/O privilege. */
export function checkVirtual8086Privilege({ words, virtual8086 }: Cpu): void {
  if (virtual8086 && !hasIoPrivilege(words)) throw generalProtection(0, "in virtual-8086 mode this needs IOPL 3");
}

/** Stops the run before `flags` turn on alignment checks in `ring`. */
export function refuseAlignmentChecks(words: Int32Array, flags: i32, ring: number): void {
  if (flags & AC && words[CR0] & CR0_AM && ring === USER_RING) throw new Unsupported("alignment checking");
}

/** The flags that `popf` and `iret` may change at the current privilege level. */
export function poppableFlags(words: Int32Array, size: Width): number {
  const mask =
    ARITHMETIC_FLAGS | TF | DF | NT | AC | ID | (words[CPL] === 0 ? IOPL : 0) | (hasIoPrivilege(words) ? IF : 0);
  return size === 2 ? mask & 0xffff : mask;
}

function returnByStack(cpu: Cpu, size: Width): VirtualAddress {
  const { words } = cpu;
  checkVirtual8086Privilege(cpu);
  const frame = stackTop(cpu);
  const offset: i32 = cpu.pop(size);
  const selector = cpu.pop(size) & 0xffff;
  const flags = cpu.pop(size);
  if (flags & VM && cpu.protectedMode && words[CPL] === 0) {
    refuseAlignmentChecks(words, flags, USER_RING);
    returnToVirtual8086(cpu, selector, offset, flags);
  } else {
    refuseAlignmentChecks(words, flags, cpu.usesDescriptors ? selector & RPL_MASK : words[CPL]);
    const mask = poppableFlags(words, size);
    returnFar(cpu, selector, offset, size, 0);
    writeEflags(words, mask, flags);
  }
  return frame;
}

export function returnFromTrap(cpu: Cpu, size: Width): void {
  const { words } = cpu;
  const nested = words[SYSTEM_FLAGS] & NT && cpu.usesDescriptors;
  if (nested) returnToLinkedTask(cpu);
  const frame = nested ? savedIpAddress(cpu) : returnByStack(cpu, size);
  words[PENDING] &= ~PENDING_NMI_BLOCKED;
  cpu.requestAttention();
  cpu.host.returnedFromTrap(frame);
}
