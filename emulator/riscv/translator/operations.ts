/** Which instructions are translated. Whatever can change a mode, raise a trap on purpose or be seen by a listener is not. */

import { doublewordOf } from "../cpu/csr.js";
import { CSR, privilegeFor } from "../cpu/csr-numbers.js";
import { MACHINE_VARIANT } from "../cpu/fast-tlb.js";
import { BRANCHES, CSR_OPERATIONS, type Instruction, isOneOf, type Operation } from "../cpu/instruction.js";
import { MACHINE, SUPERVISOR, USER } from "../cpu/registers.js";

const INTERPRETED: readonly Operation[] = [
  ...(["ecall", "ebreak", "sret", "mret", "wfi", "sfence.vma", "float", "illegal"] as const),
  ...(["lr", "sc", "mulh", "mulhsu", "mulhu"] as const),
];

export function isTransfer({ name }: Instruction): boolean {
  return name === "jal" || name === "jalr" || isOneOf(BRANCHES, name);
}

/** For an instruction in a block of this variant. */
export function hasCode(instruction: Instruction, variant: number): boolean {
  const { name, immediate: number } = instruction;
  if (!isOneOf(CSR_OPERATIONS, name)) return !INTERPRETED.includes(name);
  const privilege = variant & 1 ? USER : variant & MACHINE_VARIANT ? MACHINE : SUPERVISOR;
  if (privilege < privilegeFor(number)) return false;
  return number === CSR.sstatus || doublewordOf(number) !== undefined;
}
