/** The accesses that miss the fast TLB. The results are those of `Mmu.resolveLoad` and `Mmu.resolveStore`. */

import {
  LAZY_FIRST_WORDS,
  LOG_CURSOR_WORD,
  LOG_SOURCE_WORD,
  LOG_TARGET_WORD,
  PEEKED_LINE_BYTES,
  PEEKED_LINES,
  PEEKED_TAGS,
  RAM,
  UNGUARDED_WATCHES_WORD,
  WRITE_LOG_END,
  WRITE_LOG_RECORD_BYTES,
} from "../../../core/layout.js";
import {
  guardsOf,
  isGuarded,
  markAt,
  noteWritten,
  offsetOf,
  pageOf,
  startOf,
} from "../../../core/memory/page-routines.js";
import {
  GUARD_CLEAN,
  GUARD_CODE,
  GUARD_LAZY,
  GUARD_LOGGED,
  GUARD_WATCHED,
} from "../../../core/memory/physical-memory.js";
import { LOG_ADDRESS, LOG_BUDGET, LOG_NEW, LOG_OLD, LOG_PC } from "../../../core/memory/write-log.js";
import { PAGE_SIZE, RAM_PAGES, RAM_SIZE } from "../../../core/types.js";
import type { Code } from "../../../core/wasm/assembler.js";
import {
  above,
  add,
  and,
  atLeast,
  below,
  call,
  differ,
  discard,
  equal,
  give,
  load,
  multiply,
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
  when,
  word,
} from "../../../core/wasm/routine.js";
import { fastEntry, GUARDED_SLOT, OFFSET_LIMIT } from "../../cpu/fast-tlb.js";
import { accessKind, HOST_DRAIN, HOST_LOAD, HOST_STORE, LOOK_UP, MODE_SHIFT, WIDTH_MASK } from "./interface.js";
import { admitReads, admitWrites, copyLoggedValue } from "./pages.js";

const widthOf = (kind: Value): Piece => and(kind, WIDTH_MASK);
const modeOf = (kind: Value): Piece => shiftRight(kind, MODE_SHIFT);

function declineAcrossPages(address: Value, kind: Value): Piece {
  return seldom(above(add(offsetOf(address), widthOf(kind)), PAGE_SIZE), give(0));
}

/** Serves the first word of a page that has been filled since the last snapshot, and has no other guard. */
function serveLazyFirstWord(address: Value, kind: Value, frame: Value): Piece {
  const applies = and(equal(guardsOf(frame), GUARD_LAZY), not(offsetOf(address)), equal(widthOf(kind), 4));
  return when(applies, give(add(shiftLeft(frame, 2), LAZY_FIRST_WORDS + OFFSET_LIMIT)));
}

/** Serves an aligned word of a lazy page from the line that `PhysicalMemory.peek` has copied. */
function servePeekedWord(address: Value, kind: Value, frame: Value): Piece {
  const within = PEEKED_LINE_BYTES - 1;
  const isPeeked = equal(load(PEEKED_TAGS, shiftLeft(frame, 1), 2), add(and(offsetOf(address), ~within), 1));
  const applies = and(isPeeked, not(and(address, 3)), equal(widthOf(kind), 4));
  const line = add(multiply(frame, PEEKED_LINE_BYTES), PEEKED_LINES + OFFSET_LIMIT);
  return when(isGuarded(frame, GUARD_CLEAN), when(applies, give(add(line, and(address, within)))));
}

export function resolveLoad(): Code {
  return routine(2, (address, kind, frame) => {
    const askHost = give(call(HOST_LOAD, address, kind, 0));
    return [
      declineAcrossPages(address, kind),
      set(frame, call(LOOK_UP, address, modeOf(kind), 0)),
      seldom(atLeast(frame, RAM_PAGES), askHost),
      seldom(
        isGuarded(frame, GUARD_LAZY),
        serveLazyFirstWord(address, kind, frame),
        servePeekedWord(address, kind, frame),
        askHost,
      ),
      admitReads(address, modeOf(kind), frame),
      give(add(startOf(frame), offsetOf(address), OFFSET_LIMIT)),
    ];
  });
}

/** It also serves every store to a guarded page, and logs it where that is the guard. */
export function resolveStore(): Code {
  return routine(4, (address, kind, pc, budget, entry, frame, physical, record) => {
    const askHost: Statement = [
      set(entry, call(HOST_STORE, address, kind, 0)),
      when(atLeast(subtract(entry, OFFSET_LIMIT), RAM_SIZE), give(entry)),
      set(frame, pageOf(subtract(entry, OFFSET_LIMIT))),
    ];
    const miss: Statement = [
      declineAcrossPages(address, kind),
      set(frame, call(LOOK_UP, address, modeOf(kind), 1)),
      seldom(atLeast(frame, RAM_PAGES), askHost),
      seldom(isGuarded(frame, GUARD_LAZY), serveLazyFirstWord(address, kind, frame), askHost),
      noteWritten(frame),
      when(not(word(UNGUARDED_WATCHES_WORD)), admitWrites(address, modeOf(kind), frame)),
    ];
    const log: Statement = [
      seldom(or(differ(kind, accessKind(4, 0)), and(physical, 3)), give(0)),
      seldom(equal(word(LOG_CURSOR_WORD), WRITE_LOG_END), discard(call(HOST_DRAIN, 0, 0, 0))),
      copyLoggedValue(),
      set(record, word(LOG_CURSOR_WORD)),
      store(LOG_ADDRESS * 4, record, physical),
      store(LOG_PC * 4, record, pc),
      store(LOG_BUDGET * 4, record, budget),
      store(LOG_OLD * 4, record, load(RAM, physical)),
      setWord(LOG_SOURCE_WORD, add(physical, RAM)),
      setWord(LOG_TARGET_WORD, add(record, LOG_NEW * 4)),
      setWord(LOG_CURSOR_WORD, add(record, WRITE_LOG_RECORD_BYTES)),
    ];
    return [
      set(entry, fastEntry(address, GUARDED_SLOT, modeOf(kind))),
      set(frame, pageOf(entry)),
      // A page that has lost its guards is admitted afresh, for stores that need no call.
      seldom(not(and(below(offsetOf(address), offsetOf(entry)), differ(guardsOf(frame), 0))), miss),
      set(physical, add(startOf(frame), offsetOf(address))),
      when(
        isGuarded(frame, GUARD_CODE | GUARD_WATCHED),
        seldom(or(markAt(physical), markAt(add(physical, widthOf(kind), -1))), askHost),
      ),
      when(isGuarded(frame, GUARD_LOGGED), log),
      give(add(physical, OFFSET_LIMIT)),
    ];
  });
}
