import type { Inspector } from "../emulator/core/inspector.js";
import type { VirtualAddress } from "../emulator/core/types.js";

export interface Register {
  /** As in the manual, in lower case. */
  name: string;
  dwarf: number | undefined;
  role: "general" | "pc" | "status" | "segment" | "control";
  /** For a general register that always holds a pointer, other than the stack and frame pointers. */
  pointsTo?: "code" | "data" | undefined;
  /** For a narrow pane. */
  shortName?: string;
}

/** Another name for a register, or for some of its bits. */
export interface RegisterAlias {
  name: string;
  register: string;
  part?: { bytes: 1 | 2; shift: number };
}

/** Variables that a kernel reaches through a base register, such as each CPU's own. */
export interface BasedVariables {
  registers: readonly string[];
  /** Undefined for an ordinary variable's. */
  placeOf(linkageName: string): { register: string; offset: number } | undefined;
  /** Undefined while it is not set up. */
  baseOf(view: Inspector, register: string): VirtualAddress | undefined;
}

export interface RegisterSet {
  /** In the order in which a debugger lists them. */
  all: readonly Register[];
  /** The names of the general registers, by DWARF number. */
  general: readonly string[];
  /** DWARF numbers. `result` is that of a function, and of a system call. */
  stackPointer: number;
  framePointer: number;
  result: number;
  /** Those that a function gives back as it found them. */
  calleeSaved: readonly number[];
  /** Besides `pc`, `sp`, `fp` and `ps`, which every architecture has. */
  aliases: readonly RegisterAlias[];
  /** Of the register whose role is `status`: gdb's name for its type, and the number of each bit that has a name. */
  flags: { typeName: string; bits: Readonly<Record<string, number>> };
  /** The one that holds the address of the last page fault. */
  faultAddress: string;
  /** The registers and flags of a pane. What matters most for paging comes first, to be in view on a small screen. */
  overview: {
    registers: readonly string[];
    flags: readonly string[];
    /** The few that are always on screen. */
    headline: readonly string[];
  };
  based?: BasedVariables;
}

export function nameOfRole({ all }: RegisterSet, role: "pc" | "status"): string {
  return (all.find((register) => register.role === role) as Register).name;
}

export function nameOfNumber({ all }: RegisterSet, dwarf: number): string | undefined {
  return all.find((register) => register.dwarf === dwarf)?.name;
}
