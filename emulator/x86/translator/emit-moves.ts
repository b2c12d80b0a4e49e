/** Translations of moves, the stack, branches, and the instructions that set single flags. */

import { INTERRUPT_WAITING_WORD } from "../../core/layout.js";
import { Op } from "../../core/wasm/assembler.js";
import { FLAGS_ADD, FLAGS_SUBTRACT } from "../cpu/flags.js";
import { IMMEDIATE, MEMORY, REGISTER } from "../cpu/instruction.js";
import { CPL, DF, EAX, EBP, ESP, IF, SYSTEM_FLAGS } from "../cpu/registers.js";
import { anyForm, type Emitter, type Emitters, only32 } from "./emitter.js";
import { LEFT, RESULT, RIGHT, type Writer } from "./writer.js";

function setSystemFlag(out: Writer, flag: number, on: boolean): void {
  out.code
    .loadWord(SYSTEM_FLAGS)
    .with(on ? Op.or : Op.and, on ? flag : ~flag)
    .set(RESULT)
    .storeWord(SYSTEM_FLAGS, RESULT);
}

export const move: Emitter["emit"] = (out, { a, b }) => {
  out.read(b).set(RESULT);
  out.write(a, RESULT);
};

export const moveEmitters: Emitters = {
  nop: anyForm(() => {}),
  mov: anyForm(move),
  movsx: anyForm((out, { a, b }) => {
    out.readSigned(b).set(RESULT);
    out.write(a, RESULT);
  }),
  lea: anyForm((out, { a, b }) => {
    out.offset(b).set(RESULT);
    out.write(a, RESULT);
  }),
  cmovcc: anyForm((out, { a, b, opcode }) => {
    out.read(b).set(RIGHT).get(RIGHT);
    out.read(a);
    out.condition(opcode).op(Op.select).set(RESULT);
    out.write(a, RESULT);
  }),
  xchg: anyForm((out, { a, b }) => {
    out.readToModify(a).set(LEFT);
    out.read(b).set(RIGHT);
    out.writeBack(a, RIGHT);
    out.write(b, LEFT);
  }),
  xadd: anyForm((out, { a, b }) => {
    out.readToModify(a).tee(LEFT);
    out.read(b).tee(RIGHT).op(Op.add).set(RESULT);
    out.write(b, LEFT);
    out.writeBack(a, RESULT);
    out.setOperandFlags(FLAGS_ADD, a.width);
  }),
  cmpxchg: {
    accepts: ({ a }) => a.kind === MEMORY && a.width === 4,
    emit(out, { a, b }) {
      out.readToModify(a).set(RIGHT).get(EAX).set(LEFT);
      out.read(b).get(RIGHT).get(LEFT).get(RIGHT).op(Op.eq).op(Op.select).set(RESULT);
      out.writeBack(a, RESULT);
      // If the two are equal, this changes nothing.
      out.code.get(RIGHT).set(EAX);
      out.setOperandFlags(FLAGS_SUBTRACT, a.width);
    },
  },

  push: {
    accepts: ({ size }) => size === 4,
    emit(out, { a }) {
      out.read(a).set(RESULT);
      out.push(RESULT);
    },
  },
  pop: {
    accepts: ({ size, a }) => size === 4 && a.kind === REGISTER,
    emit: (out, { a }) => out.pop(a),
  },
  leave: only32((out) => out.popFramePointer(EBP)),
  pushf: only32((out) => {
    out.allFlags().loadWord(SYSTEM_FLAGS).op(Op.or).set(RESULT);
    out.push(RESULT);
  }),
  cld: anyForm((out) => setSystemFlag(out, DF, false)),
  std: anyForm((out) => setSystemFlag(out, DF, true)),
  cli: anyForm((out) => {
    out.code.loadWord(CPL);
    out.declineIf();
    setSystemFlag(out, IF, false);
  }),
  // Nothing can raise an interrupt inside a translation, and none ends on `sti`, so its delay needs no record.
  sti: anyForm((out) => {
    out.code.loadWord(CPL).loadWord(INTERRUPT_WAITING_WORD).op(Op.or);
    out.declineIf();
    setSystemFlag(out, IF, true);
  }),

  jcc: only32((out, { opcode }) => out.condition(opcode)),
  jmp: only32((out, { a }) => {
    if (a.kind !== IMMEDIATE) out.read(a);
  }),
  spin: only32((out) => {
    out.code.loadWord(SYSTEM_FLAGS).with(Op.and, IF).op(Op.eqz);
    out.declineIf();
  }),
  call: only32((out, { a, length }) => {
    if (a.kind !== IMMEDIATE) out.read(a).set(LEFT);
    out.nextAddress(length).set(RESULT);
    out.push(RESULT);
    if (a.kind !== IMMEDIATE) out.code.get(LEFT);
  }),
  ret: {
    accepts: ({ size }) => size === 4,
    emit(out, { a }) {
      out.top(ESP).get(ESP).with(Op.add, 4);
      if (a.kind === IMMEDIATE) out.read(a).op(Op.add);
      out.code.set(ESP);
    },
  },
};
