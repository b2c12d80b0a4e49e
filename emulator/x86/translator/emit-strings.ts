/** Translations of the string moves, upwards. */

import { PAGE_SIZE } from "../../core/types.js";
import { Op } from "../../core/wasm/assembler.js";
import { type Instruction, MEMORY } from "../cpu/instruction.js";
import { DF, ECX, EDI, ESI, FS, SYSTEM_FLAGS } from "../cpu/registers.js";
import { move } from "./emit-moves.js";
import type { Emitter, Emitters } from "./emitter.js";
import { COPY_STRING, FILL_STRING, STRING_DECLINED, STRING_DONE_AND_GUARDED } from "./runtime/interface.js";
import { LEFT, RESULT, type Writer } from "./writer.js";

/** By width, what an item is multiplied by to fill a word with it. */
const TO_WORD = { 1: 0x01010101, 2: 0x00010001, 4: 1 };

/** Makes all the moves, and leaves their length in LEFT and a STRING_ value in RESULT. */
function repeatedMove(out: Writer, { a, b }: Instruction): void {
  const { code } = out;
  code.get(ECX).with(Op.gtU, PAGE_SIZE / a.width);
  out.declineIf();
  code.get(EDI).get(ECX).with(Op.mul, a.width).tee(LEFT).constant(out.mode);
  if (b.kind === MEMORY) {
    code.get(ESI).callShared(COPY_STRING);
  } else {
    out.read(b).with(Op.mul, TO_WORD[a.width]);
    out.origin().callShared(FILL_STRING);
  }
  code.tee(RESULT).with(Op.eq, STRING_DECLINED);
  out.declineIf();
  code.constant(0).set(ECX);
}

const stringMove: Emitter = {
  accepts: ({ repeat, a, b }) => repeat === 0 || (a.kind === MEMORY && (b.kind !== MEMORY || b.segment < FS)),
  emit(out, instruction) {
    const { code } = out;
    const { a, b, repeat, length } = instruction;
    code.loadWord(SYSTEM_FLAGS).with(Op.and, DF);
    out.declineIf();
    if (repeat) {
      repeatedMove(out, instruction);
    } else {
      move(out, instruction);
      code.constant(a.width).set(LEFT);
    }
    for (const { kind, register } of [a, b]) if (kind === MEMORY) code.get(register).get(LEFT).op(Op.add).set(register);
    if (!repeat) return;
    code.get(RESULT).with(Op.eq, STRING_DONE_AND_GUARDED).ifUnlikely();
    out.declineNext(length);
    code.end();
  },
};

export const stringEmitters: Emitters = { movs: stringMove, stos: stringMove, lods: stringMove };
