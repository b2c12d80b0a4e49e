// A split virtqueue, from the device's side (Virtual I/O Device 1.1, section 2.6).

import type { PhysicalAddress, u16 } from "../../core/types.js";
import type { VirtHost } from "./wiring.js";

export const MAX_QUEUE_SIZE = 1024;
const DESCRIPTOR_SIZE = 16;
const DESCRIPTOR_NEXT = 1;
const DESCRIPTOR_WRITE = 2;
const DESCRIPTOR_INDIRECT = 4;
/** Both rings start with a word of flags and an index, and end with the index at which their reader wants an event. */
const RING_INDEX = 2;
const RING_ENTRIES = 4;
const AVAILABLE_ENTRY_SIZE = 2;
const USED_ENTRY_SIZE = 8;
const AVAILABLE_NO_INTERRUPT = 1;

/** The driver has broken the queue's rules. The device does nothing more until it is reset. */
export class BrokenQueue extends Error {}

export type Ram = Pick<VirtHost, "readRam" | "writeRam">;

export interface QueueLayout {
  size: number;
  descriptors: PhysicalAddress;
  available: PhysicalAddress;
  used: PhysicalAddress;
}

/** The legacy interface has one address for all three parts. */
export function legacyLayout(descriptors: PhysicalAddress, size: number, alignment: number): QueueLayout {
  const available = descriptors + size * DESCRIPTOR_SIZE;
  const end = available + RING_ENTRIES + size * AVAILABLE_ENTRY_SIZE;
  return { size, descriptors, available, used: Math.ceil(end / alignment) * alignment };
}

/** Pieces of guest memory that count as one run of bytes, however the driver has divided it. */
export class Buffers {
  length = 0;
  private readonly pieces: { address: PhysicalAddress; start: number; end: number }[] = [];

  constructor(private readonly ram: Ram) {}

  append(address: PhysicalAddress, length: number): void {
    this.pieces.push({ address, start: this.length, end: this.length + length });
    this.length += length;
  }

  read(offset: number, length: number): Uint8Array {
    const bytes = new Uint8Array(length);
    this.transfer("readRam", offset, bytes);
    return bytes;
  }

  write(offset: number, bytes: Uint8Array): void {
    this.transfer("writeRam", offset, bytes);
  }

  private transfer(direction: keyof Ram, offset: number, bytes: Uint8Array): void {
    for (const { address, start, end } of this.pieces) {
      const from = Math.max(start, offset);
      const to = Math.min(end, offset + bytes.length);
      if (from < to && !this.ram[direction](address + from - start, bytes.subarray(from - offset, to - offset)))
        throw new BrokenQueue("a buffer lies outside RAM");
    }
  }
}

/** A chain of descriptors: what the device may read, then what it may write. */
export interface Chain {
  head: u16;
  readable: Buffers;
  writable: Buffers;
}

/** Holds no state: positions in the rings are the caller's. Every method may throw BrokenQueue. */
export class Virtqueue {
  constructor(
    private readonly ram: Ram,
    private readonly layout: QueueLayout,
  ) {}

  /** How many chains the driver has offered from `position` on. */
  countAvailable(position: u16): number {
    const count = (this.load16(this.layout.available + RING_INDEX) - position) & 0xffff;
    if (count > this.layout.size) throw new BrokenQueue("more chains are offered than the queue holds");
    return count;
  }

  chainAt(position: u16): Chain {
    const { size, available, descriptors } = this.layout;
    const head = this.load16(available + RING_ENTRIES + (position % size) * AVAILABLE_ENTRY_SIZE);
    const chain = { head, readable: new Buffers(this.ram), writable: new Buffers(this.ram) };
    this.follow(chain, descriptors, size, head, true);
    return chain;
  }

  /** Hands a chain back. */
  markUsed(position: u16, { head, writable }: Chain): void {
    const { size, used } = this.layout;
    const entry = new DataView(new ArrayBuffer(USED_ENTRY_SIZE));
    entry.setUint32(0, head, true);
    entry.setUint32(4, writable.length, true);
    this.store(used + RING_ENTRIES + (position % size) * USED_ENTRY_SIZE, new Uint8Array(entry.buffer));
    this.store16(used + RING_INDEX, position + 1);
  }

  /** Without VIRTIO_F_EVENT_IDX. */
  get wantsInterrupts(): boolean {
    return !(this.load16(this.layout.available) & AVAILABLE_NO_INTERRUPT);
  }

  /**
   * With VIRTIO_F_EVENT_IDX, after `count` chains from `first` on have been used: asks to be told of the next chain,
   * and returns whether the driver asked for an interrupt at one of these.
   */
  exchangeEvents(first: u16, count: number): boolean {
    const { size, available, used } = this.layout;
    this.store16(used + RING_ENTRIES + size * USED_ENTRY_SIZE, first + count);
    return ((this.load16(available + RING_ENTRIES + size * AVAILABLE_ENTRY_SIZE) - first) & 0xffff) < count;
  }

  private follow(chain: Chain, table: PhysicalAddress, entries: number, first: number, mayBeIndirect: boolean): void {
    for (let index = first, seen = 0; seen < Math.min(entries, MAX_QUEUE_SIZE); seen++) {
      if (index >= entries) throw new BrokenQueue("a descriptor lies outside its table");
      const descriptor = this.load(table + index * DESCRIPTOR_SIZE, DESCRIPTOR_SIZE);
      const address = Number(descriptor.getBigUint64(0, true));
      const length = descriptor.getUint32(8, true);
      const flags = descriptor.getUint16(12, true);
      if (length === 0) throw new BrokenQueue("a buffer is empty");
      if (flags & DESCRIPTOR_INDIRECT && mayBeIndirect && seen === 0) {
        if (length % DESCRIPTOR_SIZE !== 0) throw new BrokenQueue("an indirect table ends within a descriptor");
        this.follow(chain, address, length / DESCRIPTOR_SIZE, 0, false);
        return;
      }
      if (flags & DESCRIPTOR_WRITE) chain.writable.append(address, length);
      else if (chain.writable.length === 0) chain.readable.append(address, length);
      else throw new BrokenQueue("a readable buffer follows a writable one");
      if (!(flags & DESCRIPTOR_NEXT)) return;
      index = descriptor.getUint16(14, true);
    }
    throw new BrokenQueue("a chain has no end");
  }

  private load(address: PhysicalAddress, length: number): DataView {
    const bytes = new Uint8Array(length);
    if (!this.ram.readRam(address, bytes)) throw new BrokenQueue("the queue lies outside RAM");
    return new DataView(bytes.buffer);
  }

  private load16(address: PhysicalAddress): u16 {
    return this.load(address, 2).getUint16(0, true);
  }

  private store(address: PhysicalAddress, bytes: Uint8Array): void {
    if (!this.ram.writeRam(address, bytes)) throw new BrokenQueue("the used ring lies outside RAM");
  }

  private store16(address: PhysicalAddress, value: number): void {
    this.store(address, Uint8Array.of(value, value >> 8));
  }
}
