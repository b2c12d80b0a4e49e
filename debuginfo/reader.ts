import type { AddressBytes } from "./addresses.js";
import { MalformedImage } from "./errors.js";
import { MAX_STRING_BYTES } from "./limits.js";

const LEB_MORE = 0x80;
const LEB_SIGN = 0x40;
const LEB_BITS = 0x7f;
const MAX_LEB_BYTES = 19;
const FIRST_RESERVED_LENGTH = 0xfffffff0;

/** A little-endian cursor. Reading past the end throws `MalformedImage`. */
export class ByteReader {
  private text: Buffer | undefined;

  constructor(
    readonly bytes: Uint8Array,
    /** What the bytes are, for error messages. */
    readonly label: string,
    public position = 0,
    readonly end = bytes.length,
  ) {}

  get atEnd(): boolean {
    return this.position >= this.end;
  }

  malformed(cause: string): MalformedImage {
    return new MalformedImage(`${this.label} ${cause}`);
  }

  /** Moves past `count` bytes and returns where they start. */
  skip(count: number): number {
    const start = this.position;
    if (!(start >= 0 && count >= 0 && start + count <= this.end)) throw this.malformed("is cut short");
    this.position = start + count;
    return start;
  }

  seek(position: number): this {
    this.position = position;
    return this;
  }

  u8(): number {
    const at = this.position++;
    if (at >= 0 && at < this.end) return this.bytes[at];
    throw this.malformed("is cut short");
  }

  u16(): number {
    const at = this.skip(2);
    return this.bytes[at] | (this.bytes[at + 1] << 8);
  }

  u32(): number {
    const { bytes } = this;
    const at = this.skip(4);
    return (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >>> 0;
  }

  /** A size or an offset, exact up to 2^53. */
  unsigned(bytes: AddressBytes): number {
    return bytes === 4 ? this.u32() : this.u32() + this.u32() * 2 ** 32;
  }

  address(bytes: AddressBytes): number {
    return bytes === 4 ? this.u32() : this.u32() + this.s32() * 2 ** 32;
  }

  s32(): number {
    return this.u32() | 0;
  }

  s8(): number {
    return (this.u8() << 24) >> 24;
  }

  s16(): number {
    return (this.u16() << 16) >> 16;
  }

  /** Exact up to 2^53, which covers every offset and size. */
  uleb(): number {
    let byte = this.u8();
    if (byte < LEB_MORE) return byte;
    let value = byte & LEB_BITS;
    for (let count = 1; byte & LEB_MORE; count++) {
      if (count === MAX_LEB_BYTES) throw this.malformed("holds an overlong number");
      byte = this.u8();
      value += (byte & LEB_BITS) * 2 ** (7 * count);
    }
    return value;
  }

  sleb(): number {
    const byte = this.u8();
    if (byte < LEB_MORE) return byte & LEB_SIGN ? byte - LEB_MORE : byte;
    this.position--;
    return Number(this.exactLeb(true));
  }

  exactLeb(signed: boolean): bigint {
    let value = 0n;
    for (let count = 0; count < MAX_LEB_BYTES; count++) {
      const byte = this.u8();
      value |= BigInt(byte & LEB_BITS) << BigInt(7 * count);
      if (byte < LEB_MORE) return signed ? BigInt.asIntN(7 * (count + 1), value) : value;
    }
    throw this.malformed("holds an overlong number");
  }

  take(count: number): Uint8Array {
    return this.bytes.subarray(this.skip(count), this.position);
  }

  /** Moves past a NUL-terminated string and returns where it starts. */
  skipString(): number {
    const length = this.bytes.indexOf(0, this.position) - this.position;
    if (length < 0 || length > MAX_STRING_BYTES) throw this.malformed("holds a string with no end");
    return this.skip(length + 1);
  }

  string(): string {
    this.text ??= Buffer.from(this.bytes.buffer, this.bytes.byteOffset, this.bytes.length);
    return this.text.toString("utf8", this.skipString(), this.position - 1);
  }

  /** Reads a DWARF initial length, moves past the record, and returns a reader that is confined to it. */
  record(): ByteReader {
    const length = this.u32();
    if (length >= FIRST_RESERVED_LENGTH) throw this.malformed("is in the 64-bit DWARF format, or damaged");
    return new ByteReader(this.bytes, this.label, this.skip(length), this.position);
  }
}

/** The unsigned little-endian integer that the bytes spell. */
export function integerOfBytes(bytes: Uint8Array): bigint {
  return bytes.reduceRight((value, byte) => (value << 8n) | BigInt(byte), 0n);
}

/** The low `size` bytes of a two's-complement integer, little-endian. */
export function bytesOfInteger(value: bigint, size: number): Uint8Array {
  return Uint8Array.from({ length: size }, (_, index) => Number(BigInt.asUintN(8, value >> BigInt(8 * index))));
}
