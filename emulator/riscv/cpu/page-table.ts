// Sv39 (The RISC-V Instruction Set Manual, volume II).

import { type i32, PAGE_SHIFT, PAGE_SIZE, type PhysicalAddress } from "../../core/types.js";

export const RAM_START: PhysicalAddress = 0x80000000;

export const PTE_VALID = 1;
export const PTE_READ = 2;
export const PTE_WRITE = 4;
export const PTE_EXECUTE = 8;
export const PTE_USER = 16;
export const PTE_GLOBAL = 32;
export const PTE_ACCESSED = 64;
export const PTE_DIRTY = 128;
/** An entry with none of these points to a table. */
export const PTE_LEAF = PTE_READ | PTE_WRITE | PTE_EXECUTE;
/** The frame's number starts at this bit. Of those below, the last two are the kernel's own. */
export const PTE_FRAME_SHIFT = 10;
/** In the high word: bits 54 to 63, which have to be zero. */
export const PTE_RESERVED_HIGH = -1 << 22;

export const LEVELS = 3;
export const INDEX_BITS = 9;
export const ENTRIES_PER_TABLE = 1 << INDEX_BITS;
export const ENTRY_SIZE = 8;

/** In the high word of `satp`. */
export const SATP_MODE_SHIFT = 28;
export const SATP_BARE = 0;
export const SATP_SV39 = 8;
const SATP_FRAME_HIGH = 0xfff;

/** The high word of a valid address lies from minus this up to just below it. */
export const CANONICAL_HIGH = 64;

export function isCanonical(high: i32): boolean {
  return high >= -CANONICAL_HIGH && high < CANONICAL_HIGH;
}

/** The 27 bits that name a valid address's page. */
export function pageNumberOf(low: i32, high: i32): number {
  return ((high & (2 * CANONICAL_HIGH - 1)) << (32 - PAGE_SHIFT)) | (low >>> PAGE_SHIFT);
}

/** Level 1 maps pages, and the root is at LEVELS. */
export function indexAt(pageNumber: number, level: number): number {
  return (pageNumber >> (INDEX_BITS * (level - 1))) & (ENTRIES_PER_TABLE - 1);
}

/** From the two halves of an entry. */
export function frameAddress(low: i32, high: i32): PhysicalAddress {
  return ((high & ~PTE_RESERVED_HIGH) * 2 ** (32 - PTE_FRAME_SHIFT) + (low >>> PTE_FRAME_SHIFT)) * PAGE_SIZE;
}

/** From the two halves of `satp`, whatever its mode. */
export function rootAddress(low: i32, high: i32): PhysicalAddress {
  return ((high & SATP_FRAME_HIGH) * 2 ** 32 + (low >>> 0)) * PAGE_SIZE;
}

/** Whether the walker may use an entry at all: it is valid, and has no reserved bit or combination. */
export function isUsable(low: i32, high: i32): boolean {
  if ((low & PTE_VALID) === 0 || (high & PTE_RESERVED_HIGH) !== 0) return false;
  if ((low & PTE_LEAF) === 0) return (low & (PTE_USER | PTE_ACCESSED | PTE_DIRTY)) === 0;
  return (low & (PTE_READ | PTE_WRITE)) !== PTE_WRITE;
}
