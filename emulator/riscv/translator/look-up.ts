/** The usual cases of `Paging` and `FastTlb`, in WebAssembly. A kernel flushes the TLB twice for every trap. */

import { FAST_TLB, RAM } from "../../core/layout.js";
import { isGuarded, noteWritten, pageOf, startOf } from "../../core/memory/page-routines.js";
import { pushPage } from "../../core/memory/page-stack.js";
import { GUARD_CODE, GUARD_LAZY } from "../../core/memory/physical-memory.js";
import { PAGE_OFFSET_MASK, PAGE_SHIFT } from "../../core/types.js";
import type { Code } from "../../core/wasm/assembler.js";
import {
  add,
  and,
  atLeast,
  below,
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
  when,
  word,
} from "../../core/wasm/routine.js";
import { EMPTY_TAG, LISTED, READ_TAG, TARGET, WRITE_TAG } from "../cpu/fast-tlb.js";
import {
  CANONICAL_HIGH,
  ENTRIES_PER_TABLE,
  INDEX_BITS,
  PTE_ACCESSED,
  PTE_DIRTY,
  PTE_FRAME_SHIFT,
  PTE_GLOBAL,
  PTE_READ,
  PTE_VALID,
  PTE_WRITE,
  RAM_START,
} from "../cpu/page-table.js";
import { ENTRY_FLAGS } from "../cpu/tlb.js";
import {
  type Access,
  DATA_LINES,
  FAST_LINE_SHIFT,
  FAST_LIST,
  FETCH,
  FETCH_LINES,
  MASK_WORDS,
  NEEDED_WORDS,
  RAM_SIZE_WORD,
  ROOT_NONE,
  ROOT_UNUSUAL,
  ROOT_WORDS,
  RUNNING_TLB_WORD,
  STORE,
  TLB_CHANGES_WORD,
  TLB_LIST,
} from "../layout.js";

export const NO_FRAME = -1;
/** An entry whose low word is below this names a frame within 4 GiB. */
const NEAR_ENTRY_LIMIT = 1 << (32 - PAGE_SHIFT + PTE_FRAME_SHIFT);

export function lineOf(low: Value, access: Access): Piece {
  return access === FETCH ? add(and(pageOf(low), FETCH_LINES - 1), DATA_LINES) : and(pageOf(low), DATA_LINES - 1);
}

export const fastWord = (line: Value, index: number): Piece =>
  load(FAST_TLB + index * 4, shiftLeft(line, FAST_LINE_SHIFT));

export function setFastWord(line: Value, index: number, value: Value): Piece {
  return store(FAST_TLB + index * 4, shiftLeft(line, FAST_LINE_SHIFT), value);
}

export const pageAddress = (low: Value): Piece => and(low, ~PAGE_OFFSET_MASK);

export function lacksPage(line: Value, tag: number, low: Value, high: Value): Piece {
  return or(differ(fastWord(line, tag), pageAddress(low)), differ(fastWord(line, tag + 1), high));
}

export function allow(line: Value, tag: number, low: Value, high: Value, target: Value): Statement {
  return [
    setFastWord(line, tag, pageAddress(low)),
    setFastWord(line, tag + 1, high),
    setFastWord(line, TARGET, target),
    when(not(fastWord(line, LISTED)), setFastWord(line, LISTED, 1), pushPage(FAST_LIST, 0, line)),
  ];
}

/**
 * The frame of RAM for an access, from the TLB or by a walk. It leaves faults, large pages and unusual settings to
 * JavaScript, with nothing changed.
 */
export function lookUp(access: Access): Code {
  return routine(2, (low, high, table, page, line, slot, entry, at) => {
    const giveUp = (condition: Value): Piece => seldom(condition, give(NO_FRAME));
    const frameAt = (physical: Value): Statement => [
      set(at, subtract(physical, RAM_START)),
      give(choose(below(at, word(RAM_SIZE_WORD)), pageOf(at), NO_FRAME)),
    ];
    const permits = (flags: Value): Piece => equal(and(flags, word(MASK_WORDS + access)), word(NEEDED_WORDS + access));
    const named = startOf(shiftRight(entry, PTE_FRAME_SHIFT));
    const readEntry = (level: number): Statement => [
      giveUp(isGuarded(pageOf(table), GUARD_LAZY)),
      set(at, add(table, shiftLeft(and(shiftRight(page, INDEX_BITS * (level - 1)), ENTRIES_PER_TABLE - 1), 3))),
      set(entry, load(RAM, at)),
      giveUp(or(load(RAM + 4, at), atLeast(entry, NEAR_ENTRY_LIMIT))),
    ];
    const descend = (level: number): Statement => [
      readEntry(level),
      set(table, subtract(named, RAM_START)),
      giveUp(or(differ(and(entry, ENTRY_FLAGS & ~PTE_GLOBAL), PTE_VALID), atLeast(table, word(RAM_SIZE_WORD)))),
    ];
    const marks = PTE_ACCESSED | (access === STORE ? PTE_DIRTY : 0);
    return [
      set(table, word(ROOT_WORDS + access)),
      seldom(atLeast(table, ROOT_UNUSUAL), giveUp(or(differ(table, ROOT_NONE), high)), frameAt(low)),
      giveUp(atLeast(add(high, CANONICAL_HIGH), 2 * CANONICAL_HIGH)),
      set(page, or(shiftLeft(and(high, 2 * CANONICAL_HIGH - 1), 32 - PAGE_SHIFT), pageOf(low))),
      set(line, lineOf(low, access)),
      set(slot, add(word(RUNNING_TLB_WORD), shiftLeft(line, 3))),
      when(and(equal(load(0, slot), add(page, 1)), permits(load(4, slot))), frameAt(load(4, slot))),

      descend(3),
      descend(2),
      readEntry(1),
      giveUp(or(not(permits(or(entry, marks))), equal(and(entry, PTE_READ | PTE_WRITE), PTE_WRITE))),
      when(
        differ(and(entry, marks), marks),
        giveUp(isGuarded(pageOf(at), GUARD_CODE)),
        noteWritten(pageOf(at)),
        store(RAM, at, or(entry, marks)),
      ),
      when(not(load(0, slot)), pushPage(TLB_LIST, word(RUNNING_TLB_WORD), line)),
      store(0, slot, add(page, 1)),
      store(4, slot, or(named, and(entry, ENTRY_FLAGS), marks)),
      setFastWord(line, READ_TAG, EMPTY_TAG),
      setFastWord(line, WRITE_TAG, EMPTY_TAG),
      setWord(TLB_CHANGES_WORD, add(word(TLB_CHANGES_WORD), 1)),
      frameAt(named),
    ];
  });
}
