// Taking a trap and returning from one (The RISC-V Instruction Set Manual, volume II).

import { INSTRUCTION_START } from "../../core/layout.js";
import type { Trap } from "../../core/trap.js";
import { START_HIGH_WORD } from "../layout.js";
import {
  ENVIRONMENT_CALL,
  type Fault,
  MACHINE_EXTERNAL,
  MACHINE_SOFTWARE,
  MACHINE_TIMER,
  SUPERVISOR_EXTERNAL,
  SUPERVISOR_SOFTWARE,
  SUPERVISOR_TIMER,
} from "./causes.js";
import type { Hart } from "./hart.js";
import { rootAddress } from "./page-table.js";
import {
  addressAt,
  addressOf,
  CAUSE,
  carryOf,
  doublewordAt,
  EPC,
  MACHINE,
  MACHINE_TRAPS,
  MEDELEG,
  MIDELEG,
  MIE,
  MIP,
  PC,
  PRIVILEGE,
  RESERVATION,
  SATP,
  SP,
  SSTC_ENABLED,
  STATUS,
  STATUS_MIE,
  STATUS_MPIE,
  STATUS_MPP,
  STATUS_MPP_SHIFT,
  STATUS_MPRV,
  STATUS_SIE,
  STATUS_SPIE,
  STATUS_SPP,
  SUPERVISOR,
  SUPERVISOR_TRAPS,
  TVAL,
  TVEC,
  USER,
  WAITING,
} from "./registers.js";

const BY_PRIORITY = [
  MACHINE_EXTERNAL,
  MACHINE_SOFTWARE,
  MACHINE_TIMER,
  SUPERVISOR_EXTERNAL,
  SUPERVISOR_SOFTWARE,
  SUPERVISOR_TIMER,
];
const VECTORED = 1;
const INTERRUPT_CAUSE_HIGH = 1 << 31;
const REPORTED = [
  [EPC, "epc"],
  [CAUSE, "cause"],
  [TVAL, "tval"],
] as const;

/** The value of `mip`, given the bits that the board raises. With Sstc, the supervisor's timer is the board's alone. */
export function pendingInterrupts(words: Int32Array, raised: number): number {
  const timer = 1 << SUPERVISOR_TIMER;
  return words[SSTC_ENABLED] ? raised | (words[MIP] & ~timer) : (raised & ~timer) | words[MIP];
}

/** Of the interrupts that are pending, the code of the one that the hart takes now, if any. */
export function interruptDue(words: Int32Array, pending: number): number | undefined {
  const privilege = words[PRIVILEGE];
  const enabled = pending & words[MIE];
  const inMachine = privilege < MACHINE || words[STATUS] & STATUS_MIE ? enabled & ~words[MIDELEG] : 0;
  const takesDelegated = privilege === USER || (privilege === SUPERVISOR && words[STATUS] & STATUS_SIE);
  const due = inMachine || (takesDelegated ? enabled & words[MIDELEG] : 0);
  return due === 0 ? undefined : BY_PRIORITY.find((code) => due & (1 << code));
}

/**
 * A hart stores no frame, so a trap is known by what its handler has to restore: in the kernel the stack pointer, and in a
 * program its page table. A handler in machine mode ends on the hart where it began.
 */
function frameOf(hart: Hart, handlerPrivilege: number): number {
  const { words } = hart;
  if (handlerPrivilege === MACHINE) return 1 + hart.host.cpu();
  return words[PRIVILEGE] === USER ? rootAddress(words[SATP], words[SATP + 1]) : addressAt(words, SP * 2);
}

/** For the instruction at INSTRUCTION_START. An interrupt has no `fault`. */
function enterHandler(hart: Hart, code: number, source: Trap["source"], fault?: Fault): void {
  const { words, host } = hart;
  const from = words[PRIVILEGE];
  const status = words[STATUS];
  const isDelegated = from < MACHINE && (words[fault ? MEDELEG : MIDELEG] >> code) & 1;
  const registers = isDelegated ? SUPERVISOR_TRAPS : MACHINE_TRAPS;
  const frame = frameOf(hart, isDelegated ? SUPERVISOR : MACHINE);
  const before = source === "exception" ? REPORTED.map(([offset]) => doublewordAt(words, registers + offset)) : [];

  hart.setRelative(registers + EPC, 0);
  words[registers + CAUSE] = code;
  words[registers + CAUSE + 1] = fault ? 0 : INTERRUPT_CAUSE_HIGH;
  words[registers + TVAL] = fault?.low ?? 0;
  words[registers + TVAL + 1] = fault?.high ?? 0;
  words[STATUS] = isDelegated
    ? (status & ~(STATUS_SIE | STATUS_SPIE | STATUS_SPP)) |
      (status & STATUS_SIE ? STATUS_SPIE : 0) |
      (from === USER ? 0 : STATUS_SPP)
    : (status & ~(STATUS_MIE | STATUS_MPIE | STATUS_MPP)) |
      (status & STATUS_MIE ? STATUS_MPIE : 0) |
      (from << STATUS_MPP_SHIFT);
  const vector = words[registers + TVEC];
  const offset = !fault && vector & VECTORED ? code * 4 : 0;
  words[PC] = (vector & ~3) + offset;
  words[PC + 1] = words[registers + TVEC + 1] + carryOf(vector & ~3, offset);
  words[WAITING] = 0;
  changePrivilege(hart, isDelegated ? SUPERVISOR : MACHINE);

  for (const [index, old] of before.entries()) {
    const [offset, name] = REPORTED[index];
    host.controlRegisterWritten((isDelegated ? "s" : "m") + name, old, doublewordAt(words, registers + offset));
  }
  host.trapped({
    vector: code,
    source,
    errorCode: fault?.errorCode,
    reason: source === "exception" ? fault?.reason : undefined,
    pc: addressOf(words[INSTRUCTION_START], words[START_HIGH_WORD]),
    fromUser: from === USER,
    stackPointer: addressAt(words, SP * 2),
    frame,
  });
}

function changePrivilege(hart: Hart, privilege: number): void {
  hart.words[PRIVILEGE] = privilege;
  hart.words[RESERVATION] = 0;
  hart.mmu.paging.modeChanged();
  hart.leaveBlock = true;
}

export function takeException(hart: Hart, fault: Fault): void {
  const { cause } = fault;
  // A compiler puts `ebreak` where a program cannot go on, so it is an exception like any other.
  const isAskedFor = cause >= ENVIRONMENT_CALL && cause <= ENVIRONMENT_CALL + MACHINE;
  enterHandler(hart, cause, isAskedFor ? "software" : "exception", fault);
}

export function takeInterrupt(hart: Hart, code: number): void {
  enterHandler(hart, code, "external");
}

/** `sret` or `mret`, by the privilege of the handler. */
export function returnFromTrap(hart: Hart, handlerPrivilege: number): void {
  const { words } = hart;
  const status = words[STATUS];
  const isMachine = handlerPrivilege === MACHINE;
  const to = isMachine ? (status & STATUS_MPP) >> STATUS_MPP_SHIFT : status & STATUS_SPP ? SUPERVISOR : USER;
  const restored = isMachine
    ? (status & ~(STATUS_MIE | STATUS_MPP)) | STATUS_MPIE | (status & STATUS_MPIE ? STATUS_MIE : 0)
    : (status & ~(STATUS_SIE | STATUS_SPP)) | STATUS_SPIE | (status & STATUS_SPIE ? STATUS_SIE : 0);
  words[STATUS] = to === MACHINE ? restored : restored & ~STATUS_MPRV;
  const resumption = (isMachine ? MACHINE_TRAPS : SUPERVISOR_TRAPS) + EPC;
  words[PC] = words[resumption] & ~1;
  words[PC + 1] = words[resumption + 1];
  changePrivilege(hart, to);
  hart.noteEnabled();
  hart.host.returnedFromTrap(frameOf(hart, handlerPrivilege));
}
