import type { DebugImage } from "../debuginfo/index.js";
import type { DecodedInstruction, Inspector } from "../emulator/core/inspector.js";
import type { Trap } from "../emulator/core/trap.js";
import type { VirtualAddress } from "../emulator/core/types.js";

/** Distances below the canonical frame address, which is the stack pointer as it was before the call. */
export interface FrameLayout {
  stackPointer: number | undefined;
  /** Set while the register is a frame pointer. */
  framePointer: number | undefined;
  /** Where the caller's registers are saved, by DWARF number. */
  saved: ReadonlyMap<number, number>;
  /** Where the return address is: on the stack, or in a register. */
  returnAddress: { below: number } | { register: number };
}

/** Where code goes on after a trap. */
export interface Resumption {
  pc: VirtualAddress;
  stackPointer: VirtualAddress;
}

/** A trap that has not returned. */
export interface OpenTrap extends Pick<Trap, "pc" | "source"> {
  frame: number | null;
}

/** A kernel frame that nothing is known to have called. */
export interface TrapEntry<T extends OpenTrap> {
  view: Inspector;
  pc: VirtualAddress;
  stackPointer: VirtualAddress;
  framePointer: VirtualAddress;
  /** The latest whose `frame` lies between two values. */
  openTrap(lowest: number, highest: number): T | undefined;
  /** False for one that a dead process left open. */
  isCurrent(trap: T): boolean;
}

/** How to find a frame's caller where there is no call-frame information. */
export interface FrameRules {
  /** While the instruction that holds `pc` is about to run. Undefined if no function is known there. See `layoutReader`. */
  layoutAt(image: DebugImage, pc: VirtualAddress): FrameLayout | undefined;
  /** What to assume of a frame of which only the frame pointer is known. */
  plain: FrameLayout & { framePointer: number };
  /** Of a function's code: how many instructions at its start set up its frame, and whether it has a frame pointer. */
  prologueOf(code: readonly DecodedInstruction[]): { length: number; hasFramePointer: boolean };
  /** Whether a direct call ends at an address. */
  followsCall(view: Inspector, address: VirtualAddress): boolean;
  /** The most by which a trap that was asked for resumes after its pc. */
  trapLength: number;
  /**
   * If the frame is a trap's entry or exit code, where it will resume: with the registers of `trap`, or in user code that
   * the kernel has prepared.
   */
  interruptedBy<T extends OpenTrap>(entry: TrapEntry<T>): { pc: VirtualAddress; trap: T } | Resumption | undefined;
  /** For a CPU that is about to return from a trap to user mode. */
  resumptionAt(view: Inspector): Resumption | undefined;
}
