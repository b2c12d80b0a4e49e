// Starts a kernel as a Multiboot loader does (Multiboot Specification 0.6.96).

import { hex } from "../../../base/numbers.js";
import { type PhysicalAddress, RAM_SIZE, type u8, type u32 } from "../../core/types.js";
import { CGA_COLUMNS, CGA_ROWS, CGA_TEXT_BASE } from "../devices/cga.js";
import { biosMemory } from "./bios.js";
import type { BootState } from "./boot-state.js";
import {
  ascii,
  BIOS_BASE,
  BOOT_GDT,
  EXTENDED_BIOS_DATA_AREA,
  HIGH_MEMORY,
  KB,
  le32,
  MULTIBOOT_INFO,
  VIDEO_MEMORY,
} from "./layout.js";
import { type KernelSegment, readMultibootHeader } from "./multiboot-header.js";

export interface MultibootKernel {
  entry: u32;
  segments: KernelSegment[];
  /** The whole image, for what its Multiboot header asks. Without it the loader assumes a header with no flags. */
  file?: Uint8Array;
}

const LOADER_MAGIC = 0x2badb002;

const INFO_FLAGS = 0;
const INFO_MEMORY_SIZES = 4;
const INFO_BOOT_DEVICE = 12;
const INFO_COMMAND_LINE = 16;
const INFO_MEMORY_MAP = 44;
const INFO_LOADER_NAME = 64;
const INFO_FRAMEBUFFER = 88;
const INFO_SIZE = 128;
const HAS_MEMORY_SIZES = 1 << 0;
const HAS_BOOT_DEVICE = 1 << 1;
const HAS_COMMAND_LINE = 1 << 2;
const HAS_MODULES = 1 << 3;
const HAS_MEMORY_MAP = 1 << 6;
const HAS_LOADER_NAME = 1 << 9;
const HAS_FRAMEBUFFER = 1 << 12;
const BITS_PER_CELL = 16;
const FRAMEBUFFER_TEXT = 2;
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

/** The information structure, followed by the map and the strings that it points to. */
function bootInformation(wantsVideo: boolean): Uint8Array {
  const info: u8[] = new Array(INFO_SIZE).fill(0);
  const put = (at: number, ...values: u32[]): unknown => info.splice(at, 4 * values.length, ...values.flatMap(le32));
  const append = (bytes: u8[]): PhysicalAddress => MULTIBOOT_INFO + info.push(...bytes) - bytes.length;
  const map = MEMORY_MAP.flatMap(({ start, end, type }) => [MAP_ENTRY_SIZE, start, 0, end - start, 0, type]);

  const flags = HAS_MEMORY_SIZES | HAS_BOOT_DEVICE | HAS_COMMAND_LINE | HAS_MODULES | HAS_MEMORY_MAP | HAS_LOADER_NAME;
  put(INFO_FLAGS, flags | (wantsVideo ? HAS_FRAMEBUFFER : 0));
  // The mode in a header is only a preference: a loader may stay in text mode, if it says so.
  if (wantsVideo) {
    const pitch = (CGA_COLUMNS * BITS_PER_CELL) / 8;
    put(INFO_FRAMEBUFFER, CGA_TEXT_BASE, 0, pitch, CGA_COLUMNS, CGA_ROWS, BITS_PER_CELL | (FRAMEBUFFER_TEXT << 8));
  }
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
  const header = kernel.file && readMultibootHeader(kernel.file);
  const layout = header?.layout ?? kernel;
  const loadable = layout.segments.filter(({ bytes, memorySize }) => bytes.length > 0 || memorySize > 0);
  // As on a PC, a segment that is loaded where there is no RAM is lost, and the rest of the kernel runs without it.
  const inRam = loadable.filter(({ physicalAddress }) => physicalAddress < RAM_SIZE);
  const segments = inRam.length > 0 ? inRam : loadable;
  if (segments.length === 0) throw new Error("the kernel has no segment to load");
  segments.forEach(checkSegment);
  const gdt = Uint8Array.from([NULL_DESCRIPTOR, FLAT_CODE_DESCRIPTOR, FLAT_DATA_DESCRIPTOR].flat().flatMap(le32));
  const firmware = [
    ...biosMemory(cpus),
    { address: BOOT_GDT, bytes: gdt },
    { address: MULTIBOOT_INFO, bytes: bootInformation(header?.wantsVideo ?? false) },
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
      eip: physicalEntry(layout.entry, segments),
      eax: LOADER_MAGIC,
      ebx: MULTIBOOT_INFO,
      gdt: { base: BOOT_GDT, limit: gdt.length - 1 },
    },
  };
}
