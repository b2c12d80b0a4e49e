/** What `debuginfo/` has to be told about the i386. */
import type { CallingConvention, ElfTarget } from "../../debuginfo/index.js";

const EM_386 = 3;

export const I386_ELF: ElfTarget = { machine: EM_386, addressBytes: 4 };

/** Register names by DWARF number, from the System V i386 ABI. */
export const I386_DWARF_REGISTERS = ["eax", "ecx", "edx", "ebx", "esp", "ebp", "esi", "edi", "eip", "eflags"] as const;

export const I386_CONVENTION: CallingConvention = {
  stackPointer: I386_DWARF_REGISTERS.indexOf("esp"),
  calleeSaved: (["ebx", "ebp", "esi", "edi"] as const).map((name) => I386_DWARF_REGISTERS.indexOf(name)),
};

/** A register's value as `debuginfo/` takes it. */
export function registerWord(value: number | undefined): bigint | undefined {
  return value === undefined ? value : BigInt(value >>> 0);
}
