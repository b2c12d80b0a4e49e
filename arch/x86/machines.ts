import { RAM_SIZE } from "../../emulator/core/types.js";
import { bootMultiboot, bootSector, hasMultibootHeader } from "../../emulator/x86/firmware/index.js";
import { X86_MODEL, X86Machine } from "../../emulator/x86/machine.js";
import type { Machines } from "../machines.js";

const DEVICE_SPACE = 0xe0000000;
const VIDEO_MEMORY = { from: 0xa0000, to: 0x100000 };

export const machines: Machines = {
  latestModel: X86_MODEL,
  ram: { start: 0, size: RAM_SIZE },
  isDevice: (address) => address >= DEVICE_SPACE || (address >= VIDEO_MEMORY.from && address < VIDEO_MEMORY.to),
  canLoad: hasMultibootHeader,
  create(kernel, options) {
    const boot = kernel
      ? bootMultiboot({ entry: kernel.entry, segments: [...kernel.segments], file: kernel.bytes }, options.cpus)
      : bootSector(options.disks[0] ?? new Uint8Array(), options.cpus);
    return new X86Machine({ ...options, boot });
  },
};
