import { hex, MEBIBYTE } from "../../base/numbers.js";
import { ElfFile, type Segment } from "../../debuginfo/index.js";
import { RAM_SIZE } from "../../emulator/core/types.js";
import { RAM_START } from "../../emulator/riscv/cpu/page-table.js";
import { DEFAULT_MEMORY, RISCV_MODEL, RiscvMachine } from "../../emulator/riscv/machine.js";
import type { Machines } from "../machines.js";

/** The finisher and the clock, the CLINT, the PLIC, the UART and virtio, and PCIe. */
const DEVICES = [
  [0x100000, 0x102000],
  [0x2000000, 0x2010000],
  [0xc000000, 0xc600000],
  [0x10000000, 0x10009000],
  [0x30000000, RAM_START],
];

function loadedSegments({ segments }: ElfFile): Segment[] {
  return segments.filter(({ memorySize }) => memorySize > 0);
}

function startsInRam(kernel: ElfFile): boolean {
  const segments = loadedSegments(kernel);
  return segments.length > 0 && segments.every(({ physicalAddress }) => physicalAddress >= RAM_START);
}

export const machines: Machines = {
  latestModel: RISCV_MODEL,
  // The most that a machine can have.
  ram: { start: RAM_START, size: RAM_SIZE },
  isDevice: (address) => DEVICES.some(([start, end]) => address >= start && address < end),
  canLoad: (kernel) => startsInRam(new ElfFile(kernel)),
  create(kernel, options) {
    if (!kernel || !startsInRam(kernel))
      throw new Error(`the kernel is not linked to run in the RAM at ${hex(RAM_START)}`);
    const size = options.memory ?? DEFAULT_MEMORY;
    const memory = loadedSegments(kernel).map(({ physicalAddress: address, memorySize, bytes }) => {
      if (address + Math.max(memorySize, bytes.length) > RAM_START + size)
        throw new Error(`the kernel's segment at ${hex(address)} does not fit in ${size / MEBIBYTE} MiB of RAM`);
      return { address, bytes };
    });
    // Without firmware, QEMU starts every hart at the start of RAM, whatever the file's entry is.
    return new RiscvMachine({ ...options, boot: { entry: RAM_START, memory } });
  },
};
