/** Translations of arithmetic, logic and shifts. They mirror cpu/semantics, undefined flags included. */

import type { Width } from "../../core/types.js";
import { type Code, Op } from "../../core/wasm/assembler.js";
import { FLAGS_ADD, FLAGS_SUBTRACT, IF_BELOW, topShift } from "../cpu/flags.js";
import { MEMORY, type Operand, REGISTER } from "../cpu/instruction.js";
import { AF, CF, EAX, EDX, OF } from "../cpu/registers.js";
import { SHIFT_COUNT_MASK } from "../cpu/semantics/bits.js";
import { anyForm, type Emitter, type Emitters, only32 } from "./emitter.js";
import { EXTRA, LEFT, RESULT, RIGHT, type Writer } from "./writer.js";

const CARRY_SET = IF_BELOW << 1;

/** Puts the operands in LEFT and RIGHT, and their combination in RESULT. */
function combine(out: Writer, a: Operand, b: Operand, operator: number, stores: boolean): void {
  out.read(b).set(RIGHT);
  (stores ? out.readToModify(a) : out.read(a)).tee(LEFT).get(RIGHT).op(operator).set(RESULT);
}

function addOrSubtract(kind: number, stores: boolean): Emitter {
  return anyForm((out, { a, b }) => {
    combine(out, a, b, kind === FLAGS_ADD ? Op.add : Op.sub, stores);
    if (stores) out.writeBack(a, RESULT);
    out.setOperandFlags(kind, a.width);
  });
}

function logic(operator: number, stores: boolean): Emitter {
  return anyForm((out, { a, b }) => {
    combine(out, a, b, operator, stores);
    if (stores) out.writeBack(a, RESULT);
    out.setLogicFlags(a.width);
  });
}

/** Pushes CF, AF and OF for LEFT, RIGHT and RESULT, as `carriesOf` gives them. */
function carries(code: Code, width: Width, subtract: boolean): Code {
  const flip = subtract ? -1 : 0;
  code.get(LEFT).with(Op.xor, flip).get(RIGHT).op(Op.and);
  code.get(LEFT).get(RIGHT).op(Op.xor).with(Op.xor, flip).get(RESULT).with(Op.xor, ~flip).op(Op.and).op(Op.or);
  code.with(Op.shl, topShift(width)).with(Op.shrU, 30).tee(EXTRA).with(Op.shrU, 1);
  code.get(EXTRA).op(Op.popcnt).with(Op.and, 1).with(Op.mul, OF).op(Op.or);
  return code.get(LEFT).get(RIGHT).op(Op.xor).get(RESULT).op(Op.xor).with(Op.and, AF).op(Op.or);
}

function withCarry(subtract: boolean): Emitter {
  return anyForm((out, { a, b }) => {
    const operator = subtract ? Op.sub : Op.add;
    combine(out, a, b, operator, true);
    out.code.get(RESULT);
    out.condition(CARRY_SET).op(operator).set(RESULT);
    out.writeBack(a, RESULT);
    carries(out.code, a.width, subtract);
    out.setResultFlags(a.width);
  });
}

function byOne(subtract: boolean): Emitter {
  return anyForm((out, { a }) => {
    out
      .readToModify(a)
      .tee(LEFT)
      .constant(1)
      .tee(RIGHT)
      .op(subtract ? Op.sub : Op.add)
      .set(RESULT);
    out.writeBack(a, RESULT);
    out.condition(CARRY_SET);
    carries(out.code, a.width, subtract).with(Op.and, ~CF).op(Op.or);
    out.setResultFlags(a.width);
  });
}

function shift(operator: number): Emitter {
  return anyForm((out, { a, b }) => {
    const { code } = out;
    const top = a.width * 8 - 1;
    const isFixed = ((out.knownValue(b) ?? 0) & SHIFT_COUNT_MASK) !== 0;
    out.read(b).with(Op.and, SHIFT_COUNT_MASK).set(RIGHT);
    out.readToModify(a);
    if (operator === Op.shrS) out.signExtend(a.width);
    code.tee(LEFT).get(RIGHT).op(operator).set(RESULT);
    out.writeBack(a, RESULT);
    if (!isFixed) code.get(RIGHT).if();
    code
      .get(LEFT)
      .get(RIGHT)
      .with(Op.sub, 1)
      .op(operator)
      .tee(EXTRA)
      .with(Op.shrU, operator === Op.shl ? top : 0)
      .with(Op.and, CF);
    code.get(EXTRA).get(RESULT).op(Op.xor).with(Op.shrU, top).with(Op.and, 1).with(Op.mul, OF).op(Op.or);
    out.setResultFlags(a.width);
    if (isFixed) return;
    code.end();
    out.flags = undefined;
  });
}

function rotate(left: boolean): Emitter {
  return only32((out, { a, b }) => {
    const { code } = out;
    out.read(b).with(Op.and, SHIFT_COUNT_MASK).set(RIGHT);
    out
      .readToModify(a)
      .get(RIGHT)
      .op(left ? Op.rotl : Op.rotr)
      .set(RESULT);
    out.writeBack(a, RESULT);
    const isFixed = ((out.knownValue(b) ?? 0) & SHIFT_COUNT_MASK) !== 0;
    if (!isFixed) code.get(RIGHT).if();
    // Turned so that CF is the top bit, and the bit that OF compares it with comes next.
    code
      .get(RESULT)
      .with(Op.rotr, left ? 1 : 0)
      .with(Op.shrU, 30)
      .set(EXTRA);
    out
      .allFlags()
      .with(Op.and, ~(CF | OF))
      .get(EXTRA)
      .with(Op.shrU, 1)
      .op(Op.or);
    code.get(EXTRA).op(Op.popcnt).with(Op.and, 1).with(Op.mul, OF).op(Op.or);
    out.setExplicitFlags();
    if (isFixed) return;
    code.end();
    out.flags = undefined;
  });
}

/** Multiplies LEFT and RIGHT into EXTRA and RESULT, and sets the flags. */
function product(out: Writer, signed: boolean): void {
  const { code } = out;
  const extend = signed ? Op.extendS64 : Op.extendU64;
  code.get(LEFT).get(RIGHT).op(Op.mul).set(RESULT);
  code
    .get(LEFT)
    .op(extend)
    .get(RIGHT)
    .op(extend)
    .op(Op.mul64)
    .constant(32)
    .op(Op.extendU64)
    .op(Op.shrU64)
    .op(Op.wrap64)
    .tee(EXTRA);
  if (signed) code.get(RESULT).with(Op.shrS, 31).op(Op.xor);
  code.with(Op.ne, 0).with(Op.mul, CF | OF);
  out.setResultFlags(4);
}

function multiply(signed: boolean): Emitter {
  return only32((out, { a }) => {
    out.read(a).set(RIGHT).get(EAX).set(LEFT);
    product(out, signed);
    out.code.get(RESULT).set(EAX).get(EXTRA).set(EDX);
  });
}

function scan(forward: boolean): Emitter {
  return only32((out, { a, b }) => {
    out
      .read(b)
      .tee(RESULT)
      .op(forward ? Op.ctz : Op.clz)
      .with(Op.xor, forward ? 0 : 31);
    out.read(a).get(RESULT).op(Op.select).set(LEFT);
    out.write(a, LEFT);
    out.setLogicFlags(4);
  });
}

export const arithmeticEmitters: Emitters = {
  add: addOrSubtract(FLAGS_ADD, true),
  sub: addOrSubtract(FLAGS_SUBTRACT, true),
  cmp: addOrSubtract(FLAGS_SUBTRACT, false),
  adc: withCarry(false),
  sbb: withCarry(true),
  inc: byOne(false),
  dec: byOne(true),
  and: logic(Op.and, true),
  or: logic(Op.or, true),
  xor: logic(Op.xor, true),
  test: logic(Op.and, false),
  not: anyForm((out, { a }) => {
    out.readToModify(a).with(Op.xor, -1).set(RESULT);
    out.writeBack(a, RESULT);
  }),
  neg: anyForm((out, { a }) => {
    out.readToModify(a).set(RIGHT).constant(0).tee(LEFT).get(RIGHT).op(Op.sub).set(RESULT);
    out.writeBack(a, RESULT);
    out.setOperandFlags(FLAGS_SUBTRACT, a.width);
  }),
  shl: shift(Op.shl),
  shr: shift(Op.shrU),
  sar: shift(Op.shrS),
  rol: rotate(true),
  ror: rotate(false),
  mul: multiply(false),
  imul: multiply(true),
  imulTruncated: only32((out, { a, b, c }) => {
    out.read(b).set(LEFT);
    out.read(c).set(RIGHT);
    product(out, true);
    out.write(a, RESULT);
  }),
  div: only32((out, { a }) => {
    const { code } = out;
    out.read(a).tee(RIGHT).get(EDX).op(Op.leU);
    out.declineIf();
    code.get(EDX).op(Op.extendU64).constant(32).op(Op.extendU64).op(Op.shl64).get(EAX).op(Op.extendU64).op(Op.or64);
    code.get(RIGHT).op(Op.extendU64).op(Op.divU64).op(Op.wrap64).set(RESULT);
    code.get(EAX).get(RESULT).get(RIGHT).op(Op.mul).op(Op.sub).set(EDX).get(RESULT).set(EAX);
  }),
  // Compilers divide a sign-extended EAX. Wider dividends, and the divisors 0 and -1, are for the interpreter.
  idiv: only32((out, { a }) => {
    out.read(a).tee(RIGHT).with(Op.add, 1).with(Op.leU, 1).get(EAX).with(Op.shrS, 31).get(EDX).op(Op.ne).op(Op.or);
    out.declineIf();
    out.code.get(EAX).get(RIGHT).op(Op.remS).set(EDX).get(EAX).get(RIGHT).op(Op.divS).set(EAX);
  }),
  cwde: anyForm((out, { size }) => {
    out.code.get(EAX);
    out.signExtend(size === 4 ? 2 : 1).set(RESULT);
    out.setRegister(EAX, size, 0, RESULT);
  }),
  cdq: anyForm((out, { size }) => {
    out.code.get(EAX).with(Op.shl, topShift(size)).with(Op.shrS, 31).set(RESULT);
    out.setRegister(EDX, size, 0, RESULT);
  }),
  bsf: scan(true),
  bsr: scan(false),
  bt: {
    accepts: ({ a, b }) => a.kind !== MEMORY || b.kind !== REGISTER,
    emit(out, { a, b }) {
      out.read(a).set(LEFT);
      out.allFlags().with(Op.and, ~CF).get(LEFT);
      out
        .read(b)
        .with(Op.and, a.width * 8 - 1)
        .op(Op.shrU)
        .with(Op.and, CF)
        .op(Op.or);
      out.setExplicitFlags();
    },
  },
  setcc: anyForm((out, { a, opcode }) => {
    out.condition(opcode).set(RESULT);
    out.write(a, RESULT);
  }),
};
