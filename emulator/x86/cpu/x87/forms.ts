/** The x87's instructions: what the ModR/M byte selects after each of the opcodes 0xd8 to 0xdf. */
import { Unsupported } from "../../../core/types.js";
import type { Cpu } from "../cpu.js";
import { conditionHolds, IF_BELOW, IF_BELOW_OR_EQUAL, IF_EQUAL, IF_PARITY, setFlags } from "../flags.js";
import type { Instruction } from "../instruction.js";
import { ARITHMETIC_FLAGS, EAX } from "../registers.js";
import {
  add,
  compare,
  divide,
  extract,
  multiply,
  type Operation,
  type Order,
  propagateNan,
  remainder,
  roundToInteger,
  scale,
  squareRoot,
  subtract,
} from "./arithmetic.js";
import {
  DENORMAL,
  DOUBLE,
  EXCEPTIONS,
  EXTENDED,
  exact,
  type Float,
  INDEFINITE,
  magnitudeOf,
  round,
  roundAt,
  SINGLE,
  TOWARD_ZERO,
  unpack,
  zero,
} from "./float.js";
import {
  integer,
  type MemoryType,
  PACKED_DECIMAL,
  readBytes,
  real,
  restoreState,
  saveState,
  writeBytes,
} from "./transfers.js";
import { C0, C1, C2, C3, CONTROL, REGISTER_COUNT, STACK_FAULT_FLAG, type Unit } from "./unit.js";

type Action = (unit: Unit, cpu: Cpu, instruction: Instruction) => void;
type Source = (unit: Unit, cpu: Cpu, instruction: Instruction) => Float;

export interface Form {
  name: string;
  opcode: number;
  /** The whole ModR/M byte of a register form; only its reg field, in place, for a memory form. */
  modrm: number;
  action: Action;
}

const forms: Form[] = [];

function memory(opcode: number, extension: number, name: string, action: Action): void {
  forms.push({ name, opcode, modrm: extension << 3, action });
}

/** `code` is both bytes. */
function fixed(code: number, name: string, action: Action): void {
  forms.push({ name, opcode: code >> 8, modrm: code & 0xff, action });
}

/** The eight forms from `code` on, one for each ST(i). */
function stacked(code: number, name: string, action: (index: number) => Action): void {
  for (let index = 0; index < REGISTER_COUNT; index++) fixed(code + index, name, action(index));
}

function popping(action: Action): Action {
  return (unit, cpu, instruction) => {
    action(unit, cpu, instruction);
    unit.pop();
  };
}

const SIGN_BIT = 1n << 79n;
const CONDITION_CODES = C0 | C1 | C2 | C3;
/** Shifted down a byte, these are the CF, PF and ZF of `fcomi`. */
const ORDER_CODES: Record<Order, number> = { greater: 0, less: C0, equal: C3, unordered: C0 | C2 | C3 };
const CLASS_CODES: Record<Float["kind"], number> = { malformed: 0, nan: C0, finite: C2, infinite: C0 | C2, zero: C3 };
const [REAL_32, REAL_64] = [SINGLE, DOUBLE].map(real);
const [INTEGER_16, INTEGER_32, INTEGER_64] = [2, 4, 8].map(integer);

function inRegister(index: number): Source {
  return (unit) => unit.get(index);
}

function inMemory(type: MemoryType): Source {
  return (_unit, cpu, { a }) => type.decode(readBytes(cpu, a, type.bytes));
}

function calculation(operation: Operation, source: Source, destination: number): Action {
  return (unit, cpu, instruction) => {
    const right = source(unit, cpu, instruction);
    unit.set(destination, unit.narrow(operation(unit, unit.get(0), right)));
  };
}

function comparison(source: Source, quiet = false): Action {
  return (unit, cpu, instruction) => {
    const right = source(unit, cpu, instruction);
    unit.setStatus(CONDITION_CODES, ORDER_CODES[compare(unit, unit.get(0), right, quiet)]);
  };
}

function comparisonToFlags(index: number, quiet: boolean): Action {
  return (unit, { words }) =>
    setFlags(words, ARITHMETIC_FLAGS, ORDER_CODES[compare(unit, unit.get(0), unit.get(index), quiet)] >> 8);
}

const MEMORY_OPERANDS: [number, string, MemoryType][] = [
  [0xd8, "f", REAL_32],
  [0xda, "fi", INTEGER_32],
  [0xdc, "f", REAL_64],
  [0xde, "fi", INTEGER_16],
];
/** ST(0) is the left operand wherever the result goes, so with ST(i) as destination the manual's names are swapped. */
const OPERATIONS: [number, string, string, Operation][] = [
  [0, "add", "add", add],
  [1, "mul", "mul", multiply],
  [4, "sub", "subr", subtract],
  [5, "subr", "sub", (unit, left, right) => subtract(unit, right, left)],
  [6, "div", "divr", divide],
  [7, "divr", "div", (unit, left, right) => divide(unit, right, left)],
];
for (const [extension, name, swapped, operation] of OPERATIONS) {
  for (const [opcode, prefix, type] of MEMORY_OPERANDS) {
    memory(opcode, extension, prefix + name, calculation(operation, inMemory(type), 0));
  }
  const into = (index: number): Action => calculation(operation, inRegister(index), index);
  stacked(0xd8c0 + extension * 8, `f${name}`, (index) => calculation(operation, inRegister(index), 0));
  stacked(0xdcc0 + extension * 8, `f${swapped}`, into);
  stacked(0xdec0 + extension * 8, `f${swapped}p`, (index) => popping(into(index)));
}

for (const [opcode, prefix, type] of MEMORY_OPERANDS) {
  memory(opcode, 2, `${prefix}com`, comparison(inMemory(type)));
  memory(opcode, 3, `${prefix}comp`, popping(comparison(inMemory(type))));
}
// Here and below, the codes after the first are undocumented aliases that every x87 has.
for (const code of [0xd8d0, 0xdcd0]) stacked(code, "fcom", (index) => comparison(inRegister(index)));
for (const code of [0xd8d8, 0xdcd8, 0xded0]) stacked(code, "fcomp", (index) => popping(comparison(inRegister(index))));
stacked(0xdde0, "fucom", (index) => comparison(inRegister(index), true));
stacked(0xdde8, "fucomp", (index) => popping(comparison(inRegister(index), true)));
fixed(0xded9, "fcompp", popping(popping(comparison(inRegister(1)))));
fixed(0xdae9, "fucompp", popping(popping(comparison(inRegister(1), true))));
fixed(
  0xd9e4,
  "ftst",
  comparison(() => zero(false)),
);
stacked(0xdbe8, "fucomi", (index) => comparisonToFlags(index, true));
stacked(0xdbf0, "fcomi", (index) => comparisonToFlags(index, false));
stacked(0xdfe8, "fucomip", (index) => popping(comparisonToFlags(index, true)));
stacked(0xdff0, "fcomip", (index) => popping(comparisonToFlags(index, false)));
fixed(0xd9e5, "fxam", (unit) => {
  const { kind, negative, denormal } = unpack(unit.contents(0), EXTENDED);
  const code = unit.isEmpty(0) ? C0 | C3 : CLASS_CODES[kind] | (denormal ? C3 : 0);
  unit.setStatus(CONDITION_CODES, code | (negative ? C1 : 0));
});

function load(type: MemoryType): Action {
  const source = inMemory(type);
  return (unit, cpu, instruction) => {
    const value = source(unit, cpu, instruction);
    if (value.denormal && unit.isEmpty(-1)) unit.raise(DENORMAL);
    unit.push(propagateNan(unit, value) ?? value);
  };
}

function store(type: MemoryType, rounding?: number): Action {
  return (unit, cpu, { a }) =>
    writeBytes(cpu, a, type.bytes, type.encode(unit, unit.get(0), rounding ?? unit.rounding));
}

for (const [opcode, prefix, type] of MEMORY_OPERANDS) {
  memory(opcode + 1, 0, `${prefix}ld`, load(type));
  memory(opcode + 1, 2, `${prefix}st`, store(type));
  memory(opcode + 1, 3, `${prefix}stp`, popping(store(type)));
}
memory(0xdf, 5, "fild", load(INTEGER_64));
memory(0xdf, 7, "fistp", popping(store(INTEGER_64)));
memory(0xdf, 1, "fisttp", popping(store(INTEGER_16, TOWARD_ZERO)));
memory(0xdb, 1, "fisttp", popping(store(INTEGER_32, TOWARD_ZERO)));
memory(0xdd, 1, "fisttp", popping(store(INTEGER_64, TOWARD_ZERO)));
memory(0xdf, 4, "fbld", load(PACKED_DECIMAL));
memory(0xdf, 6, "fbstp", popping(store(PACKED_DECIMAL)));
memory(0xdb, 5, "fld", (unit, cpu, { a }) => unit.pushBits(readBytes(cpu, a, EXTENDED.bytes)));
memory(
  0xdb,
  7,
  "fstp",
  popping((unit, cpu, { a }) => writeBytes(cpu, a, EXTENDED.bytes, unit.bits(0))),
);

function copyTo(index: number): Action {
  return (unit) => unit.setBits(index, unit.bits(0));
}

stacked(0xd9c0, "fld", (index) => (unit) => {
  // With both an underflow and an overflow, the underflow is reported.
  if (unit.isEmpty(index)) unit.free(-1);
  unit.pushBits(unit.bits(index));
});
stacked(0xddd0, "fst", copyTo);
for (const code of [0xddd8, 0xdfd0, 0xdfd8]) stacked(code, "fstp", (index) => popping(copyTo(index)));
stacked(0xd9d8, "fstp", (index) =>
  popping((unit) => (unit.isEmpty(0) ? undefined : unit.setBits(index, unit.bits(0)))),
);
for (const code of [0xd9c8, 0xddc8, 0xdfc8]) {
  stacked(code, "fxch", (index) => (unit) => {
    const other = unit.bits(index);
    unit.setBits(index, unit.bits(0));
    unit.setBits(0, other);
  });
}
for (const [slot, condition] of [IF_BELOW, IF_EQUAL, IF_BELOW_OR_EQUAL, IF_PARITY].entries()) {
  for (const negated of [0, 1]) {
    stacked(0xdac0 + (negated << 8) + slot * 8, "fcmovcc", (index) => (unit, { words }) => {
      if (unit.underflows(0) || unit.underflows(index)) unit.set(0, INDEFINITE);
      else if (conditionHolds(words, (condition << 1) | negated)) unit.setBits(0, unit.bits(index));
    });
  }
}

/** The irrational ones to 80 bits, so that they round in every mode. */
const CONSTANTS: [string, Float][] = [
  ["fld1", exact(false, 1n, 0)],
  ["fldl2t", exact(false, 0xd49a784bcd1b8afe492bn, -78)],
  ["fldl2e", exact(false, 0xb8aa3b295c17f0bbbe87n, -79)],
  ["fldpi", exact(false, 0xc90fdaa22168c234c4c6n, -78)],
  ["fldlg2", exact(false, 0x9a209a84fbcff7988f89n, -81)],
  ["fldln2", exact(false, 0xb17217f7d1cf79abc9e3n, -80)],
];
for (const [index, [name, value]] of CONSTANTS.entries()) {
  const lastBit = magnitudeOf(value) + 1 - EXTENDED.precision;
  fixed(0xd9e8 + index, name, (unit) => unit.push(roundAt(value, lastBit, unit.rounding).value));
}
fixed(0xd9ee, "fldz", (unit) => unit.push(zero(false)));

function changeSign(change: (bits: bigint) => bigint): Action {
  return (unit) => (unit.underflows(0) ? unit.set(0, INDEFINITE) : unit.setBits(0, change(unit.bits(0))));
}

function partialRemainder(toNearest: boolean): Action {
  return (unit) => {
    const { value, quotient } = remainder(unit, unit.get(0), unit.get(1), toNearest);
    unit.set(0, round(unit, value, EXTENDED, EXTENDED.precision));
    if (value.kind === "nan") unit.setStatus(C2, 0);
    else if (quotient === undefined) unit.setStatus(CONDITION_CODES, C2);
    else unit.setStatus(CONDITION_CODES, (quotient & 4 ? C0 : 0) | (quotient & 2 ? C3 : 0) | (quotient & 1 ? C1 : 0));
  };
}

fixed(
  0xd9e0,
  "fchs",
  changeSign((bits) => bits ^ SIGN_BIT),
);
fixed(
  0xd9e1,
  "fabs",
  changeSign((bits) => bits & ~SIGN_BIT),
);
fixed(0xd9f5, "fprem1", partialRemainder(true));
fixed(0xd9f8, "fprem", partialRemainder(false));
fixed(0xd9fa, "fsqrt", (unit) => unit.set(0, unit.narrow(squareRoot(unit, unit.get(0)))));
fixed(0xd9fc, "frndint", (unit) => unit.set(0, roundToInteger(unit, unit.get(0))));
fixed(0xd9fd, "fscale", (unit) =>
  unit.set(0, round(unit, scale(unit, unit.get(0), unit.get(1)), EXTENDED, EXTENDED.precision)),
);
fixed(0xd9f4, "fxtract", (unit) => {
  if (unit.isEmpty(0)) unit.free(-1);
  const [exponent, significand] = unit.isEmpty(-1) ? extract(unit, unit.get(0)) : [INDEFINITE, INDEFINITE];
  unit.set(0, exponent);
  unit.push(significand);
});

export const TRANSCENDENTALS: Readonly<Record<string, number>> = {
  f2xm1: 0xd9f0,
  fyl2x: 0xd9f1,
  fptan: 0xd9f2,
  fpatan: 0xd9f3,
  fyl2xp1: 0xd9f9,
  fsincos: 0xd9fb,
  fsin: 0xd9fe,
  fcos: 0xd9ff,
};
for (const [name, code] of Object.entries(TRANSCENDENTALS)) {
  fixed(code, name, () => {
    throw new Unsupported(`the transcendental x87 instruction ${name}`);
  });
}

fixed(0xd9d0, "fnop", () => {});
fixed(0xd9f6, "fdecstp", (unit) => unit.rotate(-1));
fixed(0xd9f7, "fincstp", (unit) => unit.rotate(1));
stacked(0xddc0, "ffree", (index) => (unit) => unit.free(index));
stacked(0xdfc0, "ffreep", (index) => popping((unit) => unit.free(index)));

/** The instructions from here on manage the unit. They leave C1 and the record of the last instruction alone. */
const firstControlForm = forms.length;
// Only the 8087 and the 80287 did anything for these three.
for (const [name, code] of Object.entries({ fneni: 0xdbe0, fndisi: 0xdbe1, fnsetpm: 0xdbe4 }))
  fixed(code, name, () => {});
fixed(0xdbe2, "fnclex", (unit) => unit.setStatus(EXCEPTIONS | STACK_FAULT_FLAG, 0));
fixed(0xdbe3, "fninit", (unit) => unit.initialize());
fixed(0xdfe0, "fnstsw", (unit, cpu) => cpu.setRegister(EAX, 2, unit.status));
memory(0xdd, 7, "fnstsw", (unit, cpu, { a }) => writeBytes(cpu, a, 2, BigInt(unit.status)));
memory(0xd9, 7, "fnstcw", (unit, cpu, { a }) => writeBytes(cpu, a, 2, BigInt(unit.state[CONTROL])));
memory(0xd9, 5, "fldcw", (unit, cpu, { a }) => unit.setControl(Number(readBytes(cpu, a, 2))));
memory(0xd9, 6, "fnstenv", (unit, cpu, instruction) => saveState(unit, cpu, instruction, 0));
memory(0xd9, 4, "fldenv", (unit, cpu, instruction) => restoreState(unit, cpu, instruction, 0));
memory(0xdd, 6, "fnsave", (unit, cpu, instruction) => saveState(unit, cpu, instruction, REGISTER_COUNT));
memory(0xdd, 4, "frstor", (unit, cpu, instruction) => restoreState(unit, cpu, instruction, REGISTER_COUNT));

export const X87_FORMS: readonly Form[] = forms;
export const CONTROL_FORMS: ReadonlySet<Form> = new Set(forms.slice(firstControlForm));
