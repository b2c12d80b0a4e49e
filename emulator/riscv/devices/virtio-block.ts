// A virtio block device (Virtual I/O Device 1.1, section 5.2).

import type { u8 } from "../../core/types.js";
import type { Disk } from "../../devices/wiring.js";
import type { VirtioDevice } from "./virtio-mmio.js";
import { BrokenQueue, type Chain } from "./virtqueue.js";

const SECTOR_SIZE = 512;
const FEATURE_SEGMENT_LIMIT = 1 << 2;
const FEATURE_BLOCK_SIZE = 1 << 6;
const FEATURE_FLUSH = 1 << 9;
const CONFIG_CAPACITY = 0;
const CONFIG_SEGMENT_LIMIT = 12;
const CONFIG_BLOCK_SIZE = 20;
const CONFIG_SIZE = 56;
const SEGMENT_LIMIT = 254;

const HEADER_SIZE = 16;
const HEADER_SECTOR = 8;
const TYPE_READ = 0;
const TYPE_WRITE = 1;
const TYPE_FLUSH = 4;
const TYPE_FLUSH_OUT = 5;
const TYPE_GET_ID = 8;
/** A legacy flag, which means nothing to a device that serves requests in order. */
const TYPE_BARRIER = 1 << 31;
const STATUS_OK = 0;
const STATUS_IO_ERROR = 1;
const STATUS_UNSUPPORTED = 2;

export class VirtioBlock implements VirtioDevice {
  readonly id = 2;
  readonly features = FEATURE_SEGMENT_LIMIT | FEATURE_BLOCK_SIZE | FEATURE_FLUSH;
  readonly config = new Uint8Array(CONFIG_SIZE);

  constructor(private readonly disk: Disk) {
    const config = new DataView(this.config.buffer);
    config.setBigUint64(CONFIG_CAPACITY, BigInt(disk.sectors), true);
    config.setUint32(CONFIG_SEGMENT_LIMIT, SEGMENT_LIMIT, true);
    config.setUint32(CONFIG_BLOCK_SIZE, SECTOR_SIZE, true);
  }

  /** A request is a header, the data, and a last byte for the status. */
  serve(chain: Chain): void {
    const { readable, writable } = chain;
    if (readable.length < HEADER_SIZE || writable.length === 0)
      throw new BrokenQueue("a request lacks its header or status");
    writable.write(writable.length - 1, Uint8Array.of(this.perform(chain)));
  }

  private perform({ readable, writable }: Chain): u8 {
    const header = new DataView(readable.read(0, HEADER_SIZE).buffer);
    const sector = Number(header.getBigUint64(HEADER_SECTOR, true));
    switch (header.getUint32(0, true) & ~TYPE_BARRIER) {
      case TYPE_READ: {
        if (!this.holds(sector, writable.length - 1)) return STATUS_IO_ERROR;
        const data = new Uint8Array(writable.length - 1);
        this.transfer("read", sector, data);
        writable.write(0, data);
        return STATUS_OK;
      }
      case TYPE_WRITE:
        if (!this.holds(sector, readable.length - HEADER_SIZE)) return STATUS_IO_ERROR;
        this.transfer("write", sector, readable.read(HEADER_SIZE, readable.length - HEADER_SIZE));
        return STATUS_OK;
      case TYPE_FLUSH:
      case TYPE_FLUSH_OUT:
        return STATUS_OK;
      case TYPE_GET_ID:
        // The serial number is the empty string.
        if (writable.length > 1) writable.write(0, Uint8Array.of(0));
        return STATUS_OK;
      default:
        return STATUS_UNSUPPORTED;
    }
  }

  private holds(sector: number, length: number): boolean {
    return length % SECTOR_SIZE === 0 && sector + length / SECTOR_SIZE <= this.disk.sectors;
  }

  private transfer(direction: "read" | "write", sector: number, data: Uint8Array): void {
    for (let at = 0; at < data.length; at += SECTOR_SIZE)
      this.disk[direction](sector + at / SECTOR_SIZE, data.subarray(at, at + SECTOR_SIZE));
  }
}
