/** Shifts, rotates and single-bit instructions. */
import type { i32, Width } from "../../../core/types.js";
import type { Cpu } from "../cpu.js";
import { arithmeticFlags, conditionHolds, setFlags, setResultFlags, signExtend, zeroExtend } from "../flags.js";
import { type Execute, MEMORY, REGISTER } from "../instruction.js";
import { CF, OF } from "../registers.js";

export const SHIFT_COUNT_MASK = 31;

function signBit(value: i32, width: Width): number {
  return (value >> (width * 8 - 1)) & 1;
}

/** Shifts `value` by `count`, which may be 0. `filler` supplies the bits that enter in a double shift. */
type Shift = (value: i32, count: number, width: Width, filler: i32) => i32;

/** CF is the last bit out, and OF says whether the last one-bit step changed the sign. */
function shift(apply: Shift, left: boolean, double = false): Execute {
  return (cpu, { a, b, c }) => {
    const value = cpu.readToModify(a);
    const filler = double ? cpu.read(b) : 0;
    const count = cpu.read(double ? c : b) & SHIFT_COUNT_MASK;
    const result = apply(value, count, a.width, filler);
    cpu.write(a, result);
    if (count === 0) return;
    const previous = apply(value, count - 1, a.width, filler);
    const carry = left ? signBit(previous, a.width) : previous & 1;
    setResultFlags(cpu.words, result, a.width, carry | (signBit(previous ^ result, a.width) * OF));
  };
}

function rotate(left: boolean, throughCarry: boolean): Execute {
  return (cpu, { a, b }) => {
    const { width } = a;
    const top = width * 8 - 1;
    let value = cpu.readToModify(a);
    const count = cpu.read(b) & SHIFT_COUNT_MASK;
    let carry = arithmeticFlags(cpu.words) & CF;
    for (let turn = 0; turn < count; turn++) {
      const out = left ? signBit(value, width) : value & 1;
      const entering = throughCarry ? carry : out;
      value = left ? (value << 1) | entering : (zeroExtend(value, width) >>> 1) | (entering << top);
      carry = out;
    }
    cpu.write(a, value);
    if (count === 0) return;
    const overflow = signBit(value, width) ^ (left ? carry : signBit(value << 1, width));
    setFlags(cpu.words, CF | OF, carry | (overflow * OF));
  };
}

function testBit(change?: (value: i32, bit: i32) => i32): Execute {
  return (cpu, { a, b }) => {
    const { width } = a;
    const position = signExtend(cpu.read(b), b.width);
    const bit = 1 << (position & (width * 8 - 1));
    let value: i32;
    if (a.kind === MEMORY) {
      // A bit number in a register reaches beyond the operand, in either direction.
      const beyond = b.kind === REGISTER ? (position >> 3) & -width : 0;
      const offset = (cpu.offsetOf(a) + beyond) & a.addressMask;
      if (change) cpu.checkStore(a.segment, offset, width);
      value = cpu.load(a.segment, offset, width);
      if (change) cpu.store(a.segment, offset, width, change(value, bit));
    } else {
      value = cpu.read(a);
      if (change) cpu.write(a, change(value, bit));
    }
    setFlags(cpu.words, CF, value & bit ? CF : 0);
  };
}

function scan(find: (value: i32) => i32): Execute {
  return (cpu: Cpu, { a, b }) => {
    const value = cpu.read(b);
    if (value !== 0) cpu.write(a, find(value));
    setResultFlags(cpu.words, value, b.width, 0);
  };
}

export const bits = {
  shl: shift((value, count) => value << count, true),
  shr: shift((value, count) => (value >>> count) | 0, false),
  sar: shift((value, count, width) => signExtend(value, width) >> count, false),
  shld: shift(
    (value, count, width, filler) => {
      if (count === 0) return value;
      if (width === 4) return (value << count) | (filler >>> (32 - count));
      return ((((value << 16) | filler) << count) >>> 16) | (value >>> (32 - count));
    },
    true,
    true,
  ),
  shrd: shift(
    (value, count, width, filler) => {
      if (count === 0) return value;
      if (width === 4) return (value >>> count) | (filler << (32 - count));
      return (((filler << 16) | value) >>> count) | (value << (32 - count));
    },
    false,
    true,
  ),
  rol: rotate(true, false),
  ror: rotate(false, false),
  rcl: rotate(true, true),
  rcr: rotate(false, true),
  bt: testBit(),
  bts: testBit((value, bit) => value | bit),
  btr: testBit((value, bit) => value & ~bit),
  btc: testBit((value, bit) => value ^ bit),
  bsf: scan((value) => 31 - Math.clz32(value & -value)),
  bsr: scan((value) => 31 - Math.clz32(value)),
  bswap(cpu, { a }) {
    const value = cpu.read(a);
    cpu.write(a, (value << 24) | ((value & 0xff00) << 8) | ((value >> 8) & 0xff00) | (value >>> 24));
  },
  setcc: (cpu, { a, opcode }) => cpu.write(a, conditionHolds(cpu.words, opcode) ? 1 : 0),
} satisfies Record<string, Execute>;
