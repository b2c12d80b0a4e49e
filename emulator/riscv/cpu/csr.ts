// The control and status registers (The RISC-V Instruction Set Manual, volume II).

import { SUPERVISOR_SOFTWARE, SUPERVISOR_TIMER } from "./causes.js";
import { CSR } from "./csr-numbers.js";
import type { Hart, Surroundings } from "./hart.js";
import { SATP_BARE, SATP_MODE_SHIFT, SATP_SV39 } from "./page-table.js";
import { setPmpAddress, setPmpConfiguration } from "./pmp.js";
import {
  CAUSE,
  CYCLE_LEAD,
  doublewordAt,
  EPC,
  halfOf,
  INSTRET_LEAD,
  MACHINE_TRAPS,
  MCOUNTEREN,
  MEDELEG,
  MIDELEG,
  MIE,
  MIP,
  PMP_ADDRESSES,
  PMP_CONFIGURATION,
  PMP_ENTRIES,
  SATP,
  SCOUNTEREN,
  SCRATCH,
  SSTC_ENABLED,
  STATUS,
  STATUS_FS,
  STATUS_MIE,
  STATUS_MPIE,
  STATUS_MPP,
  STATUS_MPP_SHIFT,
  STATUS_MPRV,
  STATUS_MXR,
  STATUS_SUM,
  STATUS_TSR,
  STATUS_TVM,
  STATUS_TW,
  SUPERVISOR_STATUS,
  SUPERVISOR_STATUS_HIGH,
  SUPERVISOR_TRAPS,
  setDoubleword,
  TVAL,
  TVEC,
} from "./registers.js";
import { pendingInterrupts } from "./traps.js";

/** RV64, with the extensions A, C, I, M, S and U. */
const ISA = (2n << 62n) | 0x141105n;
/** Supervisor and user mode have 64 bits. */
const MACHINE_STATUS_HIGH = 0xa;
const MACHINE_STATUS =
  SUPERVISOR_STATUS | STATUS_MIE | STATUS_MPIE | STATUS_MPP | STATUS_MPRV | STATUS_TVM | STATUS_TW | STATUS_TSR;
const RESERVED_MPP = 2 << STATUS_MPP_SHIFT;
const RESERVED_VECTOR_MODE = 2;
const TOP_BIT = 1n << 63n;
const DELEGABLE_EXCEPTIONS = 0xb3ff;
const SUPERVISOR_INTERRUPTS = 0x222;
const ALL_INTERRUPTS = 0xaaa;

/** The registers that are just two words of the hart. */
const DOUBLEWORDS: Partial<Record<number, number>> = {
  [CSR.stvec]: SUPERVISOR_TRAPS + TVEC,
  [CSR.sscratch]: SUPERVISOR_TRAPS + SCRATCH,
  [CSR.sepc]: SUPERVISOR_TRAPS + EPC,
  [CSR.scause]: SUPERVISOR_TRAPS + CAUSE,
  [CSR.stval]: SUPERVISOR_TRAPS + TVAL,
  [CSR.mtvec]: MACHINE_TRAPS + TVEC,
  [CSR.mscratch]: MACHINE_TRAPS + SCRATCH,
  [CSR.mepc]: MACHINE_TRAPS + EPC,
  [CSR.mcause]: MACHINE_TRAPS + CAUSE,
  [CSR.mtval]: MACHINE_TRAPS + TVAL,
};

/** Where the hart keeps a register, if reading it is no more than that. */
export function doublewordOf(number: number): number | undefined {
  return DOUBLEWORDS[number];
}

/** Of such a register: the low bits without which a write is no more than a store. */
export function unwritableBitsOf(number: number): number {
  if (number === CSR.stvec || number === CSR.mtvec) return RESERVED_VECTOR_MODE;
  return number === CSR.sepc || number === CSR.mepc ? 1 : 0;
}

function isPmpAddress(number: number): boolean {
  return number >= CSR.pmpaddr0 && number < CSR.pmpaddr0 + PMP_ENTRIES;
}

/** The events and values of performance counters 3 to 31. */
function isUnusedCounter(number: number): boolean {
  return (number & 31) >= 3 && [CSR.mcountinhibit, CSR.mcycle, CSR.cycle].some((first) => first === (number & ~31));
}

function statusOf(words: Int32Array, mask: number, high: number): bigint {
  const isDirty = (words[STATUS] & STATUS_FS) === STATUS_FS;
  return BigInt(high * 2 ** 32 + (words[STATUS] & mask)) | (isDirty ? TOP_BIT : 0n);
}

/** Both counters count the machine's steps. */
function counterOf(words: Int32Array, lead: number, around: Surroundings): bigint {
  return BigInt.asUintN(64, doublewordAt(words, lead) + BigInt(around.step()));
}

/** Undefined if there is no such register. */
export function readCsr(words: Int32Array, around: Surroundings, number: number): bigint | undefined {
  const plain = DOUBLEWORDS[number];
  if (plain !== undefined) return doublewordAt(words, plain);
  switch (number) {
    case CSR.satp:
      return doublewordAt(words, SATP);
    case CSR.sstatus:
      return statusOf(words, SUPERVISOR_STATUS, SUPERVISOR_STATUS_HIGH);
    case CSR.mstatus:
      return statusOf(words, MACHINE_STATUS, MACHINE_STATUS_HIGH);
    case CSR.sie:
      return BigInt(words[MIE] & words[MIDELEG]);
    case CSR.mie:
      return BigInt(words[MIE]);
    case CSR.sip:
      return BigInt(pendingInterrupts(words, around.interrupts()) & words[MIDELEG]);
    case CSR.mip:
      return BigInt(pendingInterrupts(words, around.interrupts()));
    case CSR.medeleg:
      return BigInt(words[MEDELEG]);
    case CSR.mideleg:
      return BigInt(words[MIDELEG]);
    case CSR.scounteren:
      return BigInt(words[SCOUNTEREN] >>> 0);
    case CSR.mcounteren:
      return BigInt(words[MCOUNTEREN] >>> 0);
    case CSR.menvcfg:
      return words[SSTC_ENABLED] ? TOP_BIT : 0n;
    case CSR.stimecmp:
      return around.supervisorCompare();
    case CSR.time:
      return around.time();
    case CSR.cycle:
    case CSR.mcycle:
      return counterOf(words, CYCLE_LEAD, around);
    case CSR.instret:
    case CSR.minstret:
      return counterOf(words, INSTRET_LEAD, around);
    case CSR.pmpcfg0:
    case CSR.pmpcfg2:
      return doublewordAt(words, PMP_CONFIGURATION + number - CSR.pmpcfg0);
    case CSR.misa:
      return ISA;
    case CSR.mhartid:
      return BigInt(around.id());
    case CSR.senvcfg:
    case CSR.mcountinhibit:
    case CSR.tselect:
    case CSR.tdata1:
    case CSR.tdata2:
    case CSR.tdata3:
    case CSR.mvendorid:
    case CSR.marchid:
    case CSR.mimpid:
    case CSR.mconfigptr:
      return 0n;
    default:
      if (isPmpAddress(number)) return BigInt(words[PMP_ADDRESSES + number - CSR.pmpaddr0] >>> 0);
      return isUnusedCounter(number) ? 0n : undefined;
  }
}

function writeStatus(hart: Hart, mask: number, value: number): void {
  const { words } = hart;
  const changed = (words[STATUS] ^ value) & mask & ((value & STATUS_MPP) === RESERVED_MPP ? ~STATUS_MPP : -1);
  words[STATUS] ^= changed;
  if (changed & (STATUS_MPP | STATUS_MPRV | STATUS_SUM | STATUS_MXR)) hart.mmu.paging.modeChanged();
  hart.noteEnabled();
}

/** For the bits that decide which interrupt is due. */
function writeInterruptBits(hart: Hart, word: number, mask: number, value: number): void {
  hart.words[word] ^= (hart.words[word] ^ value) & mask;
  hart.requestAttention();
}

/** As in QEMU, a change flushes the TLB, though the manual leaves that to `sfence.vma`. */
function writeSatp(hart: Hart, value: bigint): void {
  const { words } = hart;
  const mode = halfOf(value, 1) >>> SATP_MODE_SHIFT;
  if (mode !== SATP_BARE && mode !== SATP_SV39) return;
  const old = doublewordAt(words, SATP);
  if (value !== old) {
    setDoubleword(words, SATP, value);
    hart.mmu.paging.flush();
    hart.mmu.paging.modeChanged();
  }
  hart.host.controlRegisterWritten("satp", old, value);
}

function writePmp({ words, mmu }: Hart, number: number, value: bigint): void {
  if (isPmpAddress(number)) setPmpAddress(words, number - CSR.pmpaddr0, halfOf(value, 0));
  else
    for (let byte = 0; byte < 8; byte++)
      setPmpConfiguration(
        words,
        (number - CSR.pmpcfg0) * 4 + byte,
        Number(BigInt.asUintN(8, value >> BigInt(8 * byte))),
      );
  mmu.paging.protectionChanged();
}

/** For a register that exists. What it cannot hold is ignored. */
export function writeCsr(hart: Hart, number: number, value: bigint): void {
  const { words, host } = hart;
  const low = halfOf(value, 0);
  switch (number) {
    case CSR.satp:
      writeSatp(hart, value);
      break;
    case CSR.sstatus:
    case CSR.mstatus:
      writeStatus(hart, number === CSR.sstatus ? SUPERVISOR_STATUS : MACHINE_STATUS, low);
      break;
    case CSR.stvec:
    case CSR.mtvec:
      if ((low & RESERVED_VECTOR_MODE) === 0) setDoubleword(words, DOUBLEWORDS[number] as number, value);
      break;
    case CSR.sepc:
    case CSR.mepc:
      setDoubleword(words, DOUBLEWORDS[number] as number, value & ~1n);
      break;
    case CSR.sie:
    case CSR.mie:
      writeInterruptBits(hart, MIE, number === CSR.sie ? words[MIDELEG] : ALL_INTERRUPTS, low);
      break;
    case CSR.sip:
      writeInterruptBits(hart, MIP, words[MIDELEG] & (1 << SUPERVISOR_SOFTWARE), low);
      break;
    case CSR.mip:
      writeInterruptBits(hart, MIP, SUPERVISOR_INTERRUPTS & ~(words[SSTC_ENABLED] << SUPERVISOR_TIMER), low);
      break;
    case CSR.mideleg:
      writeInterruptBits(hart, MIDELEG, SUPERVISOR_INTERRUPTS, low);
      break;
    case CSR.menvcfg:
      writeInterruptBits(hart, SSTC_ENABLED, 1, value & TOP_BIT ? 1 : 0);
      break;
    case CSR.medeleg:
      words[MEDELEG] = low & DELEGABLE_EXCEPTIONS;
      break;
    case CSR.scounteren:
    case CSR.mcounteren:
      words[number === CSR.scounteren ? SCOUNTEREN : MCOUNTEREN] = low;
      break;
    case CSR.stimecmp:
      host.setSupervisorCompare(value);
      break;
    case CSR.mcycle:
    case CSR.minstret:
      setDoubleword(words, number === CSR.mcycle ? CYCLE_LEAD : INSTRET_LEAD, value - BigInt(host.step() + 1));
      break;
    default: {
      const plain = DOUBLEWORDS[number];
      if (plain !== undefined) setDoubleword(words, plain, value);
      else if (number === CSR.pmpcfg0 || number === CSR.pmpcfg2 || isPmpAddress(number)) writePmp(hart, number, value);
    }
  }
}
