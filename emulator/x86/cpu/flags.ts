/**
 * Lazy arithmetic flags. Most results are never tested, so an instruction stores what it did in three words, and the
 * flags are worked out when someone asks.
 */
import type { i32, Width } from "../../core/types.js";
import { AF, ARITHMETIC_FLAGS, CF, FLAG_A, FLAG_B, FLAG_KIND, OF, PF, SF, SYSTEM_FLAGS, ZF } from "./registers.js";

/** A holds the flags themselves. */
export const FLAGS_EXPLICIT = 0;
/** A holds the sign-extended result, and B holds CF, AF and OF. */
export const FLAGS_RESULT = 1;
/** A and B hold the operands, shifted to the top of the word. The kind has that shift added to it. */
export const FLAGS_ADD = 2;
export const FLAGS_SUBTRACT = 3;
export const FLAGS_KIND_MASK = 3;

/** Bit n is the parity flag of the four-bit number n. */
const EVEN_PARITY = 0x9669;

/** How far a value of this width is from the top of a word. */
export function topShift(width: Width): number {
  return 32 - width * 8;
}

export function signExtend(value: i32, width: Width): i32 {
  return (value << topShift(width)) >> topShift(width);
}

export function zeroExtend(value: i32, width: Width): number {
  return (value << topShift(width)) >>> topShift(width);
}

export function setOperandFlags(words: Int32Array, kind: number, a: i32, b: i32, width: Width): void {
  const shift = topShift(width);
  words[FLAG_KIND] = kind + shift;
  words[FLAG_A] = a << shift;
  words[FLAG_B] = b << shift;
}

/** ZF, SF and PF follow from the result; `carries` gives CF, AF and OF. */
export function setResultFlags(words: Int32Array, result: i32, width: Width, carries: number): void {
  words[FLAG_KIND] = FLAGS_RESULT;
  words[FLAG_A] = signExtend(result, width);
  words[FLAG_B] = carries;
}

/** Sets the flags in `mask` as in `flags`, and keeps the others. */
export function setFlags(words: Int32Array, mask: number, flags: number): void {
  words[FLAG_A] = (arithmeticFlags(words) & ~mask) | (flags & mask);
  words[FLAG_KIND] = FLAGS_EXPLICIT;
  words[FLAG_B] = 0;
}

/** CF, AF and OF of an addition or subtraction that gave `result`, with or without a carry in. */
export function carriesOf(a: i32, b: i32, result: i32, width: Width, subtract: boolean): number {
  const carriesOut = subtract ? (~a & b) | (~(a ^ b) & result) : (a & b) | ((a ^ b) & ~result);
  const top = (carriesOut << topShift(width)) >>> 30;
  return (top >> 1) | (((top >> 1) ^ (top & 1)) * OF) | ((a ^ b ^ result) & AF);
}

/** The result that the flags describe. After a comparison, it is the difference between the two values. */
export function flagsResult(words: Int32Array): i32 {
  const kind = words[FLAG_KIND];
  if (kind === FLAGS_EXPLICIT || kind === FLAGS_RESULT) return words[FLAG_A];
  const sign = (kind & FLAGS_KIND_MASK) === FLAGS_SUBTRACT ? -1 : 1;
  return (words[FLAG_A] + sign * words[FLAG_B]) >> (kind & ~FLAGS_KIND_MASK);
}

export function arithmeticFlags(words: Int32Array): number {
  const kind = words[FLAG_KIND];
  if (kind === FLAGS_EXPLICIT) return words[FLAG_A];
  let result = words[FLAG_A];
  let carries = words[FLAG_B];
  if (kind !== FLAGS_RESULT) {
    const shift = kind & ~FLAGS_KIND_MASK;
    const subtract = (kind & FLAGS_KIND_MASK) === FLAGS_SUBTRACT;
    const a = result >> shift;
    const b = carries >> shift;
    result = ((subtract ? a - b : a + b) << shift) >> shift;
    carries = carriesOf(a, b, result, ((32 - shift) >> 3) as Width, subtract);
  }
  const parity = (EVEN_PARITY >> ((result ^ (result >> 4)) & 15)) & 1;
  return carries | (result === 0 ? ZF : 0) | (result < 0 ? SF : 0) | (parity * PF);
}

export function readEflags(words: Int32Array): i32 {
  return words[SYSTEM_FLAGS] | arithmeticFlags(words);
}

/** Sets the bits of EFLAGS that are in `mask`. */
export function writeEflags(words: Int32Array, mask: number, value: i32): void {
  setFlags(words, mask & ARITHMETIC_FLAGS, value);
  const system = mask & ~ARITHMETIC_FLAGS;
  words[SYSTEM_FLAGS] = (words[SYSTEM_FLAGS] & ~system) | (value & system);
}

/** The conditions of `jcc`, `setcc` and `cmovcc`, by the upper three bits of their code. The lowest bit negates. */
export const IF_OVERFLOW = 0;
export const IF_BELOW = 1;
export const IF_EQUAL = 2;
export const IF_BELOW_OR_EQUAL = 3;
export const IF_SIGN = 4;
export const IF_PARITY = 5;
export const IF_LESS = 6;
export const IF_LESS_OR_EQUAL = 7;

/** The flags that each condition tests. In the two signed ones, SF stands for SF xor OF. */
export const CONDITION_FLAGS: readonly number[] = [OF, CF, ZF, CF | ZF, SF, PF, SF, SF | ZF];
export const OF_TO_SF_SHIFT = 4;

export function conditionHolds(words: Int32Array, code: number): boolean {
  const condition = (code >> 1) & 7;
  const negated = (code & 1) !== 0;
  if ((words[FLAG_KIND] & FLAGS_KIND_MASK) === FLAGS_SUBTRACT) {
    if (condition === IF_EQUAL) return (words[FLAG_A] === words[FLAG_B]) !== negated;
    if (condition === IF_BELOW) return words[FLAG_A] >>> 0 < words[FLAG_B] >>> 0 !== negated;
  }
  let flags = arithmeticFlags(words);
  if (condition >= IF_LESS) flags ^= (flags & OF) >> OF_TO_SF_SHIFT;
  return ((flags & CONDITION_FLAGS[condition]) !== 0) !== negated;
}
