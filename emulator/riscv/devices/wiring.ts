import type { PhysicalAddress, u32 } from "../../core/types.js";
import { dword, list } from "../../devices/state.js";
import type { BoardHost } from "../../devices/wiring.js";

export interface VirtHost extends BoardHost {
  /** DMA, by physical address. False if any of it lies outside RAM. */
  readRam(address: PhysicalAddress, into: Uint8Array): boolean;
  writeRam(address: PhysicalAddress, from: Uint8Array): boolean;
}

export type AccessWidth = 1 | 2 | 4 | 8;

/** A device's registers. It sees only aligned accesses of the widths that it lists; any other is an access fault. */
export interface Registers {
  readonly widths: readonly AccessWidth[];
  read(offset: number, width: AccessWidth): bigint;
  write(offset: number, width: AccessWidth, value: bigint): void;
}

export const ANY_WIDTH: readonly AccessWidth[] = [1, 2, 4, 8];

/** The wires into a hart, as bits of mip. */
export const MACHINE_SOFTWARE_LINE = 1 << 3;
export const SUPERVISOR_TIMER_LINE = 1 << 5;
export const MACHINE_TIMER_LINE = 1 << 7;
export const SUPERVISOR_EXTERNAL_LINE = 1 << 9;
export const MACHINE_EXTERNAL_LINE = 1 << 11;

/** A 64-bit register as saved state holds it: the low word, then the high word. */
export type Halves = u32[];
export const halves = list(dword, 2);

export function joinHalves([low, high]: Halves): bigint {
  return (BigInt(high) << 32n) | BigInt(low);
}

export function splitHalves(value: bigint): Halves {
  return [Number(BigInt.asUintN(32, value)), Number(BigInt.asUintN(32, value >> 32n))];
}
