/** The privileged instructions, Zicsr, and what the machine lacks. */

import { Unsupported } from "../../../core/types.js";
import { BREAKPOINT, ENVIRONMENT_CALL, Fault } from "../causes.js";
import { readCsr, writeCsr } from "../csr.js";
import { CSR, isReadOnly, LAST_FLOAT_CSR, privilegeFor } from "../csr-numbers.js";
import { type Hart, illegal, type Semantics } from "../hart.js";
import type { CsrOperation, Instruction, SystemOperation } from "../instruction.js";
import {
  MACHINE,
  MCOUNTEREN,
  MIE,
  MIP,
  PRIVILEGE,
  SCOUNTEREN,
  SSTC_ENABLED,
  STATUS,
  STATUS_FS,
  STATUS_TSR,
  STATUS_TVM,
  STATUS_TW,
  SUPERVISOR,
  USER,
  WAITING,
} from "../registers.js";
import { pendingInterrupts, returnFromTrap, takeException } from "../traps.js";

const NEEDS_PRIVILEGE = "the instruction needs a higher privilege";
const COUNTERS = 32;

/** Whether a CSR instruction writes. One that sets or clears no bit by its very form does not. */
export function writesCsr({ name, rs1 }: Instruction): boolean {
  return rs1 !== 0 || name === "csrrw" || name === "csrrwi";
}

/** `trapBit` of `mstatus` keeps supervisor mode from it too. */
function requireSupervisor({ words }: Hart, instruction: Instruction, trapBit: number): void {
  if (words[PRIVILEGE] === USER || (words[PRIVILEGE] === SUPERVISOR && words[STATUS] & trapBit))
    throw illegal(instruction, NEEDS_PRIVILEGE);
}

const float: Semantics = ({ words }, instruction) => {
  if ((words[STATUS] & STATUS_FS) === 0) throw illegal(instruction, "floating point is switched off");
  throw new Unsupported("a floating-point instruction");
};

function mayUse(words: Int32Array, number: number): boolean {
  const privilege = words[PRIVILEGE];
  if (privilege < privilegeFor(number)) return false;
  if (privilege === MACHINE) return true;
  const counters = words[MCOUNTEREN] & (privilege === USER ? words[SCOUNTEREN] : -1);
  if (number === CSR.satp) return (words[STATUS] & STATUS_TVM) === 0;
  if (number === CSR.stimecmp) return words[SSTC_ENABLED] !== 0 && ((counters >> (CSR.time - CSR.cycle)) & 1) !== 0;
  return number < CSR.cycle || number >= CSR.cycle + COUNTERS || ((counters >> (number - CSR.cycle)) & 1) !== 0;
}

function csr(isImmediate: boolean, combine: (old: bigint, operand: bigint) => bigint): Semantics {
  return (hart, instruction) => {
    const { words, unsigned } = hart;
    const { rd, rs1, immediate: number } = instruction;
    if (number >= 1 && number <= LAST_FLOAT_CSR) float(hart, instruction);
    const old = readCsr(words, hart.host, number);
    if (old === undefined) throw illegal(instruction, "there is no such control register");
    if (!mayUse(words, number)) throw illegal(instruction, NEEDS_PRIVILEGE);
    if (writesCsr(instruction)) {
      if (isReadOnly(number)) throw illegal(instruction, "the control register is read-only");
      // What the PLIC raises is not written back.
      const held = number === CSR.mip ? BigInt(words[MIP]) : old;
      writeCsr(hart, number, combine(held, isImmediate ? BigInt(rs1) : unsigned[rs1]));
    }
    unsigned[rd] = old;
  };
}

export function systemSemantics(): Record<SystemOperation | CsrOperation | "float" | "illegal", Semantics> {
  const replace = (_: bigint, operand: bigint): bigint => operand;
  const set = (old: bigint, operand: bigint): bigint => old | operand;
  const clear = (old: bigint, operand: bigint): bigint => old & ~operand;
  return {
    csrrw: csr(false, replace),
    csrrs: csr(false, set),
    csrrc: csr(false, clear),
    csrrwi: csr(true, replace),
    csrrsi: csr(true, set),
    csrrci: csr(true, clear),
    ecall: (hart) => takeException(hart, new Fault(ENVIRONMENT_CALL + hart.words[PRIVILEGE], 0, 0, "ecall")),
    ebreak: (hart) => takeException(hart, new Fault(BREAKPOINT, 0, 0, "ebreak")),
    sret(hart, instruction) {
      requireSupervisor(hart, instruction, STATUS_TSR);
      returnFromTrap(hart, SUPERVISOR);
    },
    mret(hart, instruction) {
      if (hart.words[PRIVILEGE] !== MACHINE) throw illegal(instruction, NEEDS_PRIVILEGE);
      returnFromTrap(hart, MACHINE);
    },
    wfi(hart, instruction) {
      const { words, host } = hart;
      requireSupervisor(hart, instruction, STATUS_TW);
      if (pendingInterrupts(words, host.interrupts()) & words[MIE]) return;
      words[WAITING] = 1;
      hart.requestAttention();
      if (words[MIE] === 0) host.froze();
    },
    "sfence.vma"(hart, instruction) {
      const { words, mmu } = hart;
      const { rs1 } = instruction;
      requireSupervisor(hart, instruction, STATUS_TVM);
      if (rs1 === 0) mmu.paging.flush();
      else mmu.paging.invalidate(words[rs1 * 2], words[rs1 * 2 + 1]);
    },
    // Every access is seen at once by all, and a store to code drops what was decoded from it.
    fence() {},
    "fence.i"() {},
    float,
    illegal(_, instruction) {
      throw illegal(instruction, "the bits are no instruction");
    },
  };
}
