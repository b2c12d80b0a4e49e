import { EAX, EBP, EBX, EDI, ESI, ESP } from "../../emulator/x86/cpu/registers.js";
import { GENERAL_REGISTERS } from "../../emulator/x86/inspector.js";
import type { Register, RegisterSet } from "../registers.js";

/** The DWARF numbers are those of the System V i386 ABI. */
export const registers: RegisterSet = {
  all: [
    ...GENERAL_REGISTERS.map((name, dwarf): Register => ({ name, dwarf, role: "general" })),
    { name: "eip", dwarf: 8, role: "pc" },
    { name: "eflags", dwarf: 9, role: "status" },
    ...["cs", "ss", "ds", "es", "fs", "gs"].map((name): Register => ({ name, dwarf: undefined, role: "segment" })),
    ...["cr0", "cr2", "cr3", "cr4"].map((name): Register => ({ name, dwarf: undefined, role: "control" })),
  ],
  general: GENERAL_REGISTERS,
  stackPointer: ESP,
  framePointer: EBP,
  result: EAX,
  calleeSaved: [EBX, EBP, ESI, EDI],
};
