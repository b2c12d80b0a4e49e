/** The codes of `mcause` and `scause`. */
import type { i32 } from "../../core/types.js";

export const FETCH_ACCESS_FAULT = 1;
export const ILLEGAL_INSTRUCTION = 2;
export const BREAKPOINT = 3;
export const LOAD_MISALIGNED = 4;
export const LOAD_ACCESS_FAULT = 5;
export const STORE_MISALIGNED = 6;
export const STORE_ACCESS_FAULT = 7;
/** Add the privilege of the caller. */
export const ENVIRONMENT_CALL = 8;
export const FETCH_PAGE_FAULT = 12;
export const LOAD_PAGE_FAULT = 13;
export const STORE_PAGE_FAULT = 15;

/** An interrupt's code is also the number of its bit in `mip` and `mie`. */
export const SUPERVISOR_SOFTWARE = 1;
export const MACHINE_SOFTWARE = 3;
export const SUPERVISOR_TIMER = 5;
export const MACHINE_TIMER = 7;
export const SUPERVISOR_EXTERNAL = 9;
export const MACHINE_EXTERNAL = 11;

/** The bits of a page fault's `errorCode`. The hart has no such register; they are those of the column on x86. */
export const FAULT_PRESENT = 1;
export const FAULT_WRITE = 2;
export const FAULT_USER = 4;
export const FAULT_FETCH = 16;

/** Thrown by an instruction that raises an exception. It is no Error, because those take a stack trace. */
export class Fault {
  constructor(
    readonly cause: number,
    /** The two halves of the trap value. */
    readonly low: i32,
    readonly high: i32,
    /** The check that failed. */
    readonly reason: string,
    readonly errorCode?: number,
  ) {}
}
