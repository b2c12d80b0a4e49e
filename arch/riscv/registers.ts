import { A0, GENERAL_REGISTERS, RA, S0, SP } from "../../emulator/riscv/cpu/registers.js";
import type { Register, RegisterSet } from "../registers.js";

const STATUS_BITS = { SIE: 1, SPIE: 5, SPP: 8, SUM: 18, MXR: 19 };
const CONTROL_REGISTERS =
  "scause stval sepc satp stvec sscratch sie sip mstatus mcause mtval mepc mtvec mscratch mie mip medeleg mideleg mhartid";
const POINTERS: Partial<Record<string, Register["pointsTo"]>> = { ra: "code", gp: "data", tp: "data" };
const FIRST_IN_PANE = "scause stval sepc satp pc sp ra s0 a0 a1 a2 a3 a4 a5 a6 a7 sstatus".split(" ");

/** The DWARF numbers are the registers' own. */
export const registers: RegisterSet = {
  all: [
    ...GENERAL_REGISTERS.map((name, dwarf): Register => ({ name, dwarf, role: "general", pointsTo: POINTERS[name] })),
    { name: "pc", dwarf: undefined, role: "pc" },
    { name: "sstatus", dwarf: undefined, role: "status" },
    ...CONTROL_REGISTERS.split(" ").map((name): Register => ({ name, dwarf: undefined, role: "control" })),
  ],
  general: GENERAL_REGISTERS,
  stackPointer: SP,
  framePointer: S0,
  result: A0,
  calleeSaved: [S0, 9, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27],
  aliases: GENERAL_REGISTERS.map((register, number) => ({ name: `x${number}`, register })),
  flags: { typeName: "riscv_sstatus", bits: STATUS_BITS },
  faultAddress: "stval",
  overview: {
    registers: [...new Set([...FIRST_IN_PANE, ...GENERAL_REGISTERS.slice(RA), "stvec"])],
    flags: Object.keys(STATUS_BITS),
    headline: ["scause", "stval", "sepc", "satp"],
  },
};
