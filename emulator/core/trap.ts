import type { VirtualAddress } from "./types.js";

/** An exception or interrupt, reported once the CPU has entered its handler or failed to. */
export interface Trap {
  /** The architecture's number for it. */
  vector: number;
  source: "exception" | "software" | "external";
  errorCode: number | undefined;
  /** For an exception, the check that failed. */
  reason: string | undefined;
  /** The instruction that raised it, or before which it arrived. */
  pc: VirtualAddress;
  fromUser: boolean;
  /** Before the trap. */
  stackPointer: VirtualAddress;
  /**
   * What tells it from the other traps that are open, and is reported again when it returns; undefined if the delivery
   * failed. On x86 it is where the return address went, but a CPU need not store one.
   */
  frame: number | undefined;
}
