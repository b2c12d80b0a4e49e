/**
 * A hart's state, as indexes of 32-bit words (The RISC-V Instruction Set Manual, volume II). General register n is words
 * 2n and 2n + 1, and the others of 64 bits also have their high half in the next word.
 */
import type { i32, VirtualAddress } from "../../core/types.js";

/** By number, which is DWARF's too. */
export const GENERAL_REGISTERS: readonly string[] =
  "zero ra sp gp tp t0 t1 t2 s0 s1 a0 a1 a2 a3 a4 a5 a6 a7 s2 s3 s4 s5 s6 s7 s8 s9 s10 s11 t3 t4 t5 t6".split(" ");
export const RA = 1;
export const SP = 2;
export const T0 = 5;
export const S0 = 8;
export const A0 = 10;
export const A7 = 17;

export const PC = 64;
export const PC_HIGH = 65;

/** The registers with which a mode takes traps: add one of the five offsets. */
export const MACHINE_TRAPS = 66;
export const SUPERVISOR_TRAPS = 76;
export const TVEC = 0;
export const SCRATCH = 2;
export const EPC = 4;
export const CAUSE = 6;
export const TVAL = 8;

export const SATP = 86;
/** What `mcycle` and `minstret` are ahead of the machine's step. */
export const CYCLE_LEAD = 88;
export const INSTRET_LEAD = 90;

// The rest have 32 bits.
/** A byte for each entry. */
export const PMP_CONFIGURATION = 92;
export const PMP_ADDRESSES = 96;
export const PMP_ENTRIES = 16;
/** The low half of `mstatus`. Its high half cannot be changed. */
export const STATUS = 112;
export const MEDELEG = 113;
export const MIDELEG = 114;
export const MIE = 115;
/** The bits of `mip` that software has set. */
export const MIP = 116;
export const MCOUNTEREN = 117;
export const SCOUNTEREN = 118;
/** 1 while `menvcfg.STCE` is set. */
export const SSTC_ENABLED = 119;
export const PRIVILEGE = 120;
/** 1 after `wfi`, until the next step. */
export const WAITING = 121;
/** The low word of the address that `lr` reserved, plus 1; or 0. */
export const RESERVATION = 122;

export const USER = 0;
export const SUPERVISOR = 1;
export const MACHINE = 3;
export type Privilege = typeof USER | typeof SUPERVISOR | typeof MACHINE;

export const STATUS_SIE = 1 << 1;
export const STATUS_MIE = 1 << 3;
export const STATUS_SPIE = 1 << 5;
export const STATUS_MPIE = 1 << 7;
export const STATUS_SPP = 1 << 8;
export const STATUS_MPP_SHIFT = 11;
export const STATUS_MPP = 3 << STATUS_MPP_SHIFT;
export const STATUS_FS = 3 << 13;
export const STATUS_MPRV = 1 << 17;
export const STATUS_SUM = 1 << 18;
export const STATUS_MXR = 1 << 19;
export const STATUS_TVM = 1 << 20;
export const STATUS_TW = 1 << 21;
export const STATUS_TSR = 1 << 22;
/** The bits that `sstatus` shows and may change. */
export const SUPERVISOR_STATUS = STATUS_SIE | STATUS_SPIE | STATUS_SPP | STATUS_FS | STATUS_SUM | STATUS_MXR;
/** The high half of `sstatus` while FS is not dirty: user mode has 64 bits. */
export const SUPERVISOR_STATUS_HIGH = 2;

/** An address is signed. It is exact if it is valid. */
export function addressOf(low: i32, high: i32): VirtualAddress {
  return high * 2 ** 32 + (low >>> 0);
}

export function highWordOf(address: VirtualAddress): i32 {
  return Math.floor(address / 2 ** 32) | 0;
}

export function addressAt(words: Int32Array, index: number): VirtualAddress {
  return addressOf(words[index], words[index + 1]);
}

/** 1 if adding two low words, taken as unsigned, carries into the high one. */
export function carryOf(a: i32, b: i32): number {
  return (a >>> 0) + (b >>> 0) > 0xffffffff ? 1 : 0;
}

/** Converting through memory takes one allocation at most, where arithmetic on a `bigint` takes several. */
const doubleword = new BigUint64Array(1);
const halves = new Int32Array(doubleword.buffer);

export function doublewordAt(words: Int32Array, index: number): bigint {
  halves[0] = words[index];
  halves[1] = words[index + 1];
  return doubleword[0];
}

export function halfOf(value: bigint, half: 0 | 1): i32 {
  doubleword[0] = value;
  return halves[half];
}

export function setDoubleword(words: Int32Array, index: number, value: bigint): void {
  doubleword[0] = value;
  words[index] = halves[0];
  words[index + 1] = halves[1];
}
