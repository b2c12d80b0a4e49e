import type { Inspector, Mode } from "../emulator/core/inspector.js";
import type { Trap } from "../emulator/core/trap.js";
import type { PhysicalAddress, VirtualAddress } from "../emulator/core/types.js";

/** A trap as the table `traps` has it. */
export interface TrapFacts extends Pick<Trap, "vector" | "source" | "pc"> {
  mode: Mode;
  error_code: number | null;
  /** The address that faulted. */
  cr2: VirtualAddress;
}

/** A page fault's `mode` is the one whose rights the access had, which for the CPU's own is not the trap's. */
export type TrapDescription =
  | { kind: "page-fault"; address: VirtualAddress; access: "read" | "write" | "fetch"; wasPresent: boolean; mode: Mode }
  | { kind: "system-call" }
  | { kind: "interrupt" }
  /** `address` is that of a load or store which failed for another reason than paging. */
  | { kind: "other"; isDivision: boolean; address?: VirtualAddress };

export interface TrapSet {
  describe(trap: TrapFacts): TrapDescription;
  /** In the manual's words, for any trap but a system call. */
  nameOf(trap: TrapFacts): string;
  /** How kernels print it, where that is no plain vector: `scause 15`. Undefined if its name says all. */
  causeOf?(trap: TrapFacts & { frame: number | null }): string | undefined;
  /** The SQL condition that a row of `traps` is a page fault. */
  isPageFaultSql: string;
  /** The SQL condition that a trap went to the kernel proper, and not to a mode above it that no kernel can mask. */
  isKernelsSql: string;
  /** For a page fault, the conditions that the access was a write, and that the page was present. */
  pageFaultSql: { isWrite: string; wasPresent: string };
  /** A page fault's `error_code`: `user write, absent`. */
  faultInWords(code: number): string;
  /** The columns of `traps` that hold registers, in their order, with the DWARF number of each. */
  savedRegisters: readonly { column: string; dwarf: number }[];
  /** For a CPU that has just entered a system call, the call's number. */
  callNumber(view: Inspector): number;
  /**
   * For a CPU that has just entered a trap from user mode: memory that no handler writes before it returns, so that a store
   * there means that the thread is gone. Undefined if there is none.
   */
  sealOf(view: Inspector, trap: Trap): PhysicalAddress | undefined;
}

/** For a trap that the CPU has just entered. */
export function factsOf({ vector, source, pc, fromUser, errorCode }: Trap, view: Inspector): TrapFacts {
  return {
    vector,
    source,
    pc,
    mode: fromUser ? "user" : "kernel",
    error_code: errorCode ?? null,
    cr2: view.faultAddress,
  };
}
