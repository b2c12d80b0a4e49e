import type { u8, u32, VirtualAddress } from "../../core/types.js";

export const DIVIDE_ERROR = 0;
export const DEBUG = 1;
export const NMI = 2;
export const BREAKPOINT = 3;
export const OVERFLOW = 4;
export const BOUND_RANGE = 5;
export const INVALID_OPCODE = 6;
export const DEVICE_NOT_AVAILABLE = 7;
export const DOUBLE_FAULT = 8;
export const INVALID_TSS = 10;
export const SEGMENT_NOT_PRESENT = 11;
export const STACK_FAULT = 12;
export const GENERAL_PROTECTION = 13;
export const PAGE_FAULT = 14;
export const X87_ERROR = 16;
export const FIRST_EXTERNAL_VECTOR = 32;

/** Bits of a page fault's error code. */
export const PAGE_FAULT_PRESENT = 1;
export const PAGE_FAULT_WRITE = 2;
export const PAGE_FAULT_USER = 4;
export const PAGE_FAULT_RESERVED = 8;

/** A CPU exception, thrown to abandon the instruction. It is no Error: a stack trace would cost time and say nothing. */
export class Fault {
  constructor(
    readonly vector: u8,
    readonly errorCode: u32 | undefined,
    /** Which check failed, in words for the user. */
    readonly reason: string,
    /** For a page fault, what CR2 becomes. */
    readonly address?: VirtualAddress,
  ) {}
}

export function generalProtection(errorCode: u32, reason: string): Fault {
  return new Fault(GENERAL_PROTECTION, errorCode, reason);
}

export function invalidOpcode(reason: string): Fault {
  return new Fault(INVALID_OPCODE, undefined, reason);
}
