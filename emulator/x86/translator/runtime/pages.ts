/** The usual cases of `Paging`, `FastTlb` and `PhysicalMemory`, which a long run meets tens of millions of times. */

import {
  FAST_TLB,
  FAST_TLB_GENERATION_WORD,
  LOG_NOWHERE,
  LOG_SOURCE_WORD,
  LOG_TARGET_WORD,
  RAM,
  READABLE_PAGES,
  UNGUARDED_WATCHES_WORD,
  WRITABLE_IN,
  WRITABLE_PAGES,
} from "../../../core/layout.js";
import { guardsOf, isGuarded, noteWritten, pageOf, startOf } from "../../../core/memory/page-routines.js";
import { pushPage } from "../../../core/memory/page-stack.js";
import { GUARD_CODE, GUARD_LAZY } from "../../../core/memory/physical-memory.js";
import { PAGE_OFFSET_MASK, PAGE_SHIFT, RAM_SIZE } from "../../../core/types.js";
import type { Code } from "../../../core/wasm/assembler.js";
import {
  add,
  and,
  atLeast,
  choose,
  differ,
  either,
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
  type Value,
  when,
  word,
  xor,
} from "../../../core/wasm/routine.js";
import {
  GUARDED_SLOT,
  LISTED_FOR_WRITES_SLOT,
  LISTED_SLOT,
  lineOf,
  OFFSET_LIMIT,
  READ_SLOT,
  slotOf,
  WRITE_SLOT,
} from "../../cpu/fast-tlb.js";
import {
  DIRECTORY_SHIFT,
  ENTRIES_PER_TABLE,
  PTE_ACCESSED,
  PTE_DIRTY,
  PTE_LARGE,
  PTE_LARGE_RESERVED,
  PTE_PRESENT,
  PTE_USER,
  PTE_WRITABLE,
} from "../../cpu/page-table.js";
import { CACHED_BITS } from "../../cpu/paging.js";
import { CR0, CR0_PG, CR0_WP, CR3, CR4, CR4_PSE } from "../../cpu/registers.js";
import { LISTED } from "../../cpu/tlb-sweeps.js";
import { RUNNING_TLB_WORD, TLB_CHANGES_WORD, TLB_HOLDS_LARGE, TLB_LIST } from "../../layout.js";

/** It lies beyond RAM, like the frames that only JavaScript can serve. */
const NO_FRAME = -1;
const PAGE_IN_LARGE_PAGE = (ENTRIES_PER_TABLE - 1) << PAGE_SHIFT;

/** Completes the write log's last record. */
export function copyLoggedValue(): Piece {
  return store(0, word(LOG_TARGET_WORD), load(0, word(LOG_SOURCE_WORD)));
}

export function settleLog(): Statement {
  return [copyLoggedValue(), setWord(LOG_SOURCE_WORD, LOG_NOWHERE), setWord(LOG_TARGET_WORD, LOG_NOWHERE)];
}

function admit(address: Value, slot: Value, frame: Value, listedSlot: number, list: number): Statement {
  const listed = FAST_TLB + listedSlot * 4;
  return [
    store(FAST_TLB, slotOf(address, slot), add(startOf(frame), OFFSET_LIMIT)),
    when(not(load(listed, lineOf(address))), store(listed, lineOf(address), 1), pushPage(list, 0, pageOf(address))),
  ];
}

export function admitReads(address: Value, mode: Value, frame: Value): Statement {
  return admit(address, add(mode, READ_SLOT), frame, LISTED_SLOT, READABLE_PAGES);
}

export function admitWrites(address: Value, mode: Value, frame: Value): Statement {
  const slot = add(mode, choose(guardsOf(frame), GUARDED_SLOT, WRITE_SLOT));
  return [
    admit(address, slot, frame, LISTED_FOR_WRITES_SLOT, WRITABLE_PAGES),
    store(WRITABLE_IN, shiftLeft(frame, 2), word(FAST_TLB_GENERATION_WORD)),
  ];
}

/**
 * The frame for an access, from the TLB or by a walk. It leaves to JavaScript, with nothing changed, faults, stale
 * entries, the first use of a directory entry, and every access while a watch has to see them all.
 */
export function lookUp(): Code {
  return routine(3, (address, mode, write, needed, slot, cached, at, directory, leaf, entry) => {
    const giveUp = (condition: Value): Piece => seldom(condition, give(NO_FRAME));
    const locateEntry = (table: Value, index: Value): Statement => [
      set(at, add(and(table, ~PAGE_OFFSET_MASK), shiftLeft(index, 2))),
      giveUp(atLeast(at, RAM_SIZE)),
      giveUp(isGuarded(pageOf(at), GUARD_LAZY)),
    ];
    const marks = or(and(needed, PTE_DIRTY), PTE_ACCESSED);
    const toWrite = choose(or(mode, and(word(CR0), CR0_WP)), PTE_DIRTY | PTE_WRITABLE, PTE_DIRTY);
    const inLargePage = [
      giveUp(or(not(and(word(CR4), CR4_PSE)), and(directory, PTE_LARGE_RESERVED))),
      set(leaf, directory),
      set(entry, or(and(leaf, CACHED_BITS & ~PAGE_IN_LARGE_PAGE), and(address, PAGE_IN_LARGE_PAGE), PTE_LARGE)),
    ];
    const inTable = [
      locateEntry(directory, and(pageOf(address), ENTRIES_PER_TABLE - 1)),
      set(leaf, load(RAM, at)),
      set(entry, and(leaf, or(directory, ~(PTE_WRITABLE | PTE_USER)), CACHED_BITS)),
    ];
    return [
      giveUp(word(UNGUARDED_WATCHES_WORD)),
      seldom(not(and(word(CR0), CR0_PG)), give(pageOf(address))),
      set(needed, or(multiply(mode, PTE_USER), PTE_PRESENT)),
      when(write, set(needed, or(needed, toWrite))),
      set(slot, add(word(RUNNING_TLB_WORD), shiftLeft(pageOf(address), 2))),
      set(cached, load(0, slot)),
      when(equal(and(cached, needed), needed), give(pageOf(cached))),

      locateEntry(word(CR3), shiftRight(address, DIRECTORY_SHIFT)),
      set(directory, load(RAM, at)),
      giveUp(differ(and(directory, PTE_PRESENT | PTE_ACCESSED), PTE_PRESENT | PTE_ACCESSED)),
      either(and(directory, PTE_LARGE), inLargePage, inTable),
      set(entry, or(entry, and(needed, PTE_DIRTY), LISTED)),
      giveUp(differ(and(entry, needed), needed)),
      when(and(cached, PTE_PRESENT), giveUp(and(xor(cached, entry), ~PTE_DIRTY))),
      when(
        differ(and(leaf, marks), marks),
        giveUp(isGuarded(pageOf(at), GUARD_CODE)),
        settleLog(),
        noteWritten(pageOf(at)),
        store(RAM, at, or(leaf, marks)),
      ),
      seldom(and(entry, PTE_LARGE), store(TLB_HOLDS_LARGE, word(RUNNING_TLB_WORD), PTE_LARGE)),
      when(not(cached), pushPage(TLB_LIST, word(RUNNING_TLB_WORD), pageOf(address))),
      store(0, slot, entry),
      setWord(TLB_CHANGES_WORD, add(word(TLB_CHANGES_WORD), 1)),
      give(pageOf(entry)),
    ];
  });
}
