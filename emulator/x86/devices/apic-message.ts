// An interrupt message has one layout in the local APIC's command register, in its local vector table
// and in the I/O APIC's redirection table (Intel SDM vol. 3, "Advanced Programmable Interrupt Controller").

import type { u8, u32 } from "../../core/types.js";

export const VECTOR_MASK = 0xff;
export const DELIVERY_MODE_MASK = 0x700;
export const DELIVER_FIXED = 0x000;
export const DELIVER_LOWEST_PRIORITY = 0x100;
export const DELIVER_NMI = 0x400;
export const DELIVER_INIT = 0x500;
export const DELIVER_STARTUP = 0x600;
export const DELIVER_EXTINT = 0x700;
export const DESTINATION_LOGICAL = 1 << 11;
export const LEVEL_ASSERT = 1 << 14;
export const TRIGGER_LEVEL = 1 << 15;
export const MASKED = 1 << 16;
/** An APIC id or a destination fills the top byte of its register. */
export const ID_SHIFT = 24;

const DELIVERY_MODE_NAMES = ["fixed", "lowest-priority", "SMI", "reserved", "NMI", "INIT", "start-up", "ExtINT"];

export function deliveryModeName(message: u32): string {
  return DELIVERY_MODE_NAMES[(message & DELIVERY_MODE_MASK) >> 8];
}

/** The wires between the APICs. */
export interface ApicWires {
  /** The CPUs that a destination names, one bit each. */
  addressed(destination: u8, message: u32): number;
  deliver(cpus: number, message: u32): void;
  /** Tells the I/O APIC that a level-triggered interrupt has been served. */
  endOfInterrupt(vector: u8): void;
}
