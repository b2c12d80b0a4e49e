// Physical memory protection (The RISC-V Instruction Set Manual, volume II), for physical addresses of 34 bits.

import type { PhysicalAddress, u8 } from "../../core/types.js";
import type { Access } from "../layout.js";
import { MACHINE, PMP_ADDRESSES, PMP_CONFIGURATION, PMP_ENTRIES } from "./registers.js";

/** Bit n of an entry's configuration permits the access of kind n. */
const ALL_PERMITTED = 7;
const MATCHING_SHIFT = 3;
const OFF = 0;
const TOP_OF_RANGE = 1;
const FOUR_BYTES = 2;
const LOCKED = 0x80;
const WRITABLE = 0x9f;

function configurationOf(words: Int32Array, entry: number): u8 {
  return (words[PMP_CONFIGURATION + (entry >> 2)] >>> ((entry & 3) * 8)) & 0xff;
}

function matchingOf(words: Int32Array, entry: number): number {
  return (configurationOf(words, entry) >> MATCHING_SHIFT) & 3;
}

function rangeOf(words: Int32Array, entry: number): [from: PhysicalAddress, to: PhysicalAddress] {
  const address = words[PMP_ADDRESSES + entry] >>> 0;
  const matching = matchingOf(words, entry);
  if (matching === TOP_OF_RANGE) return [entry === 0 ? 0 : (words[PMP_ADDRESSES + entry - 1] >>> 0) * 4, address * 4];
  const trailingOnes = address === 0xffffffff ? 32 : 31 - Math.clz32(~address & (address + 1));
  const size = matching === FOUR_BYTES ? 4 : 2 ** (trailingOnes + 3);
  const from = address * 4 - ((address * 4) % size);
  return [from, from + size];
}

/**
 * The kinds of access that a range allows, a bit for each. With no entry switched on there is no protection, as on a hart
 * without PMP: kernels that were written for such a QEMU still run.
 */
function permissionsOf(words: Int32Array, start: PhysicalAddress, length: number, privilege: number): number {
  let isInUse = false;
  for (let entry = 0; entry < PMP_ENTRIES; entry++) {
    if (matchingOf(words, entry) === OFF) continue;
    isInUse = true;
    const [from, to] = rangeOf(words, entry);
    if (start + length <= from || start >= to || from >= to) continue;
    if (start < from || start + length > to) return 0;
    const configuration = configurationOf(words, entry);
    return privilege === MACHINE && (configuration & LOCKED) === 0 ? ALL_PERMITTED : configuration & ALL_PERMITTED;
  }
  return privilege === MACHINE || !isInUse ? ALL_PERMITTED : 0;
}

export function pmpAllows(
  words: Int32Array,
  start: PhysicalAddress,
  length: number,
  access: Access,
  privilege: number,
): boolean {
  return ((permissionsOf(words, start, length, privilege) >> access) & 1) !== 0;
}

/** Whether every access within a range is allowed, in every mode. */
export function pmpAllowsAll(words: Int32Array, start: PhysicalAddress, length: number): boolean {
  return permissionsOf(words, start, length, 0) === ALL_PERMITTED;
}

export function setPmpConfiguration(words: Int32Array, entry: number, value: u8): void {
  const old = configurationOf(words, entry);
  if ((old & LOCKED) === 0) words[PMP_CONFIGURATION + (entry >> 2)] ^= (old ^ (value & WRITABLE)) << ((entry & 3) * 8);
}

export function setPmpAddress(words: Int32Array, entry: number, value: number): void {
  const isLocked = (index: number): boolean => index < PMP_ENTRIES && (configurationOf(words, index) & LOCKED) !== 0;
  if (isLocked(entry) || (isLocked(entry + 1) && matchingOf(words, entry + 1) === TOP_OF_RANGE)) return;
  words[PMP_ADDRESSES + entry] = value;
}
