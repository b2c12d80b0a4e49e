import type { i32, Width } from "../../../core/types.js";
import type { Cpu } from "../cpu.js";
import { DIVIDE_ERROR, Fault } from "../fault.js";
import {
  arithmeticFlags,
  carriesOf,
  FLAGS_ADD,
  FLAGS_SUBTRACT,
  setOperandFlags,
  setResultFlags,
  signExtend,
  zeroExtend,
} from "../flags.js";
import type { Execute, Operand } from "../instruction.js";
import { CF, EAX, EDX, OF } from "../registers.js";

function logic(cpu: Cpu, destination: Operand, result: i32): void {
  cpu.write(destination, result);
  setResultFlags(cpu.words, result, destination.width, 0);
}

function withCarry(subtract: boolean): Execute {
  return (cpu, { a, b }) => {
    const left = cpu.readToModify(a);
    const right = cpu.read(b);
    const carry = arithmeticFlags(cpu.words) & CF;
    const result = (subtract ? left - right - carry : left + right + carry) | 0;
    cpu.write(a, result);
    setResultFlags(cpu.words, result, a.width, carriesOf(left, right, result, a.width, subtract));
  };
}

/** `inc` and `dec`, which leave CF alone. */
function byOne(subtract: boolean): Execute {
  return (cpu, { a }) => {
    const value = cpu.readToModify(a);
    const result = (subtract ? value - 1 : value + 1) | 0;
    cpu.write(a, result);
    const carries = (carriesOf(value, 1, result, a.width, subtract) & ~CF) | (arithmeticFlags(cpu.words) & CF);
    setResultFlags(cpu.words, result, a.width, carries);
  };
}

/** The upper half of a product of two values, each already extended as signed or unsigned. */
function productHigh(left: number, right: number, width: Width): i32 {
  if (width < 4) return (left * right) >> (width * 8);
  // The double's rounding error is far below 2^32, so taking away the exact low half leaves the exact high half.
  return Math.round((left * right - (Math.imul(left, right) >>> 0)) / 2 ** 32) | 0;
}

function setPair(cpu: Cpu, width: Width, high: i32, low: i32): void {
  if (width === 1) {
    cpu.setRegister(EAX, 2, (high << 8) | (low & 0xff));
  } else {
    cpu.setRegister(EAX, width, low);
    cpu.setRegister(EDX, width, high);
  }
}

function setProductFlags(cpu: Cpu, width: Width, high: i32, low: i32, signed: boolean): void {
  const fits = signExtend(high, width) === (signed ? signExtend(low, width) >> 31 : 0);
  setResultFlags(cpu.words, low, width, fits ? 0 : CF | OF);
}

function multiply(signed: boolean): Execute {
  const extend = signed ? signExtend : zeroExtend;
  return (cpu, { a }) => {
    const right = extend(cpu.read(a), a.width);
    const left = extend(cpu.words[EAX], a.width);
    const low = Math.imul(left, right);
    const high = productHigh(left, right, a.width);
    setPair(cpu, a.width, high, low);
    setProductFlags(cpu, a.width, high, low, signed);
  };
}

function divide(signed: boolean): Execute {
  const extend = signed ? signExtend : zeroExtend;
  return (cpu, { a }) => {
    const { width } = a;
    const divisor = extend(cpu.read(a), width);
    if (divisor === 0) throw new Fault(DIVIDE_ERROR, undefined, "the divisor is zero");
    const high = extend(width === 1 ? cpu.words[EAX] >> 8 : cpu.words[EDX], width);
    const dividend = (BigInt(high) << BigInt(width * 8)) + BigInt(zeroExtend(cpu.words[EAX], width));
    const quotient = Number(dividend / BigInt(divisor));
    if (extend(quotient, width) !== quotient) throw new Fault(DIVIDE_ERROR, undefined, "the quotient is too large");
    setPair(cpu, width, Number(dividend % BigInt(divisor)) | 0, quotient | 0);
  };
}

export const arithmetic = {
  add(cpu, { a, b }) {
    const left = cpu.readToModify(a);
    const right = cpu.read(b);
    cpu.write(a, (left + right) | 0);
    setOperandFlags(cpu.words, FLAGS_ADD, left, right, a.width);
  },
  sub(cpu, { a, b }) {
    const left = cpu.readToModify(a);
    const right = cpu.read(b);
    cpu.write(a, (left - right) | 0);
    setOperandFlags(cpu.words, FLAGS_SUBTRACT, left, right, a.width);
  },
  cmp: (cpu, { a, b }) => setOperandFlags(cpu.words, FLAGS_SUBTRACT, cpu.read(a), cpu.read(b), a.width),
  neg(cpu, { a }) {
    const value = cpu.readToModify(a);
    cpu.write(a, -value | 0);
    setOperandFlags(cpu.words, FLAGS_SUBTRACT, 0, value, a.width);
  },
  adc: withCarry(false),
  sbb: withCarry(true),
  inc: byOne(false),
  dec: byOne(true),
  and: (cpu, { a, b }) => logic(cpu, a, cpu.readToModify(a) & cpu.read(b)),
  or: (cpu, { a, b }) => logic(cpu, a, cpu.readToModify(a) | cpu.read(b)),
  xor: (cpu, { a, b }) => logic(cpu, a, cpu.readToModify(a) ^ cpu.read(b)),
  test: (cpu, { a, b }) => setResultFlags(cpu.words, cpu.read(a) & cpu.read(b), a.width, 0),
  not: (cpu, { a }) => cpu.write(a, ~cpu.readToModify(a)),
  mul: multiply(false),
  imul: multiply(true),
  imulTruncated(cpu, { a, b, c }) {
    const left = signExtend(cpu.read(b), a.width);
    const right = signExtend(cpu.read(c), a.width);
    const low = Math.imul(left, right);
    cpu.write(a, low);
    setProductFlags(cpu, a.width, productHigh(left, right, a.width), low, true);
  },
  div: divide(false),
  idiv: divide(true),
  cwde: (cpu, { size }) => cpu.setRegister(EAX, size, signExtend(cpu.words[EAX], size === 4 ? 2 : 1)),
  cdq: (cpu, { size }) => cpu.setRegister(EDX, size, signExtend(cpu.words[EAX], size) >> 31),
} satisfies Record<string, Execute>;
