import { bytesOfInteger, integerOfBytes } from "../../debuginfo/index.js";

const SINGLE_BYTES = 4;
const DOUBLE_BYTES = 8;
/** The x87 format: a 64-bit significand with its leading bit, a 15-bit exponent, and the sign. */
const EXTENDED = { significandBits: 64, bias: 16383, maxExponent: 0x7fff, signBit: 79n } as const;
const LEADING_BIT = 2 ** (EXTENDED.significandBits - 1);

/** A `long double` is rounded to a `double`. */
export function floatOfBytes(bytes: Uint8Array): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  if (bytes.length === SINGLE_BYTES) return view.getFloat32(0, true);
  if (bytes.length === DOUBLE_BYTES) return view.getFloat64(0, true);
  const bits = integerOfBytes(bytes);
  const significand = Number(BigInt.asUintN(EXTENDED.significandBits, bits)) / LEADING_BIT;
  const exponent = Number(bits >> BigInt(EXTENDED.significandBits)) & EXTENDED.maxExponent;
  const sign = (bits >> EXTENDED.signBit) & 1n ? -1 : 1;
  if (exponent === EXTENDED.maxExponent && significand !== 1) return Number.NaN;
  return sign * significand * 2 ** (exponent - EXTENDED.bias);
}

export function bytesOfFloat(number: number, size: number): Uint8Array {
  if (size === SINGLE_BYTES) return new Uint8Array(Float32Array.of(number).buffer);
  if (size === DOUBLE_BYTES) return new Uint8Array(Float64Array.of(number).buffer);
  const magnitude = Math.abs(number);
  let exponent: number = EXTENDED.maxExponent;
  let significand = Number.isNaN(number) ? 1.5 : 1;
  if (magnitude === 0) [exponent, significand] = [0, 0];
  else if (Number.isFinite(magnitude)) {
    let power = Math.floor(Math.log2(magnitude));
    if (2 ** power > magnitude) power--;
    [exponent, significand] = [power + EXTENDED.bias, magnitude / 2 ** power];
  }
  const sign = number < 0 ? 1n << EXTENDED.signBit : 0n;
  return bytesOfInteger(
    sign | (BigInt(exponent) << BigInt(EXTENDED.significandBits)) | BigInt(significand * LEADING_BIT),
    size,
  );
}

/** As `%g` prints it, with enough digits to tell any two values of the type apart. */
export function formatFloat(bytes: Uint8Array): string {
  const number = floatOfBytes(bytes);
  if (Number.isNaN(number)) return "nan";
  if (!Number.isFinite(number)) return number < 0 ? "-inf" : "inf";
  if (Object.is(number, -0)) return "-0";
  const digits = bytes.length === SINGLE_BYTES ? 9 : 17;
  const [mantissa, power] = number.toExponential(digits - 1).split("e");
  const trim = (text: string) => (text.includes(".") ? text.replace(/\.?0*$/, "") : text);
  const exponent = Number(power);
  if (exponent >= -4 && exponent < digits) return trim(number.toFixed(digits - 1 - exponent));
  return `${trim(mantissa)}e${power[0]}${power.slice(1).padStart(2, "0")}`;
}
