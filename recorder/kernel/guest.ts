import type { Architecture } from "../../arch/architecture.js";
import { architectureNamed } from "../../arch/index.js";
import { ElfFile } from "../../debuginfo/index.js";
import type { Machine } from "../../emulator/core/machine.js";
import type { MachineOptions } from "../../emulator/core/machine-types.js";
import type { Perturbations } from "../../emulator/core/perturber.js";
import { bytesOfDisk, type DiskImage } from "../format/sparse-image.js";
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
  /** The name of its architecture; i386 if it is absent. */
  architecture?: string;
  /** The kernel's ELF file. When the boot sector starts the machine, it serves only for its symbols. */
  kernel: Uint8Array | undefined;
  /** The boot disk and that of the file system. On a PC, they are the primary IDE channel's first and second. */
  disks: [DiskImage | undefined, DiskImage | undefined];
  boot: "multiboot" | "boot-sector";
  /** The user programs' ELF files, for their symbols. */
  programs: Program[];
  /** When the file that holds the kernel was last written, in milliseconds, if it is the user's. */
  builtAt?: number;
  /** The built programs that the disk lacks, or holds another build of. */
  stale?: StaleFile[];
}

/** What a board leaves to choose. */
export type Hardware = Pick<MachineOptions, "memory" | "legacyVirtio">;

/** What decides how a guest runs, besides its input. */
export interface MachineSettings extends Perturbations, Hardware {
  cpus: number;
  seed: number;
  /** By default, the latest. */
  model?: number;
}

/** Of the MMIO interface. Undefined for a machine that has none. */
export function virtioVersionOf({ legacyVirtio }: Hardware): 1 | 2 | undefined {
  return legacyVirtio === undefined ? undefined : legacyVirtio ? 1 : 2;
}

export function architectureOf({ architecture }: Guest): Architecture {
  return architectureNamed(architecture);
}

export function createMachine(guest: Guest, settings: MachineSettings, translate = true): Machine {
  const { elf, machines } = architectureOf(guest);
  const kernel = guest.boot === "multiboot" ? new ElfFile(guest.kernel ?? new Uint8Array(), elf) : undefined;
  requireAddressSpace();
  try {
    const [first, second] = guest.disks.map((disk) => disk && bytesOfDisk(disk));
    return machines.create(kernel, { ...settings, disks: [first, second], translate });
  } catch (error) {
    throw blameCap(error) ?? error;
  }
}
