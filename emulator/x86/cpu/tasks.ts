/** Hardware task switches (Intel manual, volume 3, "Task Management"). Kernels use them to survive a double fault. */

import { INSTRUCTION_START } from "../../core/layout.js";
import type { i32, u16, VirtualAddress, Width } from "../../core/types.js";
import type { Cpu } from "./cpu.js";
import { Fault, GENERAL_PROTECTION, INVALID_TSS } from "./fault.js";
import { readEflags, writeEflags } from "./flags.js";
import { AS_SUPERVISOR } from "./mmu.js";
import {
  CPL,
  CR0,
  CR0_PG,
  CR0_TS,
  CS,
  DS,
  EAX,
  EDI,
  EIP,
  ES,
  FS,
  GDT_BASE,
  GS,
  LDTR,
  LOADABLE_FLAGS,
  NT,
  SEGMENT_ACCESSED,
  SEGMENT_ATTRIBUTES,
  SEGMENT_BASE,
  SELECTOR,
  SS,
  TR,
  USER_RING,
  VM,
} from "./registers.js";
import {
  Descriptor,
  dataDescriptor,
  isNull,
  RPL_MASK,
  requireDescriptor,
  requirePresent,
  selectorFault,
  setSegment,
  setVirtual8086Segment,
  stackDescriptor,
  systemDescriptor,
  TSS_BUSY,
  TYPE_32_BIT,
  TYPE_BUSY_TSS,
  TYPE_LDT,
  TYPE_TSS,
} from "./segments.js";

/** A fault met after the switch. It belongs to the new task's first instruction, and nothing is rolled back. */
export class NewTaskFault extends Fault {}

/** A call, which an interrupt is too, links the new task back to the old one. A return follows that link. */
type Linkage = "jump" | "call" | "return";

/** From `ip` on, a TSS has one field of `width` each for EIP, EFLAGS, the registers, the segments and the LDT. */
interface TssLayout {
  width: Width;
  ip: number;
  segments: number;
  minimumLimit: number;
}

const TSS_16: TssLayout = { width: 2, ip: 0x0e, segments: 4, minimumLimit: 0x2b };
const TSS_32: TssLayout = { width: 4, ip: 0x20, segments: 6, minimumLimit: 0x67 };
const TSS_CR3 = 0x1c;
const FIELD_FLAGS = 1;
const FIELD_REGISTERS = 2;
const FIELD_SEGMENTS = 10;

function layoutOf(attributes: number): TssLayout {
  return (attributes >> 8) & TYPE_32_BIT ? TSS_32 : TSS_16;
}

/** Where a switch away from the current task stores its EIP. */
export function savedIpAddress({ words }: Cpu): VirtualAddress {
  return (words[SEGMENT_BASE + TR] + layoutOf(words[SEGMENT_ATTRIBUTES + TR]).ip) >>> 0;
}

function saveTask(cpu: Cpu, flags: i32): void {
  const { words, mmu } = cpu;
  const { width, segments } = layoutOf(words[SEGMENT_ATTRIBUTES + TR]);
  const start = savedIpAddress(cpu) | 0;
  const fields = [words[EIP], flags, ...words.subarray(EAX, EDI + 1), ...words.subarray(SELECTOR, SELECTOR + segments)];
  mmu.checkWrite(start, fields.length * width, AS_SUPERVISOR);
  for (const [field, value] of fields.entries()) {
    mmu.write((start + field * width) | 0, field < FIELD_SEGMENTS ? width : 2, value, AS_SUPERVISOR);
  }
}

/** Loads the descriptors for the selectors that a task switch has put in the segment registers. */
function loadDescriptors(cpu: Cpu): void {
  const { words } = cpu;
  const ldt = words[SELECTOR + LDTR];
  if (!isNull(ldt)) {
    setSegment(words, LDTR, ldt, systemDescriptor(cpu, ldt, TYPE_LDT, "an LDT", INVALID_TSS, INVALID_TSS));
  }
  if (cpu.virtual8086) {
    for (let segment = ES; segment <= GS; segment++) setVirtual8086Segment(words, segment, words[SELECTOR + segment]);
    return;
  }
  const ring = words[CPL];
  const [cs, ss] = [words[SELECTOR + CS], words[SELECTOR + SS]];
  setSegment(words, SS, ss, stackDescriptor(cpu, ss, ring, INVALID_TSS));
  const code = requireDescriptor(cpu, cs, INVALID_TSS);
  if (!code.isCode || (code.isConforming ? code.dpl > ring : code.dpl !== ring)) {
    throw selectorFault(INVALID_TSS, cs, `in the TSS is not a code segment of ring ${ring}`);
  }
  requirePresent(code, cs);
  code.setInTable(cpu, SEGMENT_ACCESSED);
  setSegment(words, CS, cs, code);
  for (const segment of [ES, DS, FS, GS]) {
    const selector = words[SELECTOR + segment];
    setSegment(words, segment, selector, dataDescriptor(cpu, selector, INVALID_TSS));
  }
}

/** `resume` is RF if the old task is to retry a faulting instruction. An `errorCode` goes on the new task's stack. */
export function switchTask(cpu: Cpu, selector: u16, linkage: Linkage, resume = 0, errorCode?: number): void {
  const { words, mmu } = cpu;
  const tss =
    linkage === "return"
      ? systemDescriptor(cpu, selector, TYPE_BUSY_TSS, "a busy TSS", INVALID_TSS)
      : systemDescriptor(cpu, selector, TYPE_TSS, "an available TSS", GENERAL_PROTECTION);
  const { width, ip, segments, minimumLimit } = layoutOf(tss.high);
  if (tss.limit >>> 0 < minimumLimit) throw selectorFault(INVALID_TSS, selector, "names a TSS that is too short");
  const read = (offset: number, size: Width): i32 => mmu.read((tss.base + offset) | 0, size, AS_SUPERVISOR);
  const fields = Array.from({ length: FIELD_SEGMENTS + segments + 1 }, (_, field) =>
    read(ip + field * width, field < FIELD_SEGMENTS ? width : 2),
  );
  const root = width === 4 && words[CR0] & CR0_PG ? read(TSS_CR3, 4) : undefined;

  saveTask(cpu, (readEflags(words) | resume) & (linkage === "return" ? ~NT : -1));
  if (linkage === "call") mmu.write(tss.base, 2, words[SELECTOR + TR], AS_SUPERVISOR);
  else Descriptor.at(cpu, words[GDT_BASE] + (words[SELECTOR + TR] & ~7)).clearInTable(cpu, TSS_BUSY);
  tss.setInTable(cpu, TSS_BUSY);

  setSegment(words, TR, selector, tss);
  if ((words[CR0] & CR0_TS) === 0) cpu.setControlRegister(0, words[CR0] | CR0_TS);
  if (root !== undefined) {
    cpu.setControlRegister(3, root);
    mmu.paging.flush(false);
  }
  words[EIP] = fields[0];
  writeEflags(words, LOADABLE_FLAGS, fields[FIELD_FLAGS] | (linkage === "call" ? NT : 0));
  // The manual leaves the upper halves open after a 16-bit TSS. Processors set them to ones.
  for (let register = EAX; register <= EDI; register++) {
    words[register] = fields[FIELD_REGISTERS + register] | (width === 2 ? ~0xffff : 0);
  }
  for (let segment = ES; segment <= GS; segment++) {
    setSegment(words, segment, segment < segments ? fields[FIELD_SEGMENTS + segment] : 0, undefined);
  }
  setSegment(words, LDTR, fields[FIELD_SEGMENTS + segments], undefined);
  words[CPL] = fields[FIELD_FLAGS] & VM ? USER_RING : words[SELECTOR + CS] & RPL_MASK;
  cpu.requestAttention();
  try {
    loadDescriptors(cpu);
    cpu.refreshMode();
    if (errorCode !== undefined) cpu.push(errorCode, width);
  } catch (error) {
    cpu.refreshMode();
    if (!(error instanceof Fault)) throw error;
    words[INSTRUCTION_START] = words[EIP];
    throw new NewTaskFault(error.vector, error.errorCode, error.reason, error.address);
  }
}

/** `iret` with NT set. */
export function returnToLinkedTask(cpu: Cpu): void {
  switchTask(cpu, cpu.mmu.read(cpu.words[SEGMENT_BASE + TR], 2, AS_SUPERVISOR), "return");
}
