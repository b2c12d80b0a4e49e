import { bytesOfInteger, integerOfBytes, type Member, resolveType, type Type } from "../../debuginfo/index.js";
import { INT, LONG_LONG, UNSIGNED } from "./c-types.js";
import { ExpressionError } from "./errors.js";

/** Where a value lives. `length` counts the bytes that it touches, and `bits` picks a bit field out of them. */
export type Place =
  | { readonly kind: "memory"; readonly address: number; readonly length: number; readonly bits?: Member["bits"] }
  | { readonly kind: "register"; readonly register: string }
  | { readonly kind: "nowhere" };

export const NOWHERE: Place = { kind: "nowhere" };

/** A snapshot: it stays the same when the machine moves on. */
export interface Value {
  readonly type: Type;
  readonly place: Place;
  /** Little-endian, as long as the type. A bit field is widened to its type. */
  readonly bytes: Uint8Array;
  /** A mask over `bytes` of the bits that are not known, and why. Those bits are zero in `bytes`. */
  readonly missing?: { readonly mask: Uint8Array; readonly reason: MissingReason } | undefined;
}

export type MissingReason = "optimized out" | "not saved" | "synthetic pointer";

export const MAX_VALUE_BYTES = 1 << 20;

export function checkedSize({ size }: Type): number {
  if (size > MAX_VALUE_BYTES)
    throw new ExpressionError(`The value has ${size} bytes, and the limit is ${MAX_VALUE_BYTES}.`);
  return size;
}

export function missingValue(type: Type, reason: MissingReason): Value {
  const size = checkedSize(type);
  // A type of no size still needs a byte that says that it is missing.
  const mask = new Uint8Array(Math.max(size, 1)).fill(0xff);
  return { type, place: NOWHERE, bytes: new Uint8Array(size), missing: { mask, reason } };
}

export function integerValue(integer: number | bigint, type: Type = naturalType(BigInt(integer))): Value {
  return { type, place: NOWHERE, bytes: bytesOfInteger(BigInt(integer), type.size) };
}

function naturalType(integer: bigint): Type {
  if (integer === BigInt.asIntN(32, integer)) return INT;
  return integer === BigInt.asUintN(32, integer) ? UNSIGNED : LONG_LONG;
}

export function isSigned(type: Type): boolean {
  const resolved = resolveType(type);
  if (resolved.kind === "enum") return resolved.signed;
  return resolved.kind === "base" && (resolved.encoding === "signed" || resolved.encoding === "signed-char");
}

export function isFloat(type: Type): boolean {
  const resolved = resolveType(type);
  return resolved.kind === "base" && resolved.encoding === "float";
}

export function isInteger(type: Type): boolean {
  const resolved = resolveType(type);
  return resolved.kind === "enum" || (resolved.kind === "base" && !isFloat(resolved) && resolved.encoding !== "other");
}

export function knownBytes(value: Value): Uint8Array {
  if (value.missing) throw new ExpressionError(`The value is not available: <${value.missing.reason}>.`);
  return value.bytes;
}

/** The bytes of a scalar as an integer, signed if its type is. */
export function integerOf(value: Value): bigint {
  const unsigned = integerOfBytes(knownBytes(value));
  return isSigned(value.type) ? BigInt.asIntN(8 * value.bytes.length, unsigned) : unsigned;
}

/** The part of a value that starts at a byte offset: an element, or a member that is no bit field. */
export function partOf(whole: Value, type: Type, offset: number): Value {
  const end = offset + type.size;
  if (offset < 0 || end > whole.bytes.length)
    throw new ExpressionError("That lies outside the value, which is not in memory.");
  const mask = whole.missing?.mask.subarray(offset, end);
  return {
    type,
    place: placeOfPart(whole.place, offset, type.size),
    bytes: whole.bytes.subarray(offset, end),
    missing: whole.missing && mask?.some(Boolean) ? { mask, reason: whole.missing.reason } : undefined,
  };
}

export function placeOfPart(whole: Place, offset: number, length: number, bits?: Member["bits"]): Place {
  if (whole.kind !== "memory") return whole;
  return { kind: "memory", address: whole.address + offset, length, ...(bits && { bits }) };
}

export function bytesTouched({ type, bits }: Member): number {
  return bits ? Math.ceil((bits.shift + bits.size) / 8) : type.size;
}

export function extractBits(bytes: Uint8Array, { shift, size }: NonNullable<Member["bits"]>, type: Type): Uint8Array {
  const widen = isSigned(type) ? BigInt.asIntN : BigInt.asUintN;
  return bytesOfInteger(widen(size, integerOfBytes(bytes) >> BigInt(shift)), checkedSize(type));
}

export function memberOf(whole: Value, member: Member): Value {
  const { type, offset, bits } = member;
  if (!bits) return partOf(whole, type, offset);
  const length = bytesTouched(member);
  const extract = (bytes: Uint8Array) => extractBits(bytes.subarray(offset, offset + length), bits, type);
  if (whole.missing && extract(whole.missing.mask).some(Boolean)) return missingValue(type, whole.missing.reason);
  return { type, place: placeOfPart(whole.place, offset, length, bits), bytes: extract(whole.bytes) };
}

/** Whether two values have the same contents, as a watchpoint compares them. */
export function sameContents(a: Value, b: Value): boolean {
  if (Buffer.compare(a.bytes, b.bytes) !== 0) return false;
  return a.missing && b.missing ? Buffer.compare(a.missing.mask, b.missing.mask) === 0 : a.missing === b.missing;
}
