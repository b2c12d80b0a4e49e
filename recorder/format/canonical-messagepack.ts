/**
 * MessagePack with every choice made: the shortest form of each value, integers beyond 32 bits as 64-bit floats, and keys
 * in their own order. Digests hash these bytes, so they cannot be left to a library that may choose otherwise one day.
 */

/** The first byte of the forms with a length of 8, 16 and 32 bits, and that of the form with the length inside it. */
interface Forms {
  sized: readonly (number | undefined)[];
  fixed?: { first: number; limit: number };
}

const UNSIGNED: Forms = { sized: [0xcc, 0xcd, 0xce], fixed: { first: 0, limit: 0x80 } };
const TEXT: Forms = { sized: [0xd9, 0xda, 0xdb], fixed: { first: 0xa0, limit: 32 } };
const BINARY: Forms = { sized: [0xc4, 0xc5, 0xc6] };
const ARRAY: Forms = { sized: [undefined, 0xdc, 0xdd], fixed: { first: 0x90, limit: 16 } };
const MAP: Forms = { sized: [undefined, 0xde, 0xdf], fixed: { first: 0x80, limit: 16 } };
const SIGNED = [0xd0, 0xd1, 0xd2];
const SIZES = [1, 2, 4];
const [NIL, FALSE, TRUE, FLOAT_64] = [0xc0, 0xc2, 0xc3, 0xcb];
const LEAST_FIXED_INTEGER = -32;

class Packer {
  private readonly chunks: Uint8Array[] = [];
  private bytes: number[] = [];

  finish(): Uint8Array {
    return Buffer.concat([...this.chunks, Uint8Array.from(this.bytes)]);
  }

  add(value: unknown): void {
    if (value === null || typeof value === "boolean") this.bytes.push(value === null ? NIL : value ? TRUE : FALSE);
    else if (typeof value === "number") this.number(value);
    else if (typeof value === "string") this.raw(TEXT, Buffer.from(value));
    else if (value instanceof Uint8Array) this.raw(BINARY, value);
    else if (Array.isArray(value)) this.items(ARRAY, value.length, value);
    else if (typeof value === "object") this.items(MAP, Object.keys(value).length, Object.entries(value).flat());
    else throw new TypeError(`a machine's state cannot hold ${typeof value}`);
  }

  private number(value: number): void {
    if (value >>> 0 === value) {
      this.header(UNSIGNED, value);
    } else if ((value | 0) !== value) {
      const float = Buffer.alloc(8);
      float.writeDoubleBE(value);
      this.bytes.push(FLOAT_64, ...float);
    } else if (value >= LEAST_FIXED_INTEGER) {
      this.bytes.push(value & 0xff);
    } else {
      const form = SIZES.findIndex((size) => value >= -(2 ** (8 * size - 1)));
      this.integer(SIGNED[form], value, SIZES[form]);
    }
  }

  private header({ sized, fixed }: Forms, count: number): void {
    const form = SIZES.findIndex((size, index) => sized[index] !== undefined && count < 2 ** (8 * size));
    if (fixed && count < fixed.limit) this.bytes.push(fixed.first + count);
    else this.integer(sized[form] as number, count, SIZES[form]);
  }

  private integer(first: number, value: number, size: number): void {
    this.bytes.push(first);
    for (let shift = 8 * (size - 1); shift >= 0; shift -= 8) this.bytes.push((value >> shift) & 0xff);
  }

  private raw(forms: Forms, contents: Uint8Array): void {
    this.header(forms, contents.length);
    this.chunks.push(Uint8Array.from(this.bytes), contents);
    this.bytes = [];
  }

  private items(forms: Forms, count: number, values: readonly unknown[]): void {
    this.header(forms, count);
    for (const value of values) this.add(value);
  }
}

export function packCanonically(value: unknown): Uint8Array {
  const packer = new Packer();
  packer.add(value);
  return packer.finish();
}
