// The tables that tell a kernel about CPUs and interrupt wiring (Intel MultiProcessor Specification 1.4, chapter 4).

import type { PhysicalAddress, u8 } from "../../core/types.js";
import { IOAPIC_BASE, IOAPIC_ID, IOAPIC_VERSION, pinOfIsaIrq } from "../devices/ioapic.js";
import { BOOT_CPU, LAPIC_BASE, LAPIC_VERSION } from "../devices/lapic.js";
import { CASCADE_IRQ, PIC_INPUTS } from "../devices/pic.js";
import { ascii, le16, le32 } from "./layout.js";

const REVISION = 4;
const POINTER_SIZE = 16;
const POINTER_CHECKSUM_AT = 10;
const HEADER_SIZE = 44;
const HEADER_CHECKSUM_AT = 7;
const ENTRY_PROCESSOR = 0;
const ENTRY_BUS = 1;
const ENTRY_IOAPIC = 2;
const ENTRY_IO_INTERRUPT = 3;
const ENTRY_LOCAL_INTERRUPT = 4;
const ENABLED = 0x01;
const BOOT_PROCESSOR = 0x02;
const SIGNATURE_FAMILY_6 = 0x600;
const FEATURE_FPU = 1 << 0;
const FEATURE_APIC = 1 << 9;
const INTERRUPT_VECTORED = 0;
const INTERRUPT_NMI = 1;
const INTERRUPT_EXTINT = 3;
const CONFORMS_TO_BUS = 0;
const ISA_BUS = 0;
const ALL_LOCAL_APICS = 0xff;

function zeros(count: number): u8[] {
  return new Array(count).fill(0);
}

/** Sets the byte at `at` so that all of them add up to zero. */
function withChecksum(at: number, bytes: u8[]): u8[] {
  return bytes.with(at, -bytes.reduce((sum, value) => sum + value) & 0xff);
}

function processorEntry(cpu: number): u8[] {
  const flags = ENABLED | (cpu === BOOT_CPU ? BOOT_PROCESSOR : 0);
  const identity = [...le32(SIGNATURE_FAMILY_6), ...le32(FEATURE_FPU | FEATURE_APIC)];
  return [ENTRY_PROCESSOR, cpu, LAPIC_VERSION, flags, ...identity, ...zeros(8)];
}

function interruptEntry(entry: u8, type: u8, irq: u8, apic: u8, pin: u8): u8[] {
  return [entry, type, ...le16(CONFORMS_TO_BUS), ISA_BUS, irq, apic, pin];
}

function configurationTable(cpus: number): u8[] {
  const irqs = Array.from({ length: 2 * PIC_INPUTS }, (_, irq) => irq).filter((irq) => irq !== CASCADE_IRQ);
  const entries = [
    ...Array.from({ length: cpus }, (_, cpu) => processorEntry(cpu)),
    [ENTRY_BUS, ISA_BUS, ...ascii("ISA", 6)],
    [ENTRY_IOAPIC, IOAPIC_ID, IOAPIC_VERSION, ENABLED, ...le32(IOAPIC_BASE)],
    ...irqs.map((irq) => interruptEntry(ENTRY_IO_INTERRUPT, INTERRUPT_VECTORED, irq, IOAPIC_ID, pinOfIsaIrq(irq))),
    interruptEntry(ENTRY_LOCAL_INTERRUPT, INTERRUPT_EXTINT, 0, BOOT_CPU, 0),
    interruptEntry(ENTRY_LOCAL_INTERRUPT, INTERRUPT_NMI, 0, ALL_LOCAL_APICS, 1),
  ];
  const body = entries.flat();
  return withChecksum(HEADER_CHECKSUM_AT, [
    ...ascii("PCMP"),
    ...le16(HEADER_SIZE + body.length),
    REVISION,
    0, // checksum
    ...ascii("FAULTLN", 8),
    ...ascii("PC", 12),
    ...zeros(6), // no OEM table
    ...le16(entries.length),
    ...le32(LAPIC_BASE),
    ...zeros(4), // no extended table
    ...body,
  ]);
}

/** The floating pointer, to be placed at `address`, and right after it the table that it points to. */
export function mpTables(address: PhysicalAddress, cpus: number): u8[] {
  const pointer = withChecksum(POINTER_CHECKSUM_AT, [
    ...ascii("_MP_"),
    ...le32(address + POINTER_SIZE),
    1, // length, in units of 16 bytes
    REVISION,
    0, // checksum
    ...zeros(5), // not a default configuration; virtual wire mode
  ]);
  return [...pointer, ...configurationTable(cpus)];
}
