import { I386_ELF } from "../../arch/x86/abi.js";
import { ElfFile } from "../../debuginfo/index.js";
import { bootMultiboot, bootSector } from "../../emulator/x86/firmware/index.js";
import { Machine } from "../../emulator/x86/machine.js";
import { blameCap, requireAddressSpace } from "../host/address-space.js";
import type { StaleFile } from "../sources/stale-files.js";

export interface Program {
  name: string;
  bytes: Uint8Array;
  /** When it was linked, or at the latest, in milliseconds, if it is the user's. */
  builtAt?: number;
}

/** The images of one build of a kernel. */
export interface Guest {
  /** The kernel's ELF file. When the boot sector starts the machine, it serves only for its symbols. */
  kernel: Uint8Array | undefined;
  /** The primary IDE channel's first and second disk. */
  disks: [Uint8Array | undefined, Uint8Array | undefined];
  boot: "multiboot" | "boot-sector";
  /** The user programs' ELF files, for their symbols. */
  programs: Program[];
  /** When the file that holds the kernel was last written, in milliseconds, if it is the user's. */
  builtAt?: number;
  /** The built programs that the disk lacks, or holds another build of. */
  stale?: StaleFile[];
}

/** What decides how a guest runs, besides its input. */
export interface MachineSettings {
  cpus: number;
  seed: number;
}

export function createMachine(guest: Guest, { cpus, seed }: MachineSettings, translate = true): Machine {
  const none = new Uint8Array();
  const kernel = guest.boot === "multiboot" ? new ElfFile(guest.kernel ?? none, I386_ELF) : undefined;
  const boot = kernel
    ? bootMultiboot({ entry: kernel.entry, segments: [...kernel.segments], file: guest.kernel }, cpus)
    : bootSector(guest.disks[0] ?? none, cpus);
  requireAddressSpace();
  try {
    return new Machine({ boot, disks: guest.disks, cpus, seed, translate });
  } catch (error) {
    throw blameCap(error) ?? error;
  }
}
