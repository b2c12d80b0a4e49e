/** How the x87's numbers and its saved state lie in memory. */
import type { Cpu } from "../cpu.js";
import type { Instruction, Operand } from "../instruction.js";
import { inUnits, propagateNan } from "./arithmetic.js";
import {
  EXCEPTIONS,
  EXTENDED,
  exact,
  type Float,
  type Format,
  fromInteger,
  INDEFINITE,
  INVALID,
  pack,
  report,
  round,
  roundAt,
  unpack,
} from "./float.js";
import {
  CONTROL,
  LAST_CS,
  LAST_IP,
  LAST_OPCODE,
  LAST_OPERAND,
  LAST_OPERAND_SELECTOR,
  OCCUPIED,
  REGISTER_COUNT,
  type Unit,
} from "./unit.js";

const TAG_VALID = 0;
const TAG_ZERO = 1;
const TAG_SPECIAL = 2;
const TAG_EMPTY = 3;
const ENVIRONMENT_FIELDS = 7;
const OPCODE_MASK = 0x7ff;
const DECIMAL_DIGITS = 18;
const DECIMAL_SIGN = 1n << 79n;

/** The little-endian number of `length` bytes at a memory operand. */
export function readBytes(cpu: Cpu, operand: Operand, length: number): bigint {
  const start = cpu.linear(operand.segment, cpu.offsetOf(operand), length, false);
  const width = length % 4 === 0 ? 4 : 2;
  let bits = 0n;
  for (let at = 0; at < length; at += width) {
    bits |= BigInt(cpu.mmu.read((start + at) | 0, width, cpu.mode) >>> 0) << BigInt(at * 8);
  }
  return bits;
}

export function writeBytes(cpu: Cpu, operand: Operand, length: number, bits: bigint): void {
  const start = cpu.linear(operand.segment, cpu.offsetOf(operand), length, true);
  const width = length % 4 === 0 ? 4 : 2;
  cpu.mmu.checkWrite(start, length, cpu.mode);
  for (let at = 0; at < length; at += width) {
    cpu.mmu.write((start + at) | 0, width, Number(BigInt.asIntN(32, bits >> BigInt(at * 8))), cpu.mode);
  }
}

/** A type of number in memory. */
export interface MemoryType {
  bytes: number;
  decode(bits: bigint): Float;
  encode(unit: Unit, value: Float, rounding: number): bigint;
}

export function real(format: Format): MemoryType {
  return {
    bytes: format.bytes,
    decode: (bits) => unpack(bits, format),
    encode: (unit, value) => pack(propagateNan(unit, value) ?? round(unit, value, format, format.precision), format),
  };
}

/** The value rounded to an integer, or undefined, with the exception raised, if that does not lie within the bounds. */
function toInteger(unit: Unit, value: Float, rounding: number, lowest: bigint, highest: bigint): bigint | undefined {
  if (value.kind === "zero") return 0n;
  if (value.kind === "finite") {
    const rounded = roundAt(value, 0, rounding);
    const whole = inUnits(rounded.value, 0);
    if (whole >= lowest && whole <= highest) {
      report(unit, rounded);
      return whole;
    }
  }
  unit.raise(INVALID);
  return undefined;
}

export function integer(bytes: number): MemoryType {
  const lowest = -1n << BigInt(bytes * 8 - 1);
  return {
    bytes,
    decode: (bits) => fromInteger(BigInt.asIntN(bytes * 8, bits)),
    encode: (unit, value, rounding) => toInteger(unit, value, rounding, lowest, ~lowest) ?? lowest,
  };
}

export const PACKED_DECIMAL: MemoryType = {
  bytes: EXTENDED.bytes,
  decode(bits) {
    let whole = 0n;
    for (let digit = DECIMAL_DIGITS - 1; digit >= 0; digit--) whole = whole * 10n + ((bits >> BigInt(digit * 4)) & 15n);
    return exact(bits >= DECIMAL_SIGN, whole, 0);
  },
  encode(unit, value, rounding) {
    const highest = 10n ** BigInt(DECIMAL_DIGITS) - 1n;
    const whole = toInteger(unit, value, rounding, -highest, highest);
    if (whole === undefined) return pack(INDEFINITE, EXTENDED);
    return value.negative ? DECIMAL_SIGN | BigInt(`0x${-whole}`) : BigInt(`0x${whole}`);
  },
};

function tagWord(unit: Unit): number {
  let tags = 0;
  for (let index = 0; index < REGISTER_COUNT; index++) {
    const { kind, denormal } = unpack(unit.contents(index), EXTENDED);
    const tag = kind === "zero" ? TAG_ZERO : kind === "finite" && !denormal ? TAG_VALID : TAG_SPECIAL;
    tags |= (unit.isEmpty(index) ? TAG_EMPTY : tag) << (unit.physical(index) * 2);
  }
  return tags;
}

/** `fnstenv` or `fnsave`. The pointers to the last instruction have their protected-mode layout in every mode. */
export function saveState(unit: Unit, cpu: Cpu, { a, size }: Instruction, registers: number): void {
  const { state } = unit;
  const fields = [state[CONTROL], unit.status, tagWord(unit), state[LAST_IP]];
  fields.push(state[LAST_CS] | (state[LAST_OPCODE] << 16), state[LAST_OPERAND], state[LAST_OPERAND_SELECTOR]);
  let bits = 0n;
  for (let index = registers - 1; index >= 0; index--) bits = (bits << 80n) | unit.contents(index);
  for (const field of fields.reverse()) bits = (bits << BigInt(size * 8)) | BigInt.asUintN(size * 8, BigInt(field));
  writeBytes(cpu, a, ENVIRONMENT_FIELDS * size + registers * EXTENDED.bytes, bits);
  if (registers > 0) unit.initialize();
  else state[CONTROL] |= EXCEPTIONS;
}

/** `fldenv` or `frstor`. */
export function restoreState(unit: Unit, cpu: Cpu, { a, size }: Instruction, registers: number): void {
  const { state } = unit;
  let bits = readBytes(cpu, a, ENVIRONMENT_FIELDS * size + registers * EXTENDED.bytes);
  const take = (length: number): bigint => {
    const field = BigInt.asUintN(length * 8, bits);
    bits >>= BigInt(length * 8);
    return field;
  };
  const [control, status, tags, ip, code, operand, selector] = Array.from({ length: ENVIRONMENT_FIELDS }, () =>
    Number(take(size)),
  );
  unit.setControl(control);
  unit.setStatus(0xffff, status);
  state[OCCUPIED] = 0;
  for (let register = 0; register < REGISTER_COUNT; register++) {
    if (((tags >> (register * 2)) & 3) !== TAG_EMPTY) state[OCCUPIED] |= 1 << register;
  }
  state[LAST_IP] = ip;
  state[LAST_CS] = code & 0xffff;
  state[LAST_OPCODE] = (code >> 16) & OPCODE_MASK;
  state[LAST_OPERAND] = operand;
  state[LAST_OPERAND_SELECTOR] = selector & 0xffff;
  for (let index = 0; index < registers; index++) unit.setContents(index, take(EXTENDED.bytes));
}
