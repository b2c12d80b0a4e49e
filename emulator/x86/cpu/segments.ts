/** Descriptors, and loading them into segment registers. */
import type { i32, u16, VirtualAddress } from "../../core/types.js";
import type { Cpu } from "./cpu.js";
import { Fault, GENERAL_PROTECTION, SEGMENT_NOT_PRESENT, STACK_FAULT } from "./fault.js";
import { AS_SUPERVISOR } from "./mmu.js";
import {
  CPL,
  CS,
  DS,
  ES,
  FS,
  GDT_BASE,
  GDT_LIMIT,
  GS,
  LDTR,
  SEGMENT_ACCESSED,
  SEGMENT_ATTRIBUTES,
  SEGMENT_BASE,
  SEGMENT_CODE,
  SEGMENT_DOWN_CONFORMING,
  SEGMENT_DPL_SHIFT,
  SEGMENT_GRANULAR,
  SEGMENT_LIMIT,
  SEGMENT_NOT_SYSTEM,
  SEGMENT_PLAIN_DATA,
  SEGMENT_PRESENT,
  SEGMENT_READ_WRITE,
  SELECTOR,
  SS,
  USER_RING,
} from "./registers.js";

export const RPL_MASK = 3;
export const SELECTOR_IN_LDT = 4;
export const ATTRIBUTE_MASK = 0x00f0ff00;

/** Types of system descriptor. The 32-bit form of a TSS or gate has TYPE_32_BIT added. */
export const TYPE_TSS = 1;
export const TYPE_LDT = 2;
export const TYPE_BUSY_TSS = 3;
export const TYPE_CALL_GATE = 4;
export const TYPE_TASK_GATE = 5;
export const TYPE_INTERRUPT_GATE = 6;
export const TYPE_TRAP_GATE = 7;
export const TYPE_32_BIT = 8;
export const TSS_BUSY = 1 << 9;

export class Descriptor {
  constructor(
    readonly address: VirtualAddress,
    readonly low: i32,
    readonly high: i32,
  ) {}

  static at(cpu: Cpu, address: VirtualAddress): Descriptor {
    const low = cpu.mmu.read(address | 0, 4, AS_SUPERVISOR);
    return new Descriptor(address | 0, low, cpu.mmu.read((address + 4) | 0, 4, AS_SUPERVISOR));
  }

  get base(): i32 {
    return (this.low >>> 16) | ((this.high & 0xff) << 16) | (this.high & 0xff000000);
  }

  get limit(): i32 {
    const limit = (this.low & 0xffff) | (this.high & 0xf0000);
    return this.high & SEGMENT_GRANULAR ? (limit << 12) | 0xfff : limit;
  }

  get dpl(): number {
    return (this.high >> SEGMENT_DPL_SHIFT) & 3;
  }

  get present(): boolean {
    return (this.high & SEGMENT_PRESENT) !== 0;
  }

  /** One of the TYPE_ values, or -1 for a code or data segment. */
  get systemType(): number {
    return this.high & SEGMENT_NOT_SYSTEM ? -1 : (this.high >> 8) & 15;
  }

  get isCode(): boolean {
    return this.systemType < 0 && (this.high & SEGMENT_CODE) !== 0;
  }

  get isConforming(): boolean {
    return this.isCode && (this.high & SEGMENT_DOWN_CONFORMING) !== 0;
  }

  get isReadable(): boolean {
    return this.systemType < 0 && (!this.isCode || (this.high & SEGMENT_READ_WRITE) !== 0);
  }

  get isWritable(): boolean {
    return this.systemType < 0 && !this.isCode && (this.high & SEGMENT_READ_WRITE) !== 0;
  }

  get gateSelector(): u16 {
    return this.low >>> 16;
  }

  get gateSize(): 2 | 4 {
    return this.systemType & TYPE_32_BIT ? 4 : 2;
  }

  get gateOffset(): i32 {
    return (this.low & 0xffff) | (this.gateSize === 4 ? this.high & 0xffff0000 : 0);
  }

  /** Sets bits in the descriptor's access byte, in its table. */
  setInTable(cpu: Cpu, bits: number): void {
    if ((this.high & bits) !== bits) cpu.mmu.write((this.address + 5) | 0, 1, (this.high | bits) >> 8, AS_SUPERVISOR);
  }

  clearInTable(cpu: Cpu, bits: number): void {
    cpu.mmu.write((this.address + 5) | 0, 1, (this.high & ~bits) >> 8, AS_SUPERVISOR);
  }
}

export function isNull(selector: u16): boolean {
  return (selector & ~RPL_MASK) === 0;
}

export function selectorFault(vector: number, selector: u16, problem: string): Fault {
  return new Fault(vector, selector & ~RPL_MASK, `selector 0x${selector.toString(16)} ${problem}`);
}

/** The descriptor that a selector names, or undefined if it is null or outside its table. */
export function findDescriptor(cpu: Cpu, selector: u16): Descriptor | undefined {
  const { words } = cpu;
  const local = (selector & SELECTOR_IN_LDT) !== 0;
  if (isNull(selector) || (local && (words[SEGMENT_ATTRIBUTES + LDTR] & SEGMENT_PRESENT) === 0)) return undefined;
  if ((selector | 7) > words[local ? SEGMENT_LIMIT + LDTR : GDT_LIMIT] >>> 0) return undefined;
  return Descriptor.at(cpu, words[local ? SEGMENT_BASE + LDTR : GDT_BASE] + (selector & ~7));
}

export function requireDescriptor(cpu: Cpu, selector: u16, vector = GENERAL_PROTECTION): Descriptor {
  const descriptor = findDescriptor(cpu, selector);
  if (descriptor) return descriptor;
  throw selectorFault(vector, selector, isNull(selector) ? "is null" : "is outside its descriptor table");
}

export function requirePresent(descriptor: Descriptor, selector: u16, vector = SEGMENT_NOT_PRESENT): void {
  if (!descriptor.present) throw selectorFault(vector, selector, "names a segment that is not present");
}

/** The LDT or TSS, of 16 or 32 bits, that a selector names in the GDT. */
export function systemDescriptor(
  cpu: Cpu,
  selector: u16,
  type: number,
  what: string,
  vector = GENERAL_PROTECTION,
  absentVector = SEGMENT_NOT_PRESENT,
): Descriptor {
  const descriptor = selector & SELECTOR_IN_LDT ? undefined : requireDescriptor(cpu, selector, vector);
  const eitherSize = type === TYPE_LDT ? 0 : TYPE_32_BIT;
  if (!descriptor || (descriptor.systemType & ~eitherSize) !== type) {
    throw selectorFault(vector, selector, `is not ${what} in the GDT`);
  }
  requirePresent(descriptor, selector, absentVector);
  return descriptor;
}

/** Loads a segment register with no checks. The caller refreshes the CPU's mode. */
export function setSegment(
  words: Int32Array,
  segment: number,
  selector: u16,
  descriptor: Descriptor | undefined,
): void {
  words[SELECTOR + segment] = selector;
  words[SEGMENT_BASE + segment] = descriptor?.base ?? 0;
  words[SEGMENT_LIMIT + segment] = descriptor?.limit ?? 0;
  words[SEGMENT_ATTRIBUTES + segment] = (descriptor?.high ?? 0) & ATTRIBUTE_MASK;
}

/** In real mode a load changes only the base: limit and attributes stay as they were. */
export function setRealSegment(words: Int32Array, segment: number, selector: u16): void {
  words[SELECTOR + segment] = selector;
  words[SEGMENT_BASE + segment] = selector << 4;
}

export function setVirtual8086Segment(words: Int32Array, segment: number, selector: u16): void {
  setRealSegment(words, segment, selector);
  words[SEGMENT_LIMIT + segment] = 0xffff;
  words[SEGMENT_ATTRIBUTES + segment] =
    SEGMENT_PLAIN_DATA | SEGMENT_NOT_SYSTEM | SEGMENT_ACCESSED | (USER_RING << SEGMENT_DPL_SHIFT);
}

/** The descriptor of a stack for privilege level `ring`, checked and marked as accessed. */
export function stackDescriptor(cpu: Cpu, selector: u16, ring: number, vector = GENERAL_PROTECTION): Descriptor {
  const descriptor = requireDescriptor(cpu, selector, vector);
  if ((selector & RPL_MASK) !== ring || descriptor.dpl !== ring || !descriptor.isWritable) {
    throw selectorFault(vector, selector, `is not a writable data segment of ring ${ring}`);
  }
  requirePresent(descriptor, selector, STACK_FAULT);
  descriptor.setInTable(cpu, SEGMENT_ACCESSED);
  return descriptor;
}

export function dataDescriptor(cpu: Cpu, selector: u16, vector = GENERAL_PROTECTION): Descriptor | undefined {
  if (isNull(selector)) return undefined;
  const descriptor = requireDescriptor(cpu, selector, vector);
  if (!descriptor.isReadable) throw selectorFault(vector, selector, "is not a readable segment");
  if (!descriptor.isConforming && descriptor.dpl < Math.max(cpu.words[CPL], selector & RPL_MASK)) {
    throw selectorFault(vector, selector, "names a more privileged segment");
  }
  requirePresent(descriptor, selector);
  descriptor.setInTable(cpu, SEGMENT_ACCESSED);
  return descriptor;
}

/** Loads any segment register but CS, as `mov` does. */
export function loadSegment(cpu: Cpu, segment: number, selector: u16): void {
  if (!cpu.usesDescriptors) setRealSegment(cpu.words, segment, selector);
  else if (segment === SS) setSegment(cpu.words, SS, selector, stackDescriptor(cpu, selector, cpu.words[CPL]));
  else setSegment(cpu.words, segment, selector, dataDescriptor(cpu, selector));
  cpu.refreshMode();
}

/** Continues at `eip` in a checked code segment, at privilege level `ring`. */
export function enterCode(cpu: Cpu, selector: u16, descriptor: Descriptor, ring: number): void {
  setSegment(cpu.words, CS, (selector & ~RPL_MASK) | ring, descriptor);
  cpu.words[CPL] = ring;
  cpu.refreshMode();
}

/** After a return to an outer ring, nulls the data segments that the new ring may not use. */
export function dropPrivilegedSegments(cpu: Cpu): void {
  const conforming = SEGMENT_CODE | SEGMENT_DOWN_CONFORMING;
  for (const segment of [ES, DS, FS, GS]) {
    const attributes = cpu.words[SEGMENT_ATTRIBUTES + segment];
    if ((attributes & conforming) !== conforming && ((attributes >> SEGMENT_DPL_SHIFT) & 3) < cpu.words[CPL]) {
      setSegment(cpu.words, segment, 0, undefined);
    }
  }
  cpu.refreshMode();
}
