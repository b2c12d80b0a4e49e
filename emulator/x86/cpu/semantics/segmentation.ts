/** Instructions that load, store and inspect segment registers and descriptor tables. */
import type { u16 } from "../../../core/types.js";
import type { Cpu } from "../cpu.js";
import { invalidOpcode } from "../fault.js";
import { setFlags } from "../flags.js";
import type { Execute, Operand } from "../instruction.js";
import { CPL, GDT_BASE, GDT_LIMIT, IDT_BASE, IDT_LIMIT, LDTR, SELECTOR, SS, TR, ZF } from "../registers.js";
import {
  ATTRIBUTE_MASK,
  type Descriptor,
  findDescriptor,
  isNull,
  loadSegment,
  RPL_MASK,
  setSegment,
  systemDescriptor,
  TSS_BUSY,
  TYPE_32_BIT,
  TYPE_BUSY_TSS,
  TYPE_CALL_GATE,
  TYPE_LDT,
  TYPE_TASK_GATE,
  TYPE_TSS,
} from "../segments.js";
import { readFarPointer } from "./control.js";
import { holdOffInterrupts } from "./moves.js";

const TYPES_WITH_A_LIMIT = [TYPE_LDT, TYPE_TSS, TYPE_BUSY_TSS, TYPE_TSS | TYPE_32_BIT, TYPE_BUSY_TSS | TYPE_32_BIT];
const TYPES_WITH_RIGHTS = [...TYPES_WITH_A_LIMIT, TYPE_CALL_GATE, TYPE_CALL_GATE | TYPE_32_BIT, TYPE_TASK_GATE];
const BASE_MASK_16 = 0xffffff;

function requireProtectedMode(cpu: Cpu): void {
  if (!cpu.usesDescriptors) throw invalidOpcode("the instruction needs protected mode");
}

function load(cpu: Cpu, segment: number, selector: u16): void {
  loadSegment(cpu, segment, selector);
  if (segment === SS) holdOffInterrupts(cpu);
}

function loadTable(baseWord: number, limitWord: number): Execute {
  return (cpu, { a, size }) => {
    cpu.requireRingZero();
    const limit = cpu.load(a.segment, cpu.offsetOf(a), 2);
    cpu.words[baseWord] =
      cpu.load(a.segment, (cpu.offsetOf(a) + 2) & a.addressMask, 4) & (size === 2 ? BASE_MASK_16 : -1);
    cpu.words[limitWord] = limit;
  };
}

function storeTable(baseWord: number, limitWord: number): Execute {
  return (cpu, { a }) => {
    cpu.checkStore(a.segment, cpu.offsetOf(a), 6);
    cpu.store(a.segment, cpu.offsetOf(a), 2, cpu.words[limitWord]);
    cpu.store(a.segment, (cpu.offsetOf(a) + 2) & a.addressMask, 4, cpu.words[baseWord]);
  };
}

function storeSelector(segment: number): Execute {
  return (cpu, { a }) => {
    requireProtectedMode(cpu);
    cpu.write(a, cpu.words[SELECTOR + segment]);
  };
}

/** The descriptor that `operand` selects, if this ring may see it and it passes `test`. ZF says whether it did. */
function probe(cpu: Cpu, operand: Operand, test: (descriptor: Descriptor) => boolean): Descriptor | undefined {
  requireProtectedMode(cpu);
  const selector = cpu.read(operand);
  const found = findDescriptor(cpu, selector);
  const visible = found && (found.isConforming || found.dpl >= Math.max(cpu.words[CPL], selector & RPL_MASK));
  const descriptor = visible && test(found) ? found : undefined;
  setFlags(cpu.words, ZF, descriptor ? ZF : 0);
  return descriptor;
}

export const segmentation = {
  movSegment: (cpu, { a, b }) => load(cpu, a.register, cpu.read(b)),
  popSegment: (cpu, { a, size }) => load(cpu, a.register, cpu.pop(size) & 0xffff),
  loadFarPointer(cpu, { a, b, c }) {
    const [offset, selector] = readFarPointer(cpu, b);
    loadSegment(cpu, c.register, selector);
    cpu.write(a, offset);
  },
  lgdt: loadTable(GDT_BASE, GDT_LIMIT),
  lidt: loadTable(IDT_BASE, IDT_LIMIT),
  sgdt: storeTable(GDT_BASE, GDT_LIMIT),
  sidt: storeTable(IDT_BASE, IDT_LIMIT),
  sldt: storeSelector(LDTR),
  str: storeSelector(TR),
  lldt(cpu, { a }) {
    requireProtectedMode(cpu);
    cpu.requireRingZero();
    const selector = cpu.read(a);
    setSegment(
      cpu.words,
      LDTR,
      selector,
      isNull(selector) ? undefined : systemDescriptor(cpu, selector, TYPE_LDT, "an LDT"),
    );
  },
  ltr(cpu, { a }) {
    requireProtectedMode(cpu);
    cpu.requireRingZero();
    const selector = cpu.read(a);
    const tss = systemDescriptor(cpu, selector, TYPE_TSS, "an available TSS");
    tss.setInTable(cpu, TSS_BUSY);
    setSegment(cpu.words, TR, selector, tss);
  },
  lar(cpu, { a, b }) {
    const found = probe(cpu, b, ({ systemType }) => systemType < 0 || TYPES_WITH_RIGHTS.includes(systemType));
    if (found) cpu.write(a, found.high & ATTRIBUTE_MASK);
  },
  lsl(cpu, { a, b }) {
    const found = probe(cpu, b, ({ systemType }) => systemType < 0 || TYPES_WITH_A_LIMIT.includes(systemType));
    if (found) cpu.write(a, found.limit);
  },
  verr(cpu, { a }) {
    probe(cpu, a, (descriptor) => descriptor.isReadable);
  },
  verw(cpu, { a }) {
    probe(cpu, a, (descriptor) => descriptor.isWritable);
  },
  arpl(cpu, { a, b }) {
    requireProtectedMode(cpu);
    const selector = cpu.read(a);
    const rpl = cpu.read(b) & RPL_MASK;
    const raises = (selector & RPL_MASK) < rpl;
    if (raises) cpu.write(a, (selector & ~RPL_MASK) | rpl);
    setFlags(cpu.words, ZF, raises ? ZF : 0);
  },
} satisfies Record<string, Execute>;
