import { EAX, EBP, EBX, EDI, ESI, ESP } from "../../emulator/x86/cpu/registers.js";
import { GENERAL_REGISTERS, SEGMENT_REGISTERS } from "../../emulator/x86/inspector.js";
import type { Register, RegisterAlias, RegisterSet } from "../registers.js";
import { asX86View } from "./concrete.js";

const FLAG_BITS = {
  CF: 0,
  PF: 2,
  AF: 4,
  ZF: 6,
  SF: 7,
  TF: 8,
  IF: 9,
  DF: 10,
  OF: 11,
  NT: 14,
  RF: 16,
  VM: 17,
  AC: 18,
  VIF: 19,
  VIP: 20,
  ID: 21,
};
const SEGMENT_RELATIVE = /^%([a-z]s):(0x[\da-f]+|\d+)$/i;

function part(name: string, register: string, bytes: 1 | 2, shift = 0): RegisterAlias {
  return { name, register, part: { bytes, shift } };
}

/** The DWARF numbers are those of the System V i386 ABI. */
export const registers: RegisterSet = {
  all: [
    ...GENERAL_REGISTERS.map((name, dwarf): Register => ({ name, dwarf, role: "general" })),
    { name: "eip", dwarf: 8, role: "pc" },
    { name: "eflags", dwarf: 9, role: "status", shortName: "efl" },
    ...["cs", "ss", "ds", "es", "fs", "gs"].map((name): Register => ({ name, dwarf: undefined, role: "segment" })),
    ...["cr0", "cr2", "cr3", "cr4"].map((name): Register => ({ name, dwarf: undefined, role: "control" })),
  ],
  general: GENERAL_REGISTERS,
  stackPointer: ESP,
  framePointer: EBP,
  result: EAX,
  calleeSaved: [EBX, EBP, ESI, EDI],
  aliases: [
    ...["ax", "cx", "dx", "bx", "bp", "si", "di"].map((name) => part(name, `e${name}`, 2)),
    ...[..."acdb"].flatMap((letter) => [part(`${letter}l`, `e${letter}x`, 1), part(`${letter}h`, `e${letter}x`, 1, 8)]),
  ],
  flags: { typeName: "i386_eflags", bits: FLAG_BITS },
  faultAddress: "cr2",
  overview: {
    registers: "cr2 cr3 eip eflags esp ebp eax ebx ecx edx esi edi cr0 cr4 cs ss ds es fs gs".split(" "),
    flags: "CF PF AF ZF SF TF IF DF OF".split(" "),
    headline: ["cr2", "cr3"],
  },
  based: {
    registers: SEGMENT_REGISTERS,
    placeOf(linkageName) {
      const match = SEGMENT_RELATIVE.exec(linkageName);
      return match ? { register: match[1].toLowerCase(), offset: Number(match[2]) } : undefined;
    },
    baseOf(view, register) {
      const segment = SEGMENT_REGISTERS.find((name) => name === register);
      return (segment && asX86View(view).segmentBase(segment)) || undefined;
    },
  },
};
