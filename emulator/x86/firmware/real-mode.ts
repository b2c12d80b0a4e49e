// The two ways to start in real mode: a disk's boot sector, and a ROM in place of the BIOS.

import { SECTOR_SIZE } from "../devices/ide-identify.js";
import { biosMemory } from "./bios.js";
import type { BootState } from "./boot-state.js";
import { BIOS_BASE, BIOS_SEGMENT, BOOT_SECTOR_ADDRESS, HIGH_MEMORY, KB, RESET_VECTOR } from "./layout.js";

const BOOT_SIGNATURE = [0x55, 0xaa];
const FIRST_HARD_DISK = 0x80;
/** Free memory below the boot sector, for one that pushes before it sets up a stack. */
const BOOT_STACK = 0x6f00;
const ROM_SIZES = [64 * KB, 128 * KB];

export function bootSector(disk0: Uint8Array, cpus: number): BootState {
  if (disk0.length < SECTOR_SIZE) {
    throw new Error(`the boot disk has ${disk0.length} bytes, less than one ${SECTOR_SIZE}-byte sector`);
  }
  const sector = new Uint8Array(disk0.subarray(0, SECTOR_SIZE));
  if (!sector.subarray(-BOOT_SIGNATURE.length).every((value, index) => value === BOOT_SIGNATURE[index])) {
    throw new Error("the disk is not bootable: its first sector does not end in 0x55 0xAA");
  }
  return {
    memory: [...biosMemory(cpus), { address: BOOT_SECTOR_ADDRESS, bytes: sector }],
    entry: { mode: "real", cs: 0, ip: BOOT_SECTOR_ADDRESS, dx: FIRST_HARD_DISK, sp: BOOT_STACK },
  };
}

/** The ROM ends at 1 MB and is entered at the reset vector. Nothing else is in memory. */
export function bootRom(rom: Uint8Array): BootState {
  if (!ROM_SIZES.includes(rom.length)) throw new Error(`a ROM has 64 or 128 KB, not ${rom.length} bytes`);
  return {
    memory: [{ address: HIGH_MEMORY - rom.length, bytes: rom }],
    entry: { mode: "real", cs: BIOS_SEGMENT, ip: RESET_VECTOR - BIOS_BASE, dx: 0, sp: 0 },
  };
}
