/** The format of two-level i386 page tables. */
import { type i32, PAGE_OFFSET_MASK, type PhysicalAddress, type VirtualAddress } from "../../core/types.js";

export const PTE_PRESENT = 1 << 0;
export const PTE_WRITABLE = 1 << 1;
export const PTE_USER = 1 << 2;
export const PTE_ACCESSED = 1 << 5;
export const PTE_DIRTY = 1 << 6;
export const PTE_LARGE = 1 << 7;
export const PTE_GLOBAL = 1 << 8;

/** In the entry of a 4 MiB page, on a processor without PSE-36. */
export const PTE_LARGE_RESERVED = 0x3fe000;

export const ENTRIES_PER_TABLE = 1024;
export const DIRECTORY_SHIFT = 22;
export const LARGE_PAGE_MASK = (1 << DIRECTORY_SHIFT) - 1;

/** The page or table that an entry, or CR3, points to. */
export function frameAddress(entry: i32): PhysicalAddress {
  return (entry & ~PAGE_OFFSET_MASK) >>> 0;
}

export function directoryEntryAddress(root: i32, address: VirtualAddress): PhysicalAddress {
  return frameAddress(root) + (address >>> DIRECTORY_SHIFT) * 4;
}

export function tableEntryAddress(directoryEntry: i32, address: VirtualAddress): PhysicalAddress {
  return frameAddress(directoryEntry) + ((address >>> 12) & (ENTRIES_PER_TABLE - 1)) * 4;
}

/** The entry that a table would need to map `address` as this large page does. */
export function sliceOfLargePage(directoryEntry: i32, address: VirtualAddress): i32 {
  const within = LARGE_PAGE_MASK & ~PAGE_OFFSET_MASK;
  return (directoryEntry & ~within) | (address & within);
}

/** A table entry with only the permissions that its directory entry grants too. */
export function combinePermissions(directoryEntry: i32, tableEntry: i32): i32 {
  return tableEntry & (directoryEntry | ~(PTE_WRITABLE | PTE_USER));
}
