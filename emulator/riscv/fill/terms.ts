/** The values in a loop, as functions of the number of its round. */

import type { AccessWidth } from "../cpu/instruction.js";

/** A register, or the memory at a fixed distance from one that the loop leaves alone. */
export interface Variable {
  register: number;
  slot?: { offset: number; width: AccessWidth };
  /** Its value before round 0, signed, or NaN if that is inexact. It is set before each use. */
  start: number;
  /** What each round adds to it. */
  stride: number;
}

/** A sum of multiples of variables and a constant. */
export interface Term {
  /** A factor is NaN where the term depends on the variable in some other way. */
  factors: ReadonlyMap<Variable, number>;
  constant: number;
  /** NaN where it is inexact, or has wrapped round. A term that has a value in two rounds is linear between them. */
  valueIn(round: number): number;
}

const DOUBLEWORD_LIMIT = 2 ** 63;

/** What each round adds to a term. */
export function strideOf({ factors }: Term): number {
  let stride = 0;
  for (const [variable, factor] of factors) if (variable.stride !== 0) stride += factor * variable.stride;
  return stride;
}

export function constant(value: number): Term {
  return { factors: new Map(), constant: value, valueIn: () => value };
}

/** As it is at the start of a round. */
export function valueOfVariable(variable: Variable): Term {
  return {
    factors: new Map([[variable, 1]]),
    constant: 0,
    valueIn: (round) => exact(variable.start + round * variable.stride),
  };
}

/** What a round leaves in a variable that is taken to stay the same. Narrowing can still change it, once. */
export function carriedTo(variable: Variable, term: Term): Term {
  return scaled(term, 1, (value) => (value === variable.start ? value : Number.NaN));
}

export function exact(value: number): number {
  return Number.isSafeInteger(value) ? value : Number.NaN;
}

export function plus(term: Term, amount: number): Term {
  if (amount === 0) return term;
  return { ...term, constant: term.constant + amount, valueIn: (round) => exact(term.valueIn(round) + amount) };
}

export function sum(a: Term, b: Term, sign: 1 | -1): Term {
  const factors = new Map(a.factors);
  for (const [variable, factor] of b.factors) factors.set(variable, (factors.get(variable) ?? 0) + sign * factor);
  return {
    factors,
    constant: a.constant + sign * b.constant,
    valueIn: (round) => exact(a.valueIn(round) + sign * b.valueIn(round)),
  };
}

function scaled(term: Term, scale: number, convert: (value: number) => number): Term {
  return {
    factors: new Map([...term.factors].map(([variable, factor]) => [variable, factor * scale])),
    constant: term.constant * scale,
    valueIn: (round) => convert(term.valueIn(round)),
  };
}

export function shiftedLeft(term: Term, count: number): Term {
  const scale = 2 ** count;
  return scaled(term, scale, (value) => (Math.abs(value * scale) < DOUBLEWORD_LIMIT ? value * scale : Number.NaN));
}

/** Only for a term that loses no set bit, and is not negative. */
export function shiftedRight(term: Term, count: number): Term {
  const scale = 2 ** count;
  return scaled(term, 1 / scale, (value) => (value >= 0 && value % scale === 0 ? value / scale : Number.NaN));
}

export function masked(term: Term, mask: number): Term {
  return scaled(term, Number.NaN, (value) => (mask >= 0 && !Number.isNaN(value) ? value & mask : Number.NaN));
}

/** Cut to so many bytes, and extended again. A term that changes has to fit. */
export function narrowed(term: Term, width: AccessWidth, isSigned: boolean): Term {
  if (width === 8) return scaled(term, 1, exact);
  const spare = 32 - 8 * width;
  return scaled(term, 1, (value) => {
    const cut = isSigned ? (value << spare) >> spare : (value << spare) >>> spare;
    return cut === value || (!Number.isNaN(value) && strideOf(term) === 0) ? cut : Number.NaN;
  });
}
