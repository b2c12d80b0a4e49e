/** `rep stos` and `rep movs` that stay within a page. Each returns one of the STRING_ values. */

import {
  BUDGET_WORD,
  FAST_TLB_GENERATION_WORD,
  INSTRUCTION_START,
  LAZY_FILLS,
  LAZY_FIRST_WORDS,
  LOG_CURSOR_WORD,
  RAM,
  WRITE_LOG,
} from "../../../core/layout.js";
import { clearGuard, isGuarded, noteWritten, offsetOf, startOf } from "../../../core/memory/page-routines.js";
import {
  GUARD_CLEAN,
  GUARD_CODE,
  GUARD_FOLLOWED,
  GUARD_LAZY,
  GUARD_LOGGED,
  GUARD_WATCHED,
} from "../../../core/memory/physical-memory.js";
import { PAGE_SIZE, RAM_PAGES } from "../../../core/types.js";
import type { Code } from "../../../core/wasm/assembler.js";
import {
  above,
  add,
  and,
  atLeast,
  below,
  call,
  choose,
  copyBytes,
  differ,
  discard,
  equal,
  fillBytes,
  give,
  multiply,
  not,
  or,
  type Piece,
  routine,
  type Statement,
  set,
  setWord,
  shiftLeft,
  store,
  subtract,
  type Value,
  type Variable,
  when,
  word,
} from "../../../core/wasm/routine.js";
import { HOST_FILL, LOOK_UP, STRING_DECLINED, STRING_DONE, STRING_DONE_AND_GUARDED } from "./interface.js";

const declineIf = (condition: Value): Piece => when(condition, give(STRING_DECLINED));
const hostAddress = (frame: Value, address: Value): Piece => add(startOf(frame), offsetOf(address), RAM);

function findFrame(frame: Variable, address: Value, length: Value, mode: Value, write: 0 | 1): Statement {
  return [
    declineIf(above(add(offsetOf(address), length), PAGE_SIZE)),
    set(frame, call(LOOK_UP, address, mode, write)),
    declineIf(atLeast(frame, RAM_PAGES)),
  ];
}

export function fillString(): Code {
  return routine(6, (address, length, mode, value, pc, budget, frame, generation) => {
    const bytesDiffer = differ(value, multiply(and(value, 0xff), 0x01010101));
    const concernsLog = or(not(value), isGuarded(frame, GUARD_FOLLOWED), differ(word(LOG_CURSOR_WORD), WRITE_LOG));
    const inHost: Statement = [
      setWord(INSTRUCTION_START, pc),
      setWord(BUDGET_WORD, budget),
      set(generation, word(FAST_TLB_GENERATION_WORD)),
      discard(call(HOST_FILL, address, frame, value)),
      give(choose(equal(generation, word(FAST_TLB_GENERATION_WORD)), STRING_DONE, STRING_DONE_AND_GUARDED)),
    ];
    const wholePage: Statement = [
      declineIf(isGuarded(frame, GUARD_CODE | GUARD_WATCHED)),
      when(or(concernsLog, bytesDiffer), inHost),
      clearGuard(frame, GUARD_LOGGED),
      when(
        isGuarded(frame, GUARD_LAZY),
        noteWritten(frame),
        store(LAZY_FILLS, shiftLeft(frame, 2), value),
        store(RAM + LAZY_FIRST_WORDS, shiftLeft(frame, 2), value),
        give(STRING_DONE),
      ),
    ];
    return [
      when(not(length), give(STRING_DONE)),
      findFrame(frame, address, length, mode, 1),
      when(equal(length, PAGE_SIZE), wholePage),
      declineIf(or(isGuarded(frame, ~GUARD_CLEAN), bytesDiffer)),
      noteWritten(frame),
      fillBytes(hostAddress(frame, address), value, length),
      give(STRING_DONE),
    ];
  });
}

export function copyString(): Code {
  return routine(4, (target, length, mode, source, from, to) => [
    when(not(length), give(STRING_DONE)),
    findFrame(from, source, length, mode, 0),
    findFrame(to, target, length, mode, 1),
    declineIf(or(isGuarded(from, GUARD_LAZY), isGuarded(to, ~GUARD_CLEAN))),
    // A copy onto its own tail repeats a pattern, which a block move would not.
    declineIf(below(subtract(hostAddress(to, target), hostAddress(from, source)), length)),
    noteWritten(to),
    copyBytes(hostAddress(to, target), hostAddress(from, source), length),
    give(STRING_DONE),
  ]);
}
