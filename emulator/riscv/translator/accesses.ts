/** The accesses that miss the fast TLB. The results are those of `Mmu.resolveLoad` and `Mmu.resolveStore`. */

import {
  FAST_TLB_GENERATION_WORD,
  LAZY_FILLS,
  LAZY_FIRST_WORDS,
  LOG_CURSOR_WORD,
  RAM,
  UNGUARDED_WATCHES_WORD,
  WRITABLE_IN,
  WRITE_LOG_END,
  WRITE_LOG_RECORD_BYTES,
} from "../../core/layout.js";
import { guardsOf, isGuarded, markAt, noteWritten, offsetOf, startOf } from "../../core/memory/page-routines.js";
import { GUARD_CODE, GUARD_LAZY, GUARD_LOGGED, GUARD_WATCHED } from "../../core/memory/physical-memory.js";
import { LOG_ADDRESS, LOG_BUDGET, LOG_NEW, LOG_OLD, LOG_PC } from "../../core/memory/write-log.js";
import { PAGE_SIZE } from "../../core/types.js";
import type { Code } from "../../core/wasm/assembler.js";
import {
  above,
  add,
  and,
  call,
  choose,
  differ,
  equal,
  give,
  load,
  not,
  or,
  type Piece,
  routine,
  type Statement,
  seldom,
  set,
  setWord,
  shiftLeft,
  shiftRight,
  store,
  subtract,
  type Value,
  type Variable,
  when,
  word,
} from "../../core/wasm/routine.js";
import { EMPTY_TAG, READ_TAG, WRITE_TAG } from "../cpu/fast-tlb.js";
import { ENTRY_SIZE } from "../cpu/page-table.js";
import { PC_HIGH, PRIVILEGE, USER } from "../cpu/registers.js";
import { ACCESS_ADDRESS_WORD, ACCESS_VALUE_WORD, DISCARD_WORD, FILLERS, LOAD, STORE } from "../layout.js";
import { allow, lacksPage, lineOf, NO_FRAME, pageAddress, setFastWord } from "./look-up.js";
import { ATOMIC, HOST_LOAD, HOST_STORE, LOOK_UP } from "./runtime-interface.js";

const high = (): Piece => word(ACCESS_ADDRESS_WORD + 1);
const value = (half: number): Piece => word(ACCESS_VALUE_WORD + half);
const ofFrame = (table: number, frame: Value): Piece => load(table, shiftLeft(frame, 2));

/** Sets `frame` for the access at `low`, or does `askHost`. */
function findFrame(
  access: typeof LOAD | typeof STORE,
  low: Variable,
  width: Value,
  frame: Variable,
  askHost: Statement,
): Statement {
  return [
    set(low, word(ACCESS_ADDRESS_WORD)),
    seldom(or(word(UNGUARDED_WATCHES_WORD), above(add(offsetOf(low), width), PAGE_SIZE)), askHost),
    set(frame, call(LOOK_UP + access, low, high())),
    seldom(equal(frame, NO_FRAME), askHost),
  ];
}

/** Whether an access is to the first doubleword of a page that has been filled since the last snapshot, and has no other guard. */
function isLink(low: Value, kind: Value, frame: Value): Piece {
  return and(equal(guardsOf(frame), GUARD_LAZY), not(offsetOf(low)), equal(kind, ENTRY_SIZE));
}

/** `PhysicalMemory.secondWord`. */
function secondWord(first: Value, frame: Value): Piece {
  return choose(equal(first, ofFrame(LAZY_FILLS, frame)), first, 0);
}

function allowData(line: Variable, tag: number, low: Value, frame: Value): Statement {
  const other = tag === READ_TAG ? WRITE_TAG : READ_TAG;
  return [
    set(line, lineOf(low, LOAD)),
    when(lacksPage(line, other, low, high()), setFastWord(line, other, EMPTY_TAG)),
    allow(line, tag, low, high(), subtract(add(startOf(frame), RAM), pageAddress(low))),
  ];
}

export function resolveLoad(): Code {
  return routine(1, (width, low, frame, line) => {
    const askHost = give(call(HOST_LOAD, width, 0, 0));
    const readLink = [
      setWord(ACCESS_VALUE_WORD, ofFrame(RAM + LAZY_FIRST_WORDS, frame)),
      setWord(ACCESS_VALUE_WORD + 1, secondWord(value(0), frame)),
      give(ACCESS_VALUE_WORD * 4),
    ];
    return [
      findFrame(LOAD, low, width, frame, askHost),
      seldom(isGuarded(frame, GUARD_LAZY), when(isLink(low, width, frame), readLink), askHost),
      allowData(line, READ_TAG, low, frame),
      give(add(startOf(frame), offsetOf(low), RAM)),
    ];
  });
}

/** It also serves every store to a guarded page, and logs it where that is the guard. */
export function resolveStore(): Code {
  return routine(3, (kind, pc, budget, low, frame, line, offset, record) => {
    const askHost = give(call(HOST_STORE, kind, pc, budget));
    const width = and(kind, ATOMIC - 1);
    const isMarked = or(markAt(offset), markAt(add(offset, shiftRight(width, 1))), markAt(add(offset, width, -1)));
    const writeLink = when(
      and(isLink(low, kind, frame), equal(value(1), secondWord(value(0), frame))),
      store(RAM + LAZY_FIRST_WORDS, shiftLeft(frame, 2), value(0)),
      give(DISCARD_WORD * 4),
    );
    const logHalf = (half: number): Statement => {
      const put = (field: number, item: Value): Piece => store(half * WRITE_LOG_RECORD_BYTES + field * 4, record, item);
      return [
        put(LOG_ADDRESS, add(offset, half * 4)),
        put(LOG_PC, half ? word(PC_HIGH) : pc),
        put(LOG_BUDGET, budget),
        put(LOG_OLD, load(RAM + half * 4, offset)),
        put(LOG_NEW, value(half)),
      ];
    };
    const log = [
      set(record, word(LOG_CURSOR_WORD)),
      seldom(or(differ(kind, ENTRY_SIZE), and(offset, ENTRY_SIZE - 1), equal(word(PRIVILEGE), USER)), askHost),
      seldom(or(ofFrame(FILLERS, frame), equal(record, WRITE_LOG_END)), askHost),
      logHalf(0),
      logHalf(1),
      setWord(LOG_CURSOR_WORD, add(record, 2 * WRITE_LOG_RECORD_BYTES)),
    ];
    return [
      findFrame(STORE, low, width, frame, askHost),
      seldom(isGuarded(frame, GUARD_LAZY), writeLink, askHost),
      set(offset, add(startOf(frame), offsetOf(low))),
      when(isGuarded(frame, GUARD_CODE | GUARD_WATCHED), seldom(isMarked, askHost)),
      when(isGuarded(frame, GUARD_LOGGED), log),
      noteWritten(frame),
      when(
        not(guardsOf(frame)),
        allowData(line, WRITE_TAG, low, frame),
        store(WRITABLE_IN, shiftLeft(frame, 2), word(FAST_TLB_GENERATION_WORD)),
      ),
      give(add(offset, RAM)),
    ];
  });
}
