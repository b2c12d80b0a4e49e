import { RAM, type SharedMemory } from "../../core/layout.js";
import { GUARD_FOLLOWED, GUARD_LAZY, GUARD_LOGGED, type PhysicalMemory } from "../../core/memory/physical-memory.js";
import type { MemoryAccess, Watches } from "../../core/memory/watches.js";
import { LOG_IRREGULAR, type WriteLog } from "../../core/memory/write-log.js";
import {
  type i32,
  PAGE_OFFSET_MASK,
  PAGE_SHIFT,
  PAGE_SIZE,
  type PhysicalAddress,
  RAM_PAGES,
  RAM_SIZE,
  type VirtualAddress,
  type Width,
} from "../../core/types.js";
import { LAPIC_BASE } from "../devices/board.js";
import { APIC_WINDOW } from "../layout.js";
import {
  ENTRY_TO_HOST,
  FAST_TLB_WORD,
  type FastTlb,
  GUARDED_SLOT,
  LINE_WORDS_SHIFT,
  OFFSET_LIMIT,
  READ_SLOT,
  USER_SLOT,
  WRITE_SLOT,
} from "./fast-tlb.js";
import type { Paging } from "./paging.js";

/** Physical addresses beyond RAM. */
export interface DeviceMemory {
  readMmio(address: PhysicalAddress, width: Width): i32;
  writeMmio(address: PhysicalAddress, width: Width, value: i32): void;
}

/** The `mode` of an access: ring 3, or any other ring and the CPU's own accesses to its tables. */
export const AS_SUPERVISOR = 0;
export const AS_USER = USER_SLOT;

/**
 * Kernels read the local APIC's ID on every lock operation. A fast-TLB entry with a short limit maps the start of the
 * APIC's page, up to that register, onto the window page.
 */
const LAPIC_ID_OFFSET = 0x20;
const LAPIC_ENTRY = APIC_WINDOW + PAGE_SIZE + LAPIC_ID_OFFSET + 1;
const LAPIC_ID_SHIFT = 24;

/** The running CPU's data accesses by linear address: fast where the fast TLB allows, and with every check otherwise. */
export class Mmu {
  /** Counts the accesses that a watch, the write log or a device took note of. */
  noticed = 0;
  private spy: ((access: MemoryAccess) => void) | undefined;
  private spiesOnReads = false;
  private readonly words: Int32Array;
  private readonly view: DataView;
  private readonly bytes: Uint8Array;

  constructor(
    shared: SharedMemory,
    readonly memory: PhysicalMemory,
    readonly paging: Paging,
    readonly fastTlb: FastTlb,
    private readonly watches: Watches,
    private readonly log: WriteLog,
    private readonly devices: DeviceMemory,
  ) {
    this.words = shared.words;
    this.view = shared.view;
    this.bytes = shared.bytes;
  }

  setApicId(id: number): void {
    this.store(ENTRY_TO_HOST + LAPIC_ENTRY + LAPIC_ID_OFFSET, 4, id << LAPIC_ID_SHIFT);
  }

  /** Shows every store, and every load if asked, to `spy` before it happens. For the interpreter only. */
  setSpy(spy: ((access: MemoryAccess) => void) | undefined, reads: boolean): void {
    this.spy = spy;
    this.spiesOnReads = reads;
    if (reads) this.fastTlb.forgetAll();
    else if (spy) this.fastTlb.forgetWrites();
  }

  /** Narrow values come back zero-extended. */
  read(address: VirtualAddress, width: Width, mode: number): i32 {
    const entry = this.words[FAST_TLB_WORD + ((address >>> PAGE_SHIFT) << LINE_WORDS_SHIFT) + READ_SLOT + mode];
    const offset = address & PAGE_OFFSET_MASK;
    if (offset < (entry & PAGE_OFFSET_MASK)) return this.load(ENTRY_TO_HOST + entry + offset, width);
    return this.readSlowly(address, width, mode);
  }

  write(address: VirtualAddress, width: Width, value: i32, mode: number): void {
    const entry = this.words[FAST_TLB_WORD + ((address >>> PAGE_SHIFT) << LINE_WORDS_SHIFT) + WRITE_SLOT + mode];
    const offset = address & PAGE_OFFSET_MASK;
    if (offset < (entry & PAGE_OFFSET_MASK)) this.store(ENTRY_TO_HOST + entry + offset, width, value);
    else this.writeSlowly(address, width, value, mode);
  }

  /** Throws the fault that a store of `length` bytes would raise. */
  checkWrite(address: VirtualAddress, length: number, mode: number): void {
    const entry = this.fastTlb.entry(address >>> PAGE_SHIFT, WRITE_SLOT + mode);
    if (entry === 0) this.physical(address, true, mode);
    if ((address & PAGE_OFFSET_MASK) + length > PAGE_SIZE) this.physical((address | PAGE_OFFSET_MASK) + 1, true, mode);
  }

  physical(address: VirtualAddress, write: boolean, mode: number): PhysicalAddress {
    return this.paging.frameOf(address, write, mode === AS_USER) * PAGE_SIZE + (address & PAGE_OFFSET_MASK);
  }

  /** The frame that holds the code at `address`. Throws the page fault. */
  fetchFrame(address: VirtualAddress, mode: number): number {
    const frame = this.paging.frameOf(address, false, mode === AS_USER);
    if (frame < RAM_PAGES) this.admitReads(address, frame, mode);
    return frame;
  }

  /** For translated code: where to load from, as a fast-TLB entry plus offset, or 0 to leave it to the interpreter. */
  resolveLoad(address: VirtualAddress, width: Width, mode: number): number {
    const physical = this.physicalQuietly(address, width, false, mode);
    if (physical < 0) return 0;
    if (physical >= RAM_SIZE) return this.admitApicId(address, physical, mode);
    if (this.isLazyFirstWord(physical, width))
      return this.memory.firstWordOf(physical >> PAGE_SHIFT, false) + OFFSET_LIMIT;
    const peeked = width === 4 ? this.memory.peek(physical) : 0;
    if (peeked !== 0) return peeked + OFFSET_LIMIT;
    this.admitReads(address, physical >> PAGE_SHIFT, mode);
    return physical + OFFSET_LIMIT;
  }

  /** As `resolveLoad`, for a store that may follow a load. The caller logs it. */
  resolveStore(address: VirtualAddress, width: Width, mode: number): number {
    const physical = this.physicalQuietly(address, width, true, mode);
    if (physical < 0 || physical >= RAM_SIZE) return 0;
    if (this.memory.holdsCode(physical, width) || this.isWatched(address, physical, width, false)) return 0;
    if (this.isLazyFirstWord(physical, width)) {
      const frame = physical >> PAGE_SHIFT;
      return this.memory.guards[frame] & GUARD_LOGGED ? 0 : this.memory.firstWordOf(frame, true) + OFFSET_LIMIT;
    }
    this.memory.prepareWrite(physical, width);
    this.admitWrites(address, physical >> PAGE_SHIFT, mode);
    return physical + OFFSET_LIMIT;
  }

  /** For a string instruction: the bytes of a range of RAM within one page. */
  readRange(address: VirtualAddress, physical: PhysicalAddress, length: number): Uint8Array {
    this.announce(address, physical, length, false);
    this.memory.materialize(physical >> PAGE_SHIFT);
    return this.bytes.subarray(RAM + physical, RAM + physical + length);
  }

  /** For a string instruction: stores into a range of RAM within one page. */
  writeRange(address: VirtualAddress, physical: PhysicalAddress, from: Uint8Array): void {
    this.announce(address, physical, from.length, true);
    const before = this.wordsIfLogged(physical, from.length);
    this.memory.prepareWrite(physical, from.length);
    this.bytes.set(from, RAM + physical);
    if (before) this.logChanges(physical, before, 0, true);
  }

  /** For a string instruction: fills the whole page at `physical` with one word. */
  fillPage(address: VirtualAddress, physical: PhysicalAddress, value: i32): void {
    this.announce(address, physical, PAGE_SIZE, true);
    this.noticed++;
    this.log.drain();
    const frame = physical >> PAGE_SHIFT;
    const concernsLog = value === 0 || (this.memory.guards[frame] & GUARD_FOLLOWED) !== 0;
    if (!concernsLog) this.memory.setGuard(frame, GUARD_LOGGED, false);
    const wordByWord = concernsLog && this.log.listener?.filling(frame, value);
    const before = wordByWord ? this.wordsIfLogged(physical, PAGE_SIZE) : undefined;
    this.memory.fillPage(frame, value);
    if (before) this.logChanges(physical, before, 0, true);
  }

  private readSlowly(address: VirtualAddress, width: Width, mode: number): i32 {
    const physical = this.physical(address, false, mode);
    if ((address & PAGE_OFFSET_MASK) + width > PAGE_SIZE) {
      this.physical((address | PAGE_OFFSET_MASK) + 1, false, mode);
      let value = 0;
      for (let index = 0; index < width; index++)
        value |= this.readSlowly((address + index) | 0, 1, mode) << (index * 8);
      return value;
    }
    this.announce(address, physical, width, false);
    if (physical >= RAM_SIZE) {
      const window = this.admitApicId(address, physical, mode);
      if (window !== 0) return this.load(ENTRY_TO_HOST + window, width);
      this.noticed++;
      return this.devices.readMmio(physical, width);
    }
    if (this.isLazyFirstWord(physical, width)) return this.memory.word(physical);
    const peeked = width === 4 ? this.memory.peek(physical) : 0;
    if (peeked !== 0) return this.load(RAM + peeked, width);
    this.admitReads(address, physical >> PAGE_SHIFT, mode);
    return this.load(RAM + physical, width);
  }

  private writeSlowly(address: VirtualAddress, width: Width, value: i32, mode: number): void {
    if ((address & PAGE_OFFSET_MASK) + width > PAGE_SIZE) {
      this.checkWrite(address, width, mode);
      for (let index = 0; index < width; index++)
        this.writeSlowly((address + index) | 0, 1, value >> (index * 8), mode);
      return;
    }
    const physical = this.physical(address, true, mode);
    this.announce(address, physical, width, true);
    if (physical >= RAM_SIZE) {
      this.noticed++;
      this.devices.writeMmio(physical, width, value);
      return;
    }
    const before = this.wordsIfLogged(physical, width);
    if (this.isLazyFirstWord(physical, width)) {
      this.store(RAM + this.memory.firstWordOf(physical >> PAGE_SHIFT, true), width, value);
    } else {
      this.memory.prepareWrite(physical, width);
      this.store(RAM + physical, width, value);
      this.admitWrites(address, physical >> PAGE_SHIFT, mode);
    }
    const irregular = mode === AS_USER || width !== 4 || (physical & 3) !== 0;
    if (before) this.logChanges(physical, before, irregular ? LOG_IRREGULAR : 0, irregular);
  }

  private physicalQuietly(address: VirtualAddress, width: Width, write: boolean, mode: number): number {
    const offset = address & PAGE_OFFSET_MASK;
    if (offset + width > PAGE_SIZE) return -1;
    const frame = this.paging.frameOfQuietly(address, write, mode === AS_USER);
    if (frame < 0) return -1;
    const physical = frame * PAGE_SIZE + offset;
    return this.isWatched(address, physical, width, write) ? -1 : physical;
  }

  private isWatched(address: VirtualAddress, physical: PhysicalAddress, width: Width, write: boolean): boolean {
    const { watches } = this;
    return (
      watches.mayMatch(physical >>> PAGE_SHIFT, write) &&
      watches.matching(address >>> 0, physical, width, write).length > 0
    );
  }

  private announce(virtual: VirtualAddress, physical: PhysicalAddress, length: number, write: boolean): void {
    if (this.spy && (write || this.spiesOnReads)) this.spy({ virtual: virtual >>> 0, physical, length, write });
    if (!this.watches.mayMatch(physical >>> PAGE_SHIFT, write)) return;
    for (const watch of this.watches.matching(virtual >>> 0, physical, length, write)) {
      this.noticed++;
      watch.hit({ virtual: virtual >>> 0, physical, length, write });
    }
  }

  private isLazyFirstWord(physical: PhysicalAddress, width: Width): boolean {
    return width === 4 && (physical & PAGE_OFFSET_MASK) === 0 && this.memory.isLazyUniform(physical >> PAGE_SHIFT);
  }

  private mayBeFast(address: VirtualAddress, frame: number, write: boolean): boolean {
    if (this.spy && (write || this.spiesOnReads)) return false;
    if (!this.watches.mayMatch(frame, false)) return true;
    // Translated code reads through a write entry when it modifies a value in place.
    const page = address >>> PAGE_SHIFT;
    return !this.watches.needsSlowPath(page, frame, false) && !(write && this.watches.needsSlowPath(page, frame, true));
  }

  private admitReads(address: VirtualAddress, frame: number, mode: number): void {
    if (this.memory.guards[frame] & GUARD_LAZY) this.memory.materialize(frame);
    if (!this.mayBeFast(address, frame, false)) return;
    this.fastTlb.allowReads(address >>> PAGE_SHIFT, READ_SLOT + mode, (frame << PAGE_SHIFT) + OFFSET_LIMIT);
  }

  private admitWrites(address: VirtualAddress, frame: number, mode: number): void {
    if (!this.mayBeFast(address, frame, true)) return;
    const slot = this.memory.guards[frame] === 0 ? WRITE_SLOT : GUARDED_SLOT;
    this.fastTlb.allowWrites(address >>> PAGE_SHIFT, slot + mode, frame);
  }

  private admitApicId(address: VirtualAddress, physical: PhysicalAddress, mode: number): number {
    if (physical < LAPIC_BASE || physical > LAPIC_BASE + LAPIC_ID_OFFSET) return 0;
    if (this.mayBeFast(address, physical >>> PAGE_SHIFT, false)) {
      this.fastTlb.allowReads(address >>> PAGE_SHIFT, READ_SLOT + mode, LAPIC_ENTRY);
    }
    return LAPIC_ENTRY + (address & PAGE_OFFSET_MASK);
  }

  /** The aligned words that a store is about to change, if its page is logged. */
  private wordsIfLogged(physical: PhysicalAddress, length: number): i32[] | undefined {
    if ((this.memory.guards[physical >> PAGE_SHIFT] & GUARD_LOGGED) === 0) return undefined;
    this.log.settle();
    const before: i32[] = [];
    for (let at = physical & ~3; at < physical + length; at += 4) before.push(this.memory.word(at));
    return before;
  }

  /** `promptly` lets the listener stop the logging of a page that shows itself to be ordinary data. */
  private logChanges(physical: PhysicalAddress, before: i32[], flags: number, promptly: boolean): void {
    this.noticed++;
    for (let index = 0, at = physical & ~3; index < before.length; index++, at += 4) {
      this.log.append(at | flags, before[index], this.memory.word(at));
    }
    if (promptly) this.log.drain();
  }

  private load(host: number, width: Width): i32 {
    if (width === 4) return this.view.getInt32(host, true);
    return width === 1 ? this.bytes[host] : this.view.getUint16(host, true);
  }

  private store(host: number, width: Width, value: i32): void {
    if (width === 4) this.view.setInt32(host, value, true);
    else if (width === 1) this.bytes[host] = value;
    else this.view.setUint16(host, value, true);
  }
}
