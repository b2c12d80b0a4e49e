// Parts of QEMU's `virt` board that this one lacks. Where a stray access is harmless there, it is harmless here.

import { type PhysicalAddress, Unsupported } from "../../core/types.js";
import { ANY_WIDTH, type Registers } from "./wiring.js";

export type Region = [base: PhysicalAddress, size: number, registers: Registers];

function refuse(what: string): () => never {
  return () => {
    throw new Unsupported(`${what} is unsupported`);
  };
}

function refused(what: string): Registers {
  return { widths: ANY_WIDTH, read: refuse(what), write: refuse(what) };
}

function constant(value: bigint): Registers {
  return { widths: ANY_WIDTH, read: () => value, write: () => {} };
}

export function absentDevices(): Region[] {
  // A card appears in a window only once it has been given an address through the configuration space.
  const emptyPcieWindow = constant(-1n);
  return [
    [0x1000, 0xf000, constant(0n)],
    [0x101000, 0x24, refused("the Goldfish real-time clock")],
    [0x3000000, 0x10000, emptyPcieWindow],
    [0x10100000, 0x18, refused("QEMU's firmware configuration device")],
    [0x20000000, 0x4000000, { ...constant(0n), write: refuse("writing to the flash memory") }],
    [0x30000000, 0x10000000, refused("PCIe, and with it the e1000 network card,")],
    [0x40000000, 0x40000000, emptyPcieWindow],
    [0x400000000, 0x400000000, emptyPcieWindow],
  ];
}
