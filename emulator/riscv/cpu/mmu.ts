import { INSTRUCTION_START, RAM, type SharedMemory } from "../../core/layout.js";
import type { PhysicalMemory } from "../../core/memory/physical-memory.js";
import type { MemoryAccess, Watches } from "../../core/memory/watches.js";
import {
  type i32,
  PAGE_OFFSET_MASK,
  PAGE_SHIFT,
  PAGE_SIZE,
  type PhysicalAddress,
  type VirtualAddress,
} from "../../core/types.js";
import {
  ACCESS_ADDRESS_WORD,
  ACCESS_VALUE_WORD,
  type Access,
  DISCARD_WORD,
  FETCH,
  LOAD,
  MODE_WORD,
  STORE,
} from "../layout.js";
import { codeTagOf, type FastTlb, READ_TAG, VARIANT_HIGH_MASK, VARIANT_HIGH_SHIFT, WRITE_TAG } from "./fast-tlb.js";
import type { AccessWidth } from "./instruction.js";
import { ENTRY_SIZE, RAM_START } from "./page-table.js";
import { NOT_THERE, type Paging } from "./paging.js";
import type { Ram } from "./ram.js";
import { addressOf, carryOf, doublewordAt, setDoubleword } from "./registers.js";

/** Physical addresses outside RAM. Undefined, or false, if nothing takes the access. */
export interface DeviceMemory {
  read(address: PhysicalAddress, width: AccessWidth): bigint | undefined;
  write(address: PhysicalAddress, width: AccessWidth, value: bigint): boolean;
}

const VALUE_HOST = ACCESS_VALUE_WORD * 4;

/**
 * The running hart's accesses by virtual address, given as two words: fast where the fast TLB allows, and with every check
 * otherwise.
 */
export class Mmu {
  private seen = 0;
  private spy: ((access: MemoryAccess) => void) | undefined;
  private spiesOnReads = false;
  private readonly words: Int32Array;
  private readonly bytes: Uint8Array;

  constructor(
    shared: SharedMemory,
    readonly memory: PhysicalMemory,
    readonly ram: Ram,
    readonly paging: Paging,
    readonly fastTlb: FastTlb,
    private readonly watches: Watches,
    private readonly devices: DeviceMemory,
  ) {
    this.words = shared.words;
    this.bytes = shared.bytes;
  }

  /** Counts the accesses that a watch, the write log or a device took note of. */
  get noticed(): number {
    return this.seen + this.ram.noticed;
  }

  setSpy(spy: ((access: MemoryAccess) => void) | undefined, reads: boolean): void {
    this.spy = spy;
    this.spiesOnReads = reads;
    if (spy) this.fastTlb.forgetAll();
  }

  /** Makes a load, and returns where in shared memory its value is. That of an atomic update is checked as a STORE. */
  load(low: i32, high: i32, width: AccessWidth, access: Access = LOAD): number {
    const host = this.fastTlb.locate(low, high, width, access === LOAD ? READ_TAG : WRITE_TAG);
    return host || this.loadSlowly(low, high, width, access);
  }

  store(low: i32, high: i32, width: AccessWidth, value: i32, valueHigh: i32): void {
    const host = this.fastTlb.locate(low, high, width, WRITE_TAG);
    if (host !== 0) this.ram.put(host, width, value, valueHigh);
    else this.storeSlowly(low, high, width, value, valueHigh);
  }

  /** The tag of the blocks in the page of an address. Throws the fault of a failed fetch. */
  fetchTag(low: i32, high: i32): i32 {
    const known = this.fastTlb.codeTag(low, high);
    if (known !== 0) return known;
    const physical = this.paging.translate(low, high, 2, FETCH);
    if (!this.paging.isRam(physical)) throw this.paging.faultOf(NOT_THERE, low, high, FETCH);
    const frame = (physical - RAM_START) >> PAGE_SHIFT;
    const tag = codeTagOf(frame, this.words[MODE_WORD] | ((high & VARIANT_HIGH_MASK) << VARIANT_HIGH_SHIFT));
    this.memory.materialize(frame);
    if (this.paging.allowsPage(physical, FETCH)) this.fastTlb.allowCode(low, high, tag);
    return tag;
  }

  /** Whether PMP lets the hart execute the whole of a frame. */
  mayFetchAll(frame: number): boolean {
    return this.paging.allowsPage(RAM_START + frame * PAGE_SIZE, FETCH);
  }

  /**
   * The offset in RAM of an access that nobody would notice and that leaves code alone, or -1. Nothing changes until
   * `paging.commit`.
   */
  probeQuietly(low: i32, high: i32, length: number, access: Access): number {
    if ((low & PAGE_OFFSET_MASK) + length > PAGE_SIZE) return -1;
    const physical = this.paging.probe(low, high, length, access);
    const isQuiet =
      this.paging.isRam(physical) && this.isQuiet(addressOf(low, high), physical, length, access === STORE);
    return isQuiet ? physical - RAM_START : -1;
  }

  /** For an access to RAM that has just been probed. */
  isQuiet(virtual: VirtualAddress, physical: PhysicalAddress, length: number, write: boolean): boolean {
    return !this.isSpiedOn(write) && !this.paging.marksCode && !this.isWatched(virtual, physical, length, write);
  }

  /** For translated code: where the value at ACCESS_ADDRESS_WORD is, or 0 to leave the load to the interpreter. */
  resolveLoad(width: AccessWidth): number {
    const low = this.words[ACCESS_ADDRESS_WORD];
    const high = this.words[ACCESS_ADDRESS_WORD + 1];
    const offset = this.probeQuietly(low, high, width, LOAD);
    if (offset < 0) return 0;
    this.paging.commit();
    return this.loadFromRam(low, high, offset, width);
  }

  /**
   * As `resolveLoad`. A plain store of ACCESS_VALUE_WORD is made here, and the address returned takes the caller's own without
   * effect. For an atomic update, it is that of the value.
   */
  resolveStore(width: AccessWidth, isAtomic: boolean): number {
    const { words, memory } = this;
    const low = words[ACCESS_ADDRESS_WORD];
    const high = words[ACCESS_ADDRESS_WORD + 1];
    if (isAtomic && this.probeQuietly(low, high, width, LOAD) < 0) return 0;
    const offset = this.probeQuietly(low, high, width, STORE);
    if (offset < 0 || memory.holdsCode(offset, width)) return 0;
    if (isAtomic && this.ram.isLogged(offset >> PAGE_SHIFT, words[INSTRUCTION_START])) return 0;
    this.paging.commit();
    if (isAtomic) memory.prepareWrite(offset, width);
    else this.ram.store(offset, width, words[ACCESS_VALUE_WORD], words[ACCESS_VALUE_WORD + 1]);
    this.admit(low, high, offset, STORE);
    return isAtomic ? RAM + offset : DISCARD_WORD * 4;
  }

  /** A device's access, as one of the step in progress. False if any of it lies outside RAM. */
  transfer(address: PhysicalAddress, bytes: Uint8Array, write: boolean): boolean {
    if (!this.paging.isRam(address) || !this.paging.isRam(address + Math.max(bytes.length - 1, 0))) return false;
    for (let done = 0; done < bytes.length; ) {
      const at = address + done;
      const part = bytes.subarray(done, done + PAGE_SIZE - (at % PAGE_SIZE));
      this.announce(at, at, part.length, write);
      if (write) this.ram.copyIn(at - RAM_START, part);
      else this.memory.copyOut(at - RAM_START, part);
      done += part.length;
    }
    return true;
  }

  private loadSlowly(low: i32, high: i32, width: AccessWidth, access: Access): number {
    if ((low & PAGE_OFFSET_MASK) + width > PAGE_SIZE) {
      const value = this.bytesAcrossPages(low, high, width, LOAD).map(
        ([at, above]) => this.bytes[this.loadSlowly(at, above, 1, LOAD)],
      );
      this.bytes.set(value, VALUE_HOST);
      return VALUE_HOST;
    }
    const physical = this.paging.translate(low, high, width, access);
    this.announce(addressOf(low, high), physical, width, false);
    if (this.paging.isRam(physical)) return this.loadFromRam(low, high, physical - RAM_START, width);
    this.seen++;
    const value = this.devices.read(physical, width);
    if (value === undefined) throw this.paging.faultOf(NOT_THERE, low, high, access);
    setDoubleword(this.words, ACCESS_VALUE_WORD, value);
    return VALUE_HOST;
  }

  private loadFromRam(low: i32, high: i32, offset: number, width: AccessWidth): number {
    const { memory, words } = this;
    const frame = offset >> PAGE_SHIFT;
    if (width === ENTRY_SIZE && (offset & PAGE_OFFSET_MASK) === 0 && memory.isLazyUniform(frame)) {
      words[ACCESS_VALUE_WORD] = memory.word(offset);
      words[ACCESS_VALUE_WORD + 1] = memory.word(offset + 4);
      return VALUE_HOST;
    }
    memory.materialize(frame);
    this.admit(low, high, offset, LOAD);
    return RAM + offset;
  }

  private storeSlowly(low: i32, high: i32, width: AccessWidth, value: i32, valueHigh: i32): void {
    if ((low & PAGE_OFFSET_MASK) + width > PAGE_SIZE) {
      for (const [index, [at, above]] of this.bytesAcrossPages(low, high, width, STORE).entries())
        this.storeSlowly(at, above, 1, (index < 4 ? value : valueHigh) >> ((index & 3) * 8), 0);
      return;
    }
    const physical = this.paging.translate(low, high, width, STORE);
    this.announce(addressOf(low, high), physical, width, true);
    if (this.paging.isRam(physical)) {
      this.ram.store(physical - RAM_START, width, value, valueHigh);
      this.admit(low, high, physical - RAM_START, STORE);
      return;
    }
    this.seen++;
    this.ram.put(VALUE_HOST, 8, value, valueHigh);
    if (!this.devices.write(physical, width, BigInt.asUintN(width * 8, doublewordAt(this.words, ACCESS_VALUE_WORD))))
      throw this.paging.faultOf(NOT_THERE, low, high, STORE);
  }

  /** The address of each byte of an access that spans two pages, once neither of them faults. */
  private bytesAcrossPages(low: i32, high: i32, width: AccessWidth, access: Access): [i32, i32][] {
    const bytes = Array.from({ length: width }, (_, index): [i32, i32] => [
      (low + index) | 0,
      (high + carryOf(low, index)) | 0,
    ]);
    for (const [at, above] of bytes) this.paging.translate(at, above, 1, access);
    return bytes;
  }

  private isSpiedOn(write: boolean): boolean {
    return this.spy !== undefined && (write || this.spiesOnReads);
  }

  private isWatched(virtual: VirtualAddress, physical: PhysicalAddress, length: number, write: boolean): boolean {
    const { watches } = this;
    const frame = Math.floor((physical - RAM_START) / PAGE_SIZE);
    return watches.mayMatch(frame, write) && watches.matching(virtual, physical, length, write).length > 0;
  }

  private announce(virtual: VirtualAddress, physical: PhysicalAddress, length: number, write: boolean): void {
    if (this.isSpiedOn(write)) this.spy?.({ virtual, physical, length, write });
    if (!this.isWatched(virtual, physical, length, write)) return;
    for (const watch of this.watches.matching(virtual, physical, length, write)) {
      this.seen++;
      watch.hit({ virtual, physical, length, write });
    }
  }

  /** Makes the next such access fast, if nothing has to see it. An atomic update reads through the entry for stores. */
  private admit(low: i32, high: i32, offset: number, access: typeof LOAD | typeof STORE): void {
    const { watches } = this;
    const frame = offset >> PAGE_SHIFT;
    const write = access === STORE;
    if ((write && this.memory.guards[frame] !== 0) || this.isSpiedOn(write)) return;
    if (watches.mayMatch(frame, false)) {
      const page = Math.floor(addressOf(low, high) / PAGE_SIZE);
      if (watches.needsSlowPath(page, frame, false) || (write && watches.needsSlowPath(page, frame, true))) return;
    }
    if (this.paging.allowsPage(RAM_START + offset, access)) this.fastTlb.allowData(low, high, access, frame);
  }
}
