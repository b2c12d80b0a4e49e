import type { DebugImage, UnwindTarget, UnwoundFrame } from "../debuginfo/index.js";
import type { DecodedInstruction, Inspector, Mode } from "../emulator/core/inspector.js";
import type { Trap } from "../emulator/core/trap.js";
import type { PhysicalAddress, Step, VirtualAddress } from "../emulator/core/types.js";

/** Distances below the canonical frame address, which is the stack pointer as it was before the call. */
export interface FrameLayout {
  stackPointer: number | undefined;
  /** Set while the register is a frame pointer. */
  framePointer: number | undefined;
  /** Where the caller's registers are saved, by DWARF number. */
  saved: ReadonlyMap<number, number>;
  /** Where the return address is: on the stack, or in a register. Undefined once it is overwritten. */
  returnAddress: { below: number } | { register: number } | undefined;
}

/** Where code goes on after a trap. */
export interface Resumption {
  pc: VirtualAddress;
  stackPointer: VirtualAddress;
  /** By DWARF number, if more than the stack pointer is known. */
  registers?: ReadonlyMap<number, bigint>;
  /** Where the kernel keeps those. */
  savedAt?: VirtualAddress;
}

export type SwitchedCaller = Pick<UnwoundFrame, "cfa" | "returnAddress" | "registers">;

/** A trap that has not returned. */
export interface OpenTrap extends Pick<Trap, "pc" | "source" | "vector"> {
  step: Step;
  frame: number | null;
}

/** Picks traps by the range that their `frame` lies in, and by as much of the rest as is given. */
export interface TrapQuery {
  lowest: number;
  highest: number;
  /** That of the code that was interrupted. */
  mode?: Mode;
  pid?: number;
  cpu?: number;
  since?: Step;
}

/** A process's program while the process is in the kernel, where a trap's `frame` is its page table and not on a stack. */
export interface WaitingProgram<T extends OpenTrap> {
  /** Set if the process is not the one that the CPU is said to run, as in the midst of a switch. */
  root: PhysicalAddress | undefined;
  /** The one by which it entered the kernel. */
  trap(): T | undefined;
  /** Where the process's record says that it will go on. */
  prepared(): Resumption | undefined;
}

/** `root` is as in `WaitingProgram`. */
export type Interrupted<T extends OpenTrap> = ({ pc: VirtualAddress; trap: T } | Resumption) & {
  root?: PhysicalAddress | undefined;
};

/** A kernel frame that nothing is known to have called. */
export interface TrapEntry<T extends OpenTrap> {
  view: Inspector;
  image: DebugImage | undefined;
  /** As it was linked. */
  pc: VirtualAddress;
  stackPointer: VirtualAddress;
  framePointer: VirtualAddress;
  /** Set if the frame unwinds, but to an address that no call left. */
  cfa: VirtualAddress | undefined;
  /** The trap that the backtrace crossed last, on its way here. */
  inner: T | undefined;
  /** The latest that fits. */
  openTrap(query: TrapQuery): T | undefined;
  /** That of the process whose kernel stack has its top at or just above an address; with no address, the running one's. */
  programOn(stack?: VirtualAddress): WaitingProgram<T> | undefined;
  /** False for one that a dead process left open. */
  isCurrent(trap: T): boolean;
}

/** How to find a frame's caller where there is no call-frame information. */
export interface FrameRules {
  /** While the instruction that holds `pc` is about to run. Undefined if no function is known there. See `layoutReader`. */
  layoutAt(image: DebugImage, pc: VirtualAddress): FrameLayout | undefined;
  /** What to assume of a frame of which only the frame pointer is known. */
  plain: FrameLayout & { framePointer: number };
  /**
   * Of a function's code: how many instructions at its start set up its frame, and whether it has a frame pointer. It is
   * absent where gdb goes by the line table alone.
   */
  prologueOf?(code: readonly DecodedInstruction[]): { length: number; hasFramePointer: boolean };
  /** Whether a direct call ends at an address. */
  followsCall(view: Inspector, address: VirtualAddress, root?: PhysicalAddress): boolean;
  /**
   * The next three are for a call that leaves its return address in a register, which holds something whether or not a call
   * was made. Whether `pc` is in a trap's entry or exit code, which has no caller.
   */
  isTrapCode?(image: DebugImage, pc: VirtualAddress): boolean;
  /** Whether the code proves that the function at `pc` was not called from before its return address. */
  isLeftOver?(image: DebugImage, pc: VirtualAddress, returnAddress: VirtualAddress): boolean;
  /** In the midst of loading another thread's registers, the frame that it will return to. */
  switchedCaller?(image: DebugImage, pc: VirtualAddress, frame: UnwindTarget): SwitchedCaller | undefined;
  /** The most by which a trap that was asked for resumes after its pc. */
  trapLength: number;
  /**
   * If the frame is a trap's entry or exit code, where it will resume: with the registers of `trap`, or in user code that
   * the kernel has prepared.
   */
  interruptedBy<T extends OpenTrap>(entry: TrapEntry<T>): Interrupted<T> | undefined;
  /** For a CPU that is about to return from a trap to user mode. */
  resumptionAt(view: Inspector): Resumption | undefined;
}
