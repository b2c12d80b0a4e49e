/** A look at MessagePack before it is decoded, since one byte of it can stand for a whole object. */

const FIXSTR = 0xa0;
const NIL = 0xc0;
const NEGATIVE_FIXINT = 0xe0;

/** The types with a fixed size, and the bytes that follow the first: nil, the booleans, floats and integers. */
const FIXED_SIZES: Record<number, number | undefined> = {
  ...{ 192: 0, 194: 0, 195: 0, 202: 4, 203: 8 },
  ...{ 204: 1, 205: 2, 206: 4, 207: 8, 208: 1, 209: 2, 210: 4, 211: 8 },
};
/** Binary data and strings, then arrays and maps, and the size of their length fields. */
const BYTE_LENGTHS: Record<number, number | undefined> = { 196: 1, 197: 2, 198: 4, 217: 1, 218: 2, 219: 4 };
const ITEM_COUNTS: Record<number, number | undefined> = { 220: 2, 221: 4, 222: 2, 223: 4 };

/** Throws if the bytes hold or announce more than `maxValues` values, or an extension, which a decoder would act on. */
export function checkPlainMessagePack(bytes: Uint8Array, maxValues: number): void {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let at = 0, values = 0; at < buffer.length; ) {
    const type = buffer[at++];
    const [fixedSize, byteLength, itemCount] = [FIXED_SIZES[type], BYTE_LENGTHS[type], ITEM_COUNTS[type]];
    if (++values + (itemCount ? buffer.readUIntBE(at, itemCount) : 0) > maxValues)
      throw new Error(`it has more than ${maxValues} values`);
    if (type < FIXSTR || type >= NEGATIVE_FIXINT) continue;
    if (type < NIL) at += type - FIXSTR;
    else if (byteLength) at += byteLength + buffer.readUIntBE(at, byteLength);
    else if (itemCount) at += itemCount;
    else if (fixedSize !== undefined) at += fixedSize;
    else throw new Error("it is not plain MessagePack");
  }
}
