/** The integer operations. Those that a kernel mostly uses work on words, because a `bigint` costs an allocation. */

import type { i32 } from "../../../core/types.js";
import type { Hart, Semantics } from "../hart.js";
import type { WithImmediate, WithRegister } from "../instruction.js";
import { carryOf } from "../registers.js";

/** Sets the two words at `to` from two operands, each a low and a high word. */
type Binary = (words: Int32Array, to: number, a: i32, aHigh: i32, b: i32, bHigh: i32) => void;

export function isLess(a: i32, aHigh: i32, b: i32, bHigh: i32): boolean {
  return aHigh === bHigh ? a >>> 0 < b >>> 0 : aHigh < bHigh;
}

export function isBelow(a: i32, aHigh: i32, b: i32, bHigh: i32): boolean {
  return aHigh === bHigh ? a >>> 0 < b >>> 0 : aHigh >>> 0 < bHigh >>> 0;
}

function set(words: Int32Array, to: number, low: number, high: number): void {
  words[to] = low;
  words[to + 1] = high;
}

/** An operation on the low words, whose result is sign-extended. */
function onWords(operate: (a: i32, b: i32) => number): Binary {
  return (words, to, a, _, b) => {
    const result = operate(a, b) | 0;
    set(words, to, result, result >> 31);
  };
}

/** `fill` is the word that comes in from the left. */
function shiftRight(words: Int32Array, to: number, low: i32, high: i32, fill: i32, count: number): void {
  const [lower, upper] = count & 32 ? [high, fill] : [low, high];
  set(words, to, (lower >>> count) | ((upper << 1) << ~count), (upper >>> count) | ((fill << 1) << ~count));
}

const shiftLeft: Binary = (words, to, low, high, count) => {
  if (count & 32) set(words, to, 0, low << count);
  else set(words, to, low << count, (high << count) | ((low >>> 1) >>> ~count));
};

function withRegister(operate: Binary): Semantics {
  return ({ words }, { rd, rs1, rs2 }) =>
    operate(words, rd * 2, words[rs1 * 2], words[rs1 * 2 + 1], words[rs2 * 2], words[rs2 * 2 + 1]);
}

function withImmediate(operate: Binary): Semantics {
  return ({ words }, { rd, rs1, immediate }) =>
    operate(words, rd * 2, words[rs1 * 2], words[rs1 * 2 + 1], immediate, immediate >> 31);
}

function onDoublewords(kind: "signed" | "unsigned", operate: (a: bigint, b: bigint) => bigint): Semantics {
  return (hart, { rd, rs1, rs2 }) => {
    hart[kind][rd] = operate(hart[kind][rs1], hart[kind][rs2]);
  };
}

export function arithmeticSemantics(): Record<WithRegister | WithImmediate | "lui" | "auipc", Semantics> {
  const add: Binary = (words, to, a, aHigh, b, bHigh) => set(words, to, a + b, aHigh + bHigh + carryOf(a, b));
  const and: Binary = (words, to, a, aHigh, b, bHigh) => set(words, to, a & b, aHigh & bHigh);
  const or: Binary = (words, to, a, aHigh, b, bHigh) => set(words, to, a | b, aHigh | bHigh);
  const xor: Binary = (words, to, a, aHigh, b, bHigh) => set(words, to, a ^ b, aHigh ^ bHigh);
  const slt: Binary = (words, to, a, aHigh, b, bHigh) => set(words, to, Number(isLess(a, aHigh, b, bHigh)), 0);
  const sltu: Binary = (words, to, a, aHigh, b, bHigh) => set(words, to, Number(isBelow(a, aHigh, b, bHigh)), 0);
  const srl: Binary = (words, to, a, aHigh, b) => shiftRight(words, to, a, aHigh, 0, b);
  const sra: Binary = (words, to, a, aHigh, b) => shiftRight(words, to, a, aHigh, aHigh >> 31, b);
  const addw = onWords((a, b) => a + b);
  const sllw = onWords((a, b) => a << b);
  const srlw = onWords((a, b) => a >>> b);
  const sraw = onWords((a, b) => a >> b);
  const divide = (a: bigint, b: bigint): bigint => (b === 0n ? -1n : a / b);
  const remainder = (a: bigint, b: bigint): bigint => (b === 0n ? a : a % b);
  const highProduct = (a: bigint, b: bigint): bigint => (a * b) >> 64n;
  return {
    add: withRegister(add),
    addi: withImmediate(add),
    sub: withRegister((words, to, a, aHigh, b, bHigh) =>
      set(words, to, a - b, aHigh - bHigh - Number(a >>> 0 < b >>> 0)),
    ),
    and: withRegister(and),
    andi: withImmediate(and),
    or: withRegister(or),
    ori: withImmediate(or),
    xor: withRegister(xor),
    xori: withImmediate(xor),
    slt: withRegister(slt),
    slti: withImmediate(slt),
    sltu: withRegister(sltu),
    sltiu: withImmediate(sltu),
    sll: withRegister(shiftLeft),
    slli: withImmediate(shiftLeft),
    srl: withRegister(srl),
    srli: withImmediate(srl),
    sra: withRegister(sra),
    srai: withImmediate(sra),
    addw: withRegister(addw),
    addiw: withImmediate(addw),
    subw: withRegister(onWords((a, b) => a - b)),
    sllw: withRegister(sllw),
    slliw: withImmediate(sllw),
    srlw: withRegister(srlw),
    srliw: withImmediate(srlw),
    sraw: withRegister(sraw),
    sraiw: withImmediate(sraw),
    mulw: withRegister(onWords(Math.imul)),
    divw: withRegister(onWords((a, b) => (b === 0 ? -1 : a / b))),
    divuw: withRegister(onWords((a, b) => (b === 0 ? -1 : (a >>> 0) / (b >>> 0)))),
    remw: withRegister(onWords((a, b) => (b === 0 ? a : a % b))),
    remuw: withRegister(onWords((a, b) => (b === 0 ? a : (a >>> 0) % (b >>> 0)))),
    mul: onDoublewords("signed", (a, b) => a * b),
    mulh: onDoublewords("signed", highProduct),
    mulhu: onDoublewords("unsigned", highProduct),
    mulhsu: onDoublewords("signed", (a, b) => highProduct(a, BigInt.asUintN(64, b))),
    div: onDoublewords("signed", divide),
    divu: onDoublewords("unsigned", divide),
    rem: onDoublewords("signed", remainder),
    remu: onDoublewords("unsigned", remainder),
    lui: ({ words }, { rd, immediate }) => set(words, rd * 2, immediate, immediate >> 31),
    auipc: (hart: Hart, { rd, immediate }) => hart.setRelative(rd * 2, immediate),
  };
}
