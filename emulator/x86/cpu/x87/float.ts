/**
 * Floating-point numbers, their formats in memory, and rounding. Everything is computed in exact integers, so that no
 * result depends on the host.
 */

/** The exception flags, as they lie in the status word and, as masks, in the control word. */
export const INVALID = 1 << 0;
export const DENORMAL = 1 << 1;
export const ZERO_DIVIDE = 1 << 2;
export const OVERFLOW = 1 << 3;
export const UNDERFLOW = 1 << 4;
export const INEXACT = 1 << 5;
export const EXCEPTIONS = 0x3f;

export const TO_NEAREST = 0;
export const DOWNWARD = 1;
export const UPWARD = 2;
export const TOWARD_ZERO = 3;

/** How an operation rounds, and where it reports what happened. */
export interface Environment {
  readonly rounding: number;
  raise(exceptions: number): void;
  /** The result is too small for its format's normal numbers. */
  noteTiny(inexact: boolean): void;
  noteRoundedUp(): void;
}

export interface Float {
  /** `finite` excludes zero. `malformed` is an 80-bit encoding that lacks its integer bit. */
  kind: "zero" | "finite" | "infinite" | "nan" | "malformed";
  negative: boolean;
  /** A finite number's magnitude is significand × 2^exponent. A NaN has its 80-bit significand here. */
  significand: bigint;
  exponent: number;
  /** Whether it was read from a denormal encoding. */
  denormal?: boolean;
}

export interface Format {
  bytes: number;
  /** The significand's bits, the integer bit included. */
  precision: number;
  /** Those of them that are stored. */
  storedBits: number;
  bias: number;
}

export const SINGLE: Format = { bytes: 4, precision: 24, storedBits: 23, bias: 127 };
export const DOUBLE: Format = { bytes: 8, precision: 53, storedBits: 52, bias: 1023 };
export const EXTENDED: Format = { bytes: 10, precision: 64, storedBits: 64, bias: 16383 };

const INTEGER_BIT = 1n << 63n;
export const QUIET_BIT = 1n << 62n;

/** The result of an invalid operation. */
export const INDEFINITE: Float = { kind: "nan", negative: true, significand: INTEGER_BIT | QUIET_BIT, exponent: 0 };

export function zero(negative: boolean): Float {
  return { kind: "zero", negative, significand: 0n, exponent: 0 };
}

export function infinity(negative: boolean): Float {
  return { kind: "infinite", negative, significand: 0n, exponent: 0 };
}

export function exact(negative: boolean, significand: bigint, exponent: number): Float {
  return significand === 0n ? zero(negative) : { kind: "finite", negative, significand, exponent };
}

export function fromInteger(value: bigint, exponent = 0): Float {
  return exact(value < 0n, value < 0n ? -value : value, exponent);
}

export function isSignalling({ kind, significand }: Float): boolean {
  return kind === "nan" && (significand & QUIET_BIT) === 0n;
}

/** The exponent of a finite number's highest bit. */
export function magnitudeOf({ significand, exponent }: Float): number {
  const digits = significand.toString(16);
  return exponent + digits.length * 4 + 27 - Math.clz32(Number.parseInt(digits[0], 16));
}

export function unpack(bits: bigint, { bytes, precision, storedBits, bias }: Format): Float {
  const negative = bits >> BigInt(bytes * 8 - 1) !== 0n;
  const biased = Number(bits >> BigInt(storedBits)) & (2 * bias + 1);
  const integerBit = 1n << BigInt(precision - 1);
  let significand = BigInt.asUintN(storedBits, bits);
  if (biased === 0) return { ...exact(negative, significand, 2 - bias - precision), denormal: significand !== 0n };
  if (storedBits < precision) significand |= integerBit;
  if (significand < integerBit) return { kind: "malformed", negative, significand, exponent: 0 };
  if (biased <= 2 * bias) return exact(negative, significand, biased + 1 - bias - precision);
  if (significand === integerBit) return infinity(negative);
  return { kind: "nan", negative, significand: significand << BigInt(EXTENDED.precision - precision), exponent: 0 };
}

/** The encoding of a number that the format holds exactly. A NaN loses its low bits. */
export function pack(value: Float, { bytes, precision, storedBits, bias }: Format): bigint {
  let biased = value.kind === "zero" ? 0 : 2 * bias + 1;
  let significand = value.kind === "infinite" ? INTEGER_BIT : value.significand;
  if (value.kind === "finite") {
    biased = Math.max(magnitudeOf(value) + bias, 0);
    significand <<= BigInt(value.exponent - (Math.max(biased, 1) + 1 - bias - precision));
  } else {
    significand >>= BigInt(EXTENDED.precision - precision);
  }
  const sign = value.negative ? 1n << BigInt(bytes * 8 - 1) : 0n;
  return sign | (BigInt(biased) << BigInt(storedBits)) | BigInt.asUintN(storedBits, significand);
}

export interface Rounded {
  value: Float;
  inexact: boolean;
  /** Whether the magnitude grew. */
  up: boolean;
}

function roundsAway(rounding: number, negative: boolean): boolean {
  return rounding === (negative ? DOWNWARD : UPWARD);
}

/** Rounds a finite number or zero to a multiple of 2^exponent. */
export function roundAt(value: Float, exponent: number, rounding: number): Rounded {
  const { negative, significand } = value;
  const dropped = BigInt(exponent - value.exponent);
  if (dropped <= 0n) return { value: exact(negative, significand << -dropped, exponent), inexact: false, up: false };
  const kept = significand >> dropped;
  const rest = significand - (kept << dropped);
  const inexact = rest !== 0n;
  const up =
    rounding === TO_NEAREST ? rest + (kept & 1n) > 1n << (dropped - 1n) : inexact && roundsAway(rounding, negative);
  return { value: exact(negative, up ? kept + 1n : kept, exponent), inexact, up };
}

export function report(environment: Environment, { value, inexact, up }: Rounded): Float {
  if (inexact) environment.raise(INEXACT);
  if (up) environment.noteRoundedUp();
  return value;
}

/** Rounds to `precision` bits within the format's range of exponents. */
export function round(environment: Environment, value: Float, { bias }: Format, precision: number): Float {
  if (value.kind !== "finite") return value;
  const { rounding } = environment;
  const { negative } = value;
  let rounded = roundAt(value, magnitudeOf(value) + 1 - precision, rounding);
  const magnitude = magnitudeOf(rounded.value);
  if (magnitude > bias) {
    environment.raise(OVERFLOW);
    const up = rounding === TO_NEAREST || roundsAway(rounding, negative);
    const largest = exact(negative, (1n << BigInt(precision)) - 1n, bias + 1 - precision);
    rounded = { value: up ? infinity(negative) : largest, inexact: true, up };
  } else if (magnitude < 1 - bias) {
    rounded = roundAt(value, 2 - bias - precision, rounding);
    environment.noteTiny(rounded.inexact);
  }
  return report(environment, rounded);
}
