/** What an RV64 instruction defines, and from what. */

import {
  ATOMIC_UPDATES,
  CSR_OPERATIONS,
  type Instruction,
  isOneOf,
  LOADS,
  type Operation,
  STORES,
} from "../../emulator/riscv/cpu/instruction.js";
import { RAM_START } from "../../emulator/riscv/cpu/page-table.js";
import {
  type Access,
  type Definition,
  type Executed,
  type MemoryUse,
  memoryUse,
  overlaps,
  type RegisterUse,
  registerUse,
  type Use,
} from "../dataflow.js";
import { addressFrom } from "./abi.js";
import { asRiscvInstruction } from "./concrete.js";
import { isMachineFrame } from "./traps.js";

/** DWARF numbers a control and status register as this plus its own number. */
const FIRST_CSR = 4096;
export const SSCRATCH = FIRST_CSR + 0x140;
export const SEPC = FIRST_CSR + 0x141;
export const MSCRATCH = FIRST_CSR + 0x340;
const MEPC = FIRST_CSR + 0x341;
export const SATP = FIRST_CSR + 0x180;
/** Trap code passes a program's own values through these. */
export const CARRIERS: ReadonlyMap<number, string> = new Map([
  [SSCRATCH, "sscratch"],
  [SEPC, "sepc"],
  [MSCRATCH, "mscratch"],
  [MEPC, "mepc"],
]);

/** With `zero` for a source, or an immediate of 0, they pass the other source on. */
const PASSES_ON: readonly Operation[] = ["add", "addi", "addw", "addiw", "or", "ori", "xor", "xori"];
const BYTE_MASK = 0xff;

export function instructionOf({ instruction }: Executed): Instruction | undefined {
  return instruction && asRiscvInstruction(instruction);
}

export function csrOf({ name, immediate }: Instruction): number | undefined {
  return isOneOf(CSR_OPERATIONS, name) ? FIRST_CSR + immediate : undefined;
}

/** `zero` is a constant, and no source. */
export function usesOf(at: Executed, ...registers: number[]): RegisterUse[] {
  return [...new Set(registers)].filter((register) => register !== 0).map((register) => registerUse(at, register));
}

/** The instruction's own accesses. The step's others are those of a device that its store set to work. */
function ownAccesses(at: Executed, { rs1, immediate, width }: Instruction, write: boolean): Access[] {
  const start = addressFrom(at.before[rs1], immediate);
  return at.accesses.filter(
    (access) => access.write === write && access.virtual >= start && access.virtual < start + width,
  );
}

function computed(at: Executed, sources: Use[]): Definition {
  return { at, how: sources.length > 0 ? "computed" : "constant", sources };
}

function copied(at: Executed, sources: Use[]): Definition {
  return { at, how: sources.length > 0 ? "copy" : "constant", sources };
}

function outside(at: Executed): Definition {
  return { at, how: "outside", sources: [] };
}

function loaded(at: Executed, instruction: Instruction): MemoryUse[] {
  return ownAccesses(at, instruction, false)
    .filter(({ physical }) => physical >= RAM_START)
    .slice(0, 1)
    .map((access) => memoryUse(at, access));
}

function ofCarrier(at: Executed, register: number): Definition | undefined {
  if (at.trap) return register === (isMachineFrame(at.trap.frame) ? MEPC : SEPC) ? outside(at) : undefined;
  const instruction = instructionOf(at);
  if (!instruction || csrOf(instruction) !== register) return undefined;
  const { name, rs1 } = instruction;
  if (name === "csrrw") return copied(at, usesOf(at, rs1));
  if (name === "csrrwi") return computed(at, []);
  return rs1 === 0 ? undefined : computed(at, name.endsWith("i") ? [] : usesOf(at, rs1));
}

export function registerDefinition(at: Executed, register: number): Definition | undefined {
  if (CARRIERS.has(register)) return ofCarrier(at, register);
  const instruction = instructionOf(at);
  if (!instruction || at.trap || register === 0 || instruction.rd !== register) return undefined;
  const { name, rs1, rs2, immediate } = instruction;
  if (isOneOf(LOADS, name) || isOneOf(ATOMIC_UPDATES, name) || name === "lr") {
    const sources = loaded(at, instruction);
    return sources.length > 0 ? copied(at, sources) : outside(at);
  }
  const csr = csrOf(instruction);
  if (csr !== undefined && CARRIERS.has(csr))
    return copied(at, [{ ...registerUse(at, csr), value: at.after[register] }]);
  if (csr !== undefined || name === "sc") return outside(at);
  if (name === "jal" || name === "jalr") return computed(at, []);
  const sources = usesOf(at, rs1, rs2);
  const widensByte = name === "andi" && immediate === BYTE_MASK && at.before[rs1] === at.after[register];
  const isCopy = widensByte || (PASSES_ON.includes(name) && immediate === 0 && (rs1 === 0 || rs2 === 0));
  return isCopy ? copied(at, sources) : computed(at, sources);
}

export function memoryDefinition(at: Executed, use: MemoryUse): Definition | undefined {
  const store = at.accesses.findLast((access) => access.write && overlaps(access, use));
  if (!store) return undefined;
  const instruction = instructionOf(at);
  if (!instruction || !ownAccesses(at, instruction, true).includes(store)) return outside(at);
  const { name, rs2 } = instruction;
  if (isOneOf(STORES, name) || name === "sc" || name === "amoswap") return copied(at, usesOf(at, rs2));
  return computed(at, [...loaded(at, instruction), ...usesOf(at, rs2)]);
}
