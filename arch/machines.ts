import type { ElfFile } from "../debuginfo/index.js";
import type { Machine } from "../emulator/core/machine.js";
import type { MachineOptions } from "../emulator/core/machine-types.js";
import type { PhysicalAddress } from "../emulator/core/types.js";

export interface Machines {
  /** A trace names the model that it was recorded on, from 1 to this. */
  latestModel: number;
  ram: { start: PhysicalAddress; size: number };
  /** Whether a physical address is set aside for devices, so that a kernel may map it on purpose. */
  isDevice(address: PhysicalAddress): boolean;
  /** Whether a kernel can be started from its file, with no boot disk. */
  canLoad(kernel: Uint8Array): boolean;
  /** A machine at power-on. Without a kernel to load, it starts from its first disk. */
  create(kernel: ElfFile | undefined, options: MachineOptions): Machine;
}
