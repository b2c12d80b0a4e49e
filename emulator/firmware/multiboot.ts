// Starts a kernel as a Multiboot loader does (Multiboot Specification 0.6.96).

import { type PhysicalAddress, RAM_SIZE, type u8, type u32, type VirtualAddress } from "../types.js";
import { biosMemory } from "./bios.js";
import type { BootState } from "./boot-state.js";
import {
  ascii,
  BIOS_BASE,
  BOOT_GDT,
  EXTENDED_BIOS_DATA_AREA,
  HIGH_MEMORY,
  hex,
  KB,
  le32,
  MULTIBOOT_INFO,
  VIDEO_MEMORY,
} from "./layout.js";

export interface KernelSegment {
  physicalAddress: PhysicalAddress;
  /** Where the segment is linked. An entry point within it is moved to the matching physical address. */
  virtualAddress?: VirtualAddress;
  bytes: Uint8Array;
  memorySize: number;
}

export interface MultibootKernel {
  entry: u32;
  segments: KernelSegment[];
}

const HEADER_MAGIC = 0x1badb002;
const HEADER_SIZE = 12;
const HEADER_SEARCH_LIMIT = 8192;
const LOADER_MAGIC = 0x2badb002;

const INFO_FLAGS = 0;
const INFO_MEMORY_SIZES = 4;
const INFO_BOOT_DEVICE = 12;
const INFO_COMMAND_LINE = 16;
const INFO_MEMORY_MAP = 44;
const INFO_LOADER_NAME = 64;
const INFO_SIZE = 128;
const HAS_MEMORY_SIZES = 1 << 0;
const HAS_BOOT_DEVICE = 1 << 1;
const HAS_COMMAND_LINE = 1 << 2;
const HAS_MODULES = 1 << 3;
const HAS_MEMORY_MAP = 1 << 6;
const HAS_LOADER_NAME = 1 << 9;
const FIRST_PARTITION_OF_FIRST_DISK = 0x8000ffff;
const MAP_ENTRY_SIZE = 20;
const AVAILABLE = 1;
const RESERVED = 2;

const MEMORY_MAP = [
  { start: 0, end: EXTENDED_BIOS_DATA_AREA, type: AVAILABLE },
  { start: EXTENDED_BIOS_DATA_AREA, end: VIDEO_MEMORY, type: RESERVED },
  { start: BIOS_BASE, end: HIGH_MEMORY, type: RESERVED },
  { start: HIGH_MEMORY, end: RAM_SIZE, type: AVAILABLE },
];

const NULL_DESCRIPTOR = [0, 0];
const FLAT_CODE_DESCRIPTOR = [0x0000ffff, 0x00cf9a00];
const FLAT_DATA_DESCRIPTOR = [0x0000ffff, 0x00cf9300];

export function hasMultibootHeader(file: Uint8Array): boolean {
  const view = new DataView(file.buffer, file.byteOffset, Math.min(file.length, HEADER_SEARCH_LIMIT));
  for (let at = 0; at + HEADER_SIZE <= view.byteLength; at += 4) {
    const [magic, flags, checksum] = [0, 4, 8].map((field) => view.getUint32(at + field, true));
    if (magic === HEADER_MAGIC && (magic + flags + checksum) >>> 0 === 0) return true;
  }
  return false;
}

/** The information structure, followed by the map and the strings that it points to. */
function bootInformation(): Uint8Array {
  const info: u8[] = new Array(INFO_SIZE).fill(0);
  const put = (at: number, ...values: u32[]): unknown => info.splice(at, 4 * values.length, ...values.flatMap(le32));
  const append = (bytes: u8[]): PhysicalAddress => MULTIBOOT_INFO + info.push(...bytes) - bytes.length;
  const map = MEMORY_MAP.flatMap(({ start, end, type }) => [MAP_ENTRY_SIZE, start, 0, end - start, 0, type]);

  put(
    INFO_FLAGS,
    HAS_MEMORY_SIZES | HAS_BOOT_DEVICE | HAS_COMMAND_LINE | HAS_MODULES | HAS_MEMORY_MAP | HAS_LOADER_NAME,
  );
  put(INFO_MEMORY_SIZES, EXTENDED_BIOS_DATA_AREA / KB, (RAM_SIZE - HIGH_MEMORY) / KB);
  put(INFO_BOOT_DEVICE, FIRST_PARTITION_OF_FIRST_DISK);
  put(INFO_MEMORY_MAP, 4 * map.length, append(map.flatMap(le32)));
  put(INFO_COMMAND_LINE, append(ascii("kernel\0")));
  put(INFO_LOADER_NAME, append(ascii("faultline\0")));
  return Uint8Array.from(info);
}

function checkSegment({ physicalAddress: start, bytes, memorySize }: KernelSegment): void {
  if (bytes.length > memorySize) {
    throw new Error(`the kernel's segment at ${hex(start)} has more bytes in the file than in memory`);
  }
  if (!(start >= 0 && start + memorySize <= RAM_SIZE)) {
    throw new Error(
      `the kernel's segment at physical ${hex(start)}-${hex(start + memorySize)} lies outside RAM, which ends at ` +
        `${hex(RAM_SIZE)}: check the load addresses (AT) in the linker script`,
    );
  }
}

function physicalEntry(entry: u32, segments: KernelSegment[]): PhysicalAddress {
  for (const { virtualAddress, physicalAddress, bytes } of segments) {
    if (virtualAddress === undefined) continue;
    const offset = entry - virtualAddress;
    if (offset >= 0 && offset < bytes.length) return physicalAddress + offset;
  }
  return entry;
}

export function bootMultiboot(kernel: MultibootKernel, cpus: number): BootState {
  const loadable = kernel.segments.filter(({ bytes, memorySize }) => bytes.length > 0 || memorySize > 0);
  // As on a PC, a segment that is loaded where there is no RAM is lost, and the rest of the kernel runs without it.
  const inRam = loadable.filter(({ physicalAddress }) => physicalAddress < RAM_SIZE);
  const segments = inRam.length > 0 ? inRam : loadable;
  if (segments.length === 0) throw new Error("the kernel has no segment to load");
  segments.forEach(checkSegment);
  const gdt = Uint8Array.from([NULL_DESCRIPTOR, FLAT_CODE_DESCRIPTOR, FLAT_DATA_DESCRIPTOR].flat().flatMap(le32));
  const firmware = [
    ...biosMemory(cpus),
    { address: BOOT_GDT, bytes: gdt },
    { address: MULTIBOOT_INFO, bytes: bootInformation() },
  ];
  for (const { physicalAddress: start, memorySize } of segments) {
    const covered = firmware.find(
      ({ address, bytes }) => address < start + memorySize && start < address + bytes.length,
    );
    if (covered) {
      throw new Error(
        `the kernel's segment at physical ${hex(start)} covers the firmware's data at ${hex(covered.address)}: ` +
          `load it at ${hex(HIGH_MEMORY)} or above`,
      );
    }
  }
  return {
    memory: [...firmware, ...segments.map(({ physicalAddress, bytes }) => ({ address: physicalAddress, bytes }))],
    entry: {
      mode: "protected",
      eip: physicalEntry(kernel.entry, segments),
      eax: LOADER_MAGIC,
      ebx: MULTIBOOT_INFO,
      gdt: { base: BOOT_GDT, limit: gdt.length - 1 },
    },
  };
}
