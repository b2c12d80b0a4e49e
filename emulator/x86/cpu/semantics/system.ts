/** Control registers, the TLB, halting, identification, and what becomes of bad encodings. */

import { INSTRUCTION_START } from "../../../core/layout.js";
import { type i32, Unsupported } from "../../../core/types.js";
import { LAPIC_BASE } from "../../devices/board.js";
import { biosServiceAt } from "../../firmware/index.js";
import type { Cpu } from "../cpu.js";
import { generalProtection, invalidOpcode } from "../fault.js";
import { writeEflags } from "../flags.js";
import type { Execute } from "../instruction.js";
import {
  CPL,
  CR0,
  CR0_AM,
  CR0_CD,
  CR0_EM,
  CR0_ET,
  CR0_MP,
  CR0_NE,
  CR0_NW,
  CR0_PE,
  CR0_PG,
  CR0_TS,
  CR0_WP,
  CR4,
  CR4_PAE,
  CR4_PGE,
  CR4_PSE,
  CR4_TSD,
  CS,
  DR0,
  DR6,
  DR7,
  EAX,
  EBX,
  ECX,
  EDX,
  IF,
  RUN_HALTED,
  RUN_STATE,
  SEGMENT_BASE,
  SYSTEM_FLAGS,
} from "../registers.js";
import { DR6_FIXED, DR7_FIXED } from "../reset.js";
import { checkVirtual8086Privilege, poppableFlags, refuseAlignmentChecks } from "../traps.js";

const MACHINE_STATUS_WORD = CR0_PE | CR0_MP | CR0_EM | CR0_TS;
const CR0_WRITABLE = MACHINE_STATUS_WORD | CR0_NE | CR0_WP | CR0_AM | CR0_NW | CR0_CD | CR0_PG;
/** Besides those we model: DE, MCE, PCE, OSFXSR and OSXMMEXCPT, which matter only to features that stop the run. */
const CR4_ACCEPTED = CR4_TSD | CR4_PSE | CR4_PGE | 0x748;
const CR4_DEFINED = 0x7ff;
const DR7_ENABLES = 0x20ff;

const MSR_APIC_BASE = 0x1b;
const APIC_BASE_BOOT_CPU = 1 << 8;
const APIC_BASE_ENABLED = 1 << 11;

/** "GenuineIntel", family 6, model 1: a Pentium Pro. */
const VENDOR = [0x756e6547, 0x49656e69, 0x6c65746e];
const SIGNATURE = 0x611;
/** FPU, PSE, TSC, MSR, CX8, APIC, PGE and CMOV. */
const FEATURES = 0xa339;

function writeCr0(cpu: Cpu, value: i32): void {
  if (value & CR0_PG && (value & CR0_PE) === 0) throw generalProtection(0, "paging needs protected mode");
  if (value & CR0_NW && (value & CR0_CD) === 0) throw generalProtection(0, "CR0.NW needs CR0.CD");
  const changed = value ^ cpu.words[CR0];
  cpu.setControlRegister(0, (value & CR0_WRITABLE) | CR0_ET);
  if (changed & CR0_PG) cpu.mmu.paging.flush(true);
  else if (changed & CR0_WP) cpu.mmu.fastTlb.forgetWrites();
  cpu.refreshMode();
}

function writeCr4(cpu: Cpu, value: i32): void {
  if (value & ~CR4_DEFINED) throw generalProtection(0, "a reserved bit of CR4 is set");
  if (value & ~CR4_ACCEPTED)
    throw new Unsupported(value & CR4_PAE ? "PAE paging" : "virtual interrupts (CR4.VME, CR4.PVI)");
  const changed = value ^ cpu.words[CR4];
  cpu.setControlRegister(4, value);
  if (changed & (CR4_PSE | CR4_PGE)) cpu.mmu.paging.flush(true);
}

function checkControlRegister(cpu: Cpu, register: number): void {
  if (register === 1 || register > 4) throw invalidOpcode(`there is no CR${register}`);
  cpu.requireRingZero();
}

/** DR4 and DR5 are other names for DR6 and DR7. */
function debugWord(register: number): number {
  return DR0 + (register >= 4 ? register | 2 : register);
}

function apicBase(cpu: Cpu): i32 {
  cpu.requireRingZero();
  const register = cpu.words[ECX] >>> 0;
  if (register !== MSR_APIC_BASE) throw new Unsupported(`the model-specific register 0x${register.toString(16)}`);
  return LAPIC_BASE | APIC_BASE_ENABLED | (cpu.host.cpu() === 0 ? APIC_BASE_BOOT_CPU : 0);
}

export const system = {
  readControl(cpu, { a, b }) {
    checkControlRegister(cpu, b.register);
    cpu.write(a, cpu.words[CR0 + b.register]);
  },
  writeControl(cpu, { a, b }) {
    checkControlRegister(cpu, a.register);
    const value = cpu.read(b);
    if (a.register === 0) writeCr0(cpu, value);
    else if (a.register === 4) writeCr4(cpu, value);
    else cpu.setControlRegister(a.register, value);
    if (a.register === 3) cpu.mmu.paging.flush(false);
  },
  readDebug(cpu, { a, b }) {
    cpu.requireRingZero();
    cpu.write(a, cpu.words[debugWord(b.register)]);
  },
  writeDebug(cpu, { a, b }) {
    cpu.requireRingZero();
    const word = debugWord(a.register);
    const value = cpu.read(b);
    if (word === DR7 && value & DR7_ENABLES) throw new Unsupported("hardware breakpoints");
    cpu.words[word] = value | (word === DR6 ? DR6_FIXED : word === DR7 ? DR7_FIXED : 0);
  },
  smsw: (cpu, { a }) => cpu.write(a, cpu.words[CR0]),
  lmsw(cpu, { a }) {
    cpu.requireRingZero();
    // It can enter protected mode, but not leave it.
    writeCr0(cpu, (cpu.words[CR0] & (~MACHINE_STATUS_WORD | CR0_PE)) | (cpu.read(a) & MACHINE_STATUS_WORD));
  },
  clts(cpu) {
    cpu.requireRingZero();
    writeCr0(cpu, cpu.words[CR0] & ~CR0_TS);
  },
  invlpg(cpu, { a }) {
    cpu.requireRingZero();
    cpu.mmu.paging.invalidate(cpu.words[SEGMENT_BASE + a.segment] + cpu.offsetOf(a));
  },
  wbinvd: (cpu) => cpu.requireRingZero(),
  popf(cpu, { size }) {
    checkVirtual8086Privilege(cpu);
    const flags = cpu.pop(size);
    refuseAlignmentChecks(cpu.words, flags, cpu.words[CPL]);
    writeEflags(cpu.words, poppableFlags(cpu.words, size), flags);
    cpu.requestAttention();
  },
  hlt(cpu) {
    cpu.requireRingZero();
    cpu.words[RUN_STATE] = RUN_HALTED;
    cpu.requestAttention();
    if ((cpu.words[SYSTEM_FLAGS] & IF) === 0) cpu.host.froze();
  },
  rdtsc(cpu) {
    if (cpu.words[CR4] & CR4_TSD) cpu.requireRingZero();
    const now = cpu.host.now();
    cpu.words[EAX] = now;
    cpu.words[EDX] = now / 2 ** 32;
  },
  rdmsr(cpu) {
    cpu.words[EAX] = apicBase(cpu);
    cpu.words[EDX] = 0;
  },
  wrmsr(cpu) {
    const changed = (apicBase(cpu) ^ cpu.words[EAX]) & ~APIC_BASE_BOOT_CPU;
    if (changed || cpu.words[EDX]) throw new Unsupported("moving or disabling the local APIC");
  },
  cpuid({ words, host }) {
    const vendor = words[EAX] === 0;
    words[EAX] = vendor ? 1 : SIGNATURE;
    words[EBX] = vendor ? VENDOR[0] : host.cpu() << 24;
    words[EDX] = vendor ? VENDOR[1] : FEATURES;
    words[ECX] = vendor ? VENDOR[2] : 0;
  },

  invalid(cpu) {
    const address = cpu.words[SEGMENT_BASE + CS] + cpu.words[INSTRUCTION_START];
    const service = cpu.protectedMode ? undefined : biosServiceAt(address);
    if (service !== undefined) throw new Unsupported(`the BIOS service int 0x${service.toString(16)}`);
    throw invalidOpcode("the bytes are not an instruction");
  },
  tooLong() {
    throw generalProtection(0, "the instruction is longer than 15 bytes");
  },
  unsupported() {
    throw new Unsupported("an instruction beyond the i686 integer and x87 sets");
  },
} satisfies Record<string, Execute>;
