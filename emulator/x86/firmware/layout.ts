// Where the firmware puts things in the first megabyte, and a way to write them down.

import type { u8, u16, u32 } from "../../core/types.js";

export const KB = 1024;
export const BIOS_DATA_AREA = 0x400;
export const BOOT_SECTOR_ADDRESS = 0x7c00;
/** Where QEMU's loader puts it, too. */
export const MULTIBOOT_INFO = 0x9500;
export const EXTENDED_BIOS_DATA_AREA = 0x9fc00;
export const VIDEO_MEMORY = 0xa0000;
export const BIOS_SEGMENT = 0xf000;
export const BIOS_BASE = BIOS_SEGMENT << 4;
export const MP_POINTER = BIOS_BASE + 0x5000;
export const BOOT_GDT = BIOS_BASE + 0x6000;
export const SERVICE_STUBS = BIOS_BASE + 0xe000;
export const IRQ_STUBS = BIOS_BASE + 0xe200;
export const RESET_VECTOR = BIOS_BASE + 0xfff0;
export const HIGH_MEMORY = 0x100000;

export function le16(value: u16): u8[] {
  return [value & 0xff, (value >>> 8) & 0xff];
}

export function le32(value: u32): u8[] {
  return [...le16(value), ...le16(value >>> 16)];
}

export function ascii(text: string, length = text.length): u8[] {
  return [...text.padEnd(length)].map((character) => character.charCodeAt(0));
}
