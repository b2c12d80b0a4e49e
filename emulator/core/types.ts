export type u8 = number;
export type u16 = number;
export type u32 = number;
/** A 32-bit value in its signed form, as typed arrays and WebAssembly hold it. */
export type i32 = number;

/** One executed instruction or one trap delivery, numbered from 0 across all CPUs. Passes 2^32. */
export type Step = number;
/** Guest time since power-on. A step lasts one nanosecond. */
export type Nanoseconds = number;
/** A linear address: after segmentation, before paging. */
export type VirtualAddress = number;
export type PhysicalAddress = number;
/** The size of an access in bytes. */
export type Width = 1 | 2 | 4;

export const SECOND: Nanoseconds = 1_000_000_000;
export const PAGE_SIZE = 4096;
export const PAGE_SHIFT = 12;
export const PAGE_OFFSET_MASK = 0xfff;
export const MAX_CPUS = 8;
export const RAM_SIZE = 512 * 1024 * 1024;
export const MIN_RAM_SIZE = 2 * 1024 * 1024;
export const RAM_PAGES = RAM_SIZE / PAGE_SIZE;

/** The guest used an instruction or a device feature that the machine lacks. The run stops; the guest is not blamed. */
export class Unsupported extends Error {}
