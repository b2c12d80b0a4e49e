/**
 * The x87's operations on numbers, with its rules for zeros, infinities and NaNs. A result is not yet rounded: it is
 * exact, or carries enough bits, the lowest of them sticky, to round as the exact one would.
 */
import {
  DENORMAL,
  DOWNWARD,
  type Environment,
  exact,
  type Float,
  fromInteger,
  INDEFINITE,
  INVALID,
  infinity,
  isSignalling,
  magnitudeOf,
  QUIET_BIT,
  report,
  roundAt,
  TOWARD_ZERO,
  ZERO_DIVIDE,
  zero,
} from "./float.js";

export type Operation = (environment: Environment, left: Float, right: Float) => Float;

/** A quotient or root is computed to more than 64 bits whatever the lengths of the operands' significands. */
const GUARD_BITS = 140;
/** Scaling by more than this overflows or underflows any number. */
const MAX_SCALE = 1 << 16;
/** `fprem` finishes if the exponents differ by less than this, and otherwise reduces by at least half of it. */
const MAX_REDUCTION = 64;

export function invalid(environment: Environment): Float {
  environment.raise(INVALID);
  return INDEFINITE;
}

/** The result if an operand is no number. Of two NaNs, the one with the larger significand wins. */
export function propagateNan(environment: Environment, left: Float, right = left): Float | undefined {
  if (left.kind === "malformed" || right.kind === "malformed") return invalid(environment);
  if (left.kind !== "nan" && right.kind !== "nan") return undefined;
  if (isSignalling(left) || isSignalling(right)) environment.raise(INVALID);
  const leftWins = left.significand === right.significand ? !left.negative : left.significand > right.significand;
  const winner = right.kind !== "nan" || (left.kind === "nan" && leftWins) ? left : right;
  return { ...winner, significand: winner.significand | QUIET_BIT };
}

function noteDenormal(environment: Environment, left: Float, right = left): void {
  if (left.denormal || right.denormal) environment.raise(DENORMAL);
}

/** A finite number or zero in units of 2^exponent, which is at most its own exponent. */
export function inUnits({ negative, significand, exponent }: Float, unit: number): bigint {
  return (negative ? -significand : significand) << BigInt(exponent - unit);
}

export function negate(value: Float): Float {
  return { ...value, negative: !value.negative };
}

export const add: Operation = (environment, left, right) => {
  const nan = propagateNan(environment, left, right);
  if (nan) return nan;
  noteDenormal(environment, left, right);
  const sameSign = left.negative === right.negative;
  if (left.kind === "infinite") return right.kind === "infinite" && !sameSign ? invalid(environment) : left;
  if (right.kind === "infinite") return right;
  const unit = Math.min(left.exponent, right.exponent);
  const sum = inUnits(left, unit) + inUnits(right, unit);
  return sum === 0n ? zero(sameSign ? left.negative : environment.rounding === DOWNWARD) : fromInteger(sum, unit);
};

export const subtract: Operation = (environment, left, right) =>
  add(environment, left, right.kind === "nan" ? right : negate(right));

export const multiply: Operation = (environment, left, right) => {
  const nan = propagateNan(environment, left, right);
  if (nan) return nan;
  noteDenormal(environment, left, right);
  const negative = left.negative !== right.negative;
  if (left.kind === "infinite" || right.kind === "infinite") {
    return left.kind === "zero" || right.kind === "zero" ? invalid(environment) : infinity(negative);
  }
  return exact(negative, left.significand * right.significand, left.exponent + right.exponent);
};

export const divide: Operation = (environment, left, right) => {
  const nan = propagateNan(environment, left, right);
  if (nan) return nan;
  const negative = left.negative !== right.negative;
  if (left.kind === right.kind && left.kind !== "finite") return invalid(environment);
  if (left.kind === "finite" && right.kind === "zero") {
    environment.raise(ZERO_DIVIDE);
    return infinity(negative);
  }
  noteDenormal(environment, left, right);
  if (left.kind === "infinite") return infinity(negative);
  if (right.kind === "infinite") return zero(negative);
  const dividend = left.significand << BigInt(GUARD_BITS);
  const sticky = dividend % right.significand === 0n ? 0n : 1n;
  return exact(negative, (dividend / right.significand) | sticky, left.exponent - right.exponent - GUARD_BITS);
};

export function squareRoot(environment: Environment, value: Float): Float {
  const nan = propagateNan(environment, value);
  if (nan) return nan;
  if (value.negative && value.kind !== "zero") return invalid(environment);
  if (value.kind !== "finite") return value;
  noteDenormal(environment, value);
  const unit = (value.exponent - GUARD_BITS) & ~1;
  const square = inUnits(value, unit);
  // Newton's method, from above.
  let root = 1n << BigInt(((magnitudeOf(value) - unit) >> 1) + 1);
  while (root * root > square) root = (root + square / root) >> 1n;
  return exact(false, root * root === square ? root : root | 1n, unit / 2);
}

export function roundToInteger(environment: Environment, value: Float): Float {
  const nan = propagateNan(environment, value);
  if (nan) return nan;
  noteDenormal(environment, value);
  if (value.kind !== "finite" || value.exponent >= 0) return value;
  return report(environment, roundAt(value, 0, environment.rounding));
}

export const scale: Operation = (environment, value, power) => {
  const nan = propagateNan(environment, value, power);
  if (nan) return nan;
  noteDenormal(environment, value, power);
  if (power.kind === "infinite") {
    if (value.kind === (power.negative ? "infinite" : "zero")) return invalid(environment);
    return power.negative ? zero(value.negative) : infinity(value.negative);
  }
  if (value.kind !== "finite") return value;
  const amount = Math.min(Number(roundAt(power, 0, TOWARD_ZERO).value.significand), MAX_SCALE);
  return exact(value.negative, value.significand, value.exponent + (power.negative ? -amount : amount));
};

/** A number's exponent, and its significand as a number from 1 up to 2. */
export function extract(environment: Environment, value: Float): [Float, Float] {
  const nan = propagateNan(environment, value);
  if (nan) return [nan, nan];
  if (value.kind === "zero") environment.raise(ZERO_DIVIDE);
  if (value.kind !== "finite") return [infinity(value.kind === "zero"), value];
  noteDenormal(environment, value);
  const magnitude = magnitudeOf(value);
  return [fromInteger(BigInt(magnitude)), exact(value.negative, value.significand, value.exponent - magnitude)];
}

export interface Remainder {
  value: Float;
  /** The quotient's low three bits, or undefined if the reduction is incomplete. */
  quotient: number | undefined;
}

export function remainder(environment: Environment, left: Float, right: Float, toNearest: boolean): Remainder {
  const nan = propagateNan(environment, left, right);
  if (nan) return { value: nan, quotient: 0 };
  if (left.kind === "infinite" || right.kind === "zero") return { value: invalid(environment), quotient: 0 };
  noteDenormal(environment, left, right);
  if (left.kind === "zero" || right.kind === "infinite") return { value: left, quotient: 0 };
  const difference = magnitudeOf(left) - magnitudeOf(right);
  const stride = MAX_REDUCTION / 2;
  const postponed = difference < MAX_REDUCTION ? 0 : difference - stride - (difference % stride);
  const unit = Math.min(left.exponent, right.exponent);
  const dividend = left.significand << BigInt(left.exponent - unit);
  const divisor = right.significand << BigInt(right.exponent - unit + postponed);
  let quotient = dividend / divisor;
  if (toNearest && postponed === 0 && 2n * (dividend % divisor) + (quotient & 1n) > divisor) quotient++;
  const rest = fromInteger(dividend - quotient * divisor, unit);
  return { value: left.negative ? negate(rest) : rest, quotient: postponed === 0 ? Number(quotient & 7n) : undefined };
}

export type Order = "less" | "equal" | "greater" | "unordered";

/** A `quiet` comparison lets quiet NaNs pass without an exception. */
export function compare(environment: Environment, left: Float, right: Float, quiet: boolean): Order {
  if (propagateNan(environment, left, right)) {
    if (!quiet) environment.raise(INVALID);
    return "unordered";
  }
  noteDenormal(environment, left, right);
  const rank = ({ kind, negative }: Float): bigint => (kind !== "infinite" ? 0n : negative ? -1n : 1n);
  const unit = Math.min(left.exponent, right.exponent);
  const difference = rank(left) || rank(right) ? rank(left) - rank(right) : inUnits(left, unit) - inUnits(right, unit);
  return difference === 0n ? "equal" : difference < 0n ? "less" : "greater";
}
