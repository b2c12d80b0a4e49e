import type { CallingConvention } from "./dwarf/unwind.js";

/** Register names by DWARF number, from the System V i386 ABI. */
export const I386_DWARF_REGISTERS = ["eax", "ecx", "edx", "ebx", "esp", "ebp", "esi", "edi", "eip", "eflags"] as const;

export const I386_CONVENTION: CallingConvention = {
  stackPointer: I386_DWARF_REGISTERS.indexOf("esp"),
  calleeSaved: (["ebx", "ebp", "esi", "edi"] as const).map((name) => I386_DWARF_REGISTERS.indexOf(name)),
};
