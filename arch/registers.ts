export interface Register {
  /** As in the manual, in lower case. */
  name: string;
  dwarf: number | undefined;
  role: "general" | "pc" | "status" | "segment" | "control";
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
}
