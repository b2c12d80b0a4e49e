/** The `virt` board without a hart, and accesses to it as data. Addresses are those of QEMU's device tree. */
import { Board } from "../../../emulator/riscv/devices/board.js";
import { diskImage, diskOver } from "../devices/bench.js";
import { RAM } from "./toolchain.js";

export const MSIP = 0x2000000;
export const MTIMECMP = 0x2004000;
export const MTIME = 0x200bff8;
export const PLIC = 0xc000000;
export const PLIC_PENDING = PLIC + 0x1000;
export const enables = (context) => PLIC + 0x2000 + 0x80 * context;
export const threshold = (context) => PLIC + 0x200000 + 0x1000 * context;
export const claim = (context) => threshold(context) + 4;
export const VIRTIO = 0x10001000;
export const NOTIFY = VIRTIO + 0x50;
export const INTERRUPT_STATUS = VIRTIO + 0x60;
export const STATUS = VIRTIO + 0x70;
export const SECTORS = 16;

/** The only RAM that the bench has. It holds a queue of 8, laid out as the legacy interface wants it. */
export const DESCRIPTORS = RAM + 0x100000;
export const AVAILABLE = DESCRIPTORS + 8 * 16;
export const USED = DESCRIPTORS + 0x1000;
export const HEADER = DESCRIPTORS + 0x2000;
export const RESULT = HEADER + 0x20;
export const BUFFER = HEADER + 0x100;
export const RAM_BYTES = 0x4000;
export const [NEXT, WRITE, INDIRECT] = [1, 2, 4];

export const read = (address, width = 4, mask = -1n) => ({ kind: "read", address, width, mask });
export const write = (address, value, width = 4) => ({ kind: "write", address, width, value: BigInt(value) });
/** Waits until a word is not zero. */
export const until = (address) => ({ kind: "until", address, width: 4 });
/** The bits of hart 0's mip. */
export const lines = (mask) => ({ kind: "lines", address: 0, mask: BigInt(mask) });

export function startDisk(legacy, features = 0n) {
  const queue = legacy
    ? [write(VIRTIO + 0x28, 4096), write(VIRTIO + 0x40, DESCRIPTORS / 4096)]
    : [
        ...[DESCRIPTORS, AVAILABLE, USED].map((at, part) => write(VIRTIO + 0x80 + 16 * part, at)),
        write(VIRTIO + 0x44, 1),
      ];
  return [
    ...[0, 1, 3].map((status) => write(STATUS, status)),
    ...[write(AVAILABLE, 0), write(USED, 0)],
    ...[1n, 0n].flatMap((word) => [write(VIRTIO + 0x24, word), write(VIRTIO + 0x20, features >> (32n * word))]),
    ...[write(STATUS, 11), write(VIRTIO + 0x30, 0), write(VIRTIO + 0x38, 8), ...queue, write(STATUS, 15)],
  ];
}

/** Each is an address, a length, flags, and the next one's index if that does not simply follow. */
export function descriptors(chain, table = DESCRIPTORS) {
  return chain.flatMap(([address, length, flags, next], index) => [
    write(table + 16 * index, address, 8),
    write(table + 16 * index + 8, length),
    write(table + 16 * index + 12, flags + (next ?? index + 1) * 0x10000),
  ]);
}

export const header = (type, sector) => [write(HEADER, type, 8), write(HEADER + 8, sector, 8), write(RESULT, 0xff, 1)];

/** Makes the chain at `head` the queue's entry number `position`, and tells the device. */
export function offer(position, head = 0) {
  return [write(AVAILABLE + 4 + 2 * (position % 8), head, 2), write(AVAILABLE + 2, position + 1, 2), write(NOTIFY, 0)];
}

/** The usual three descriptors. Type 0 reads and type 1 writes. */
export function request(type, sector, length = 1024) {
  const chain = [
    [HEADER, 16, NEXT],
    [BUFFER, length, type === 1 ? NEXT : NEXT | WRITE],
    [RESULT, 1, WRITE],
  ];
  return [...header(type, sector), ...descriptors(chain)];
}

export const FAULT = 0xfa17fa17fa17n;

export class Bench {
  time = 0;
  attentions = 0;
  events = [];
  ram = Buffer.alloc(RAM_BYTES);
  readonly board: Board;

  constructor(
    legacyVirtio = false,
    readonly image = diskImage(SECTORS),
  ) {
    const move = (address, bytes, how) => {
      const memory = this.ramAt(address, bytes.length);
      if (memory) how(memory);
      return memory !== undefined;
    };
    const host = {
      now: () => this.time,
      attention: () => this.attentions++,
      powerOff: (request) => this.events.push(request),
      serialOutput: (byte) => this.events.push(byte),
      readRam: (address, into) => move(address, into, (memory) => into.set(memory)),
      writeRam: (address, from) => move(address, from, (memory) => memory.set(from)),
    };
    this.board = new Board(host, { harts: 2, disk: diskOver(image), legacyVirtio });
  }

  ramAt(address, length) {
    const offset = address - DESCRIPTORS;
    return offset >= 0 && offset + length <= RAM_BYTES ? this.ram.subarray(offset, offset + length) : undefined;
  }

  wait(nanoseconds) {
    this.time += nanoseconds;
    this.board.runDue();
  }

  /** Returns what was read, and FAULT for each access fault. */
  run(...accesses) {
    return accesses.flat().flatMap(({ kind, address, width, value, mask }) => {
      if (kind === "lines") return BigInt(this.board.interrupts(0)) & mask;
      if (kind === "until") {
        this.wait(2000);
        return this.run(read(address))[0] === 0n ? FAULT : [];
      }
      const memory = this.ramAt(address, width);
      if (kind === "write" && memory) memory.set(new Uint8Array(BigUint64Array.of(value).buffer, 0, width));
      if (kind === "write") return memory || this.board.write(address, width, value) ? [] : FAULT;
      const result =
        memory?.reduceRight((all, byte) => (all << 8n) | BigInt(byte), 0n) ?? this.board.read(address, width);
      return result === undefined ? FAULT : result & mask;
    });
  }
}
