/** The usual cases of `PhysicalMemory`, in WebAssembly. */

import { PAGE_GUARDS, PAGES_DIRTIED_WORD, WORD_MARKS, WRITTEN_PAGES } from "../layout.js";
import { PAGE_OFFSET_MASK, PAGE_SHIFT } from "../types.js";
import {
  add,
  and,
  load,
  not,
  type Piece,
  seldom,
  setWord,
  shiftLeft,
  shiftRight,
  store,
  type Value,
  word,
} from "../wasm/routine.js";
import { pushPage } from "./page-stack.js";
import { GUARD_CLEAN, GUARD_LAZY } from "./physical-memory.js";

export const pageOf = (address: Value): Piece => shiftRight(address, PAGE_SHIFT);
/** Not 0 if any of the word at an address is code, or watched. */
export const markAt = (address: Value): Piece => load(WORD_MARKS, shiftRight(address, 2), 1);
export const offsetOf = (address: Value): Piece => and(address, PAGE_OFFSET_MASK);
export const startOf = (frame: Value): Piece => shiftLeft(frame, PAGE_SHIFT);
export const guardsOf = (frame: Value): Piece => load(PAGE_GUARDS, frame, 1);
export const isGuarded = (frame: Value, guards: number): Piece => and(guardsOf(frame), guards);

export function clearGuard(frame: Value, guard: number): Piece {
  return store(PAGE_GUARDS, frame, and(guardsOf(frame), ~guard), 1);
}

export function noteWritten(frame: Value): Piece {
  return seldom(
    isGuarded(frame, GUARD_CLEAN),
    clearGuard(frame, GUARD_CLEAN),
    pushPage(WRITTEN_PAGES, 0, frame),
    setWord(PAGES_DIRTIED_WORD, add(word(PAGES_DIRTIED_WORD), not(isGuarded(frame, GUARD_LAZY)))),
  );
}
