/**
 * Loops over the pages of a machine, and over the words of a page. A boot leaves tens of thousands of pages in every list,
 * and a short run is over before V8 would optimise such a loop in JavaScript.
 */
import { type PTE_GLOBAL, PTE_PRESENT } from "../../x86/cpu/page-table.js";
import { LISTED } from "../../x86/cpu/tlb.js";
import {
  PAGE_GUARDS,
  PEEKED_TAGS,
  RAM,
  SWEEP_SCRATCH,
  TLB_GROUP_SHIFT,
  TLB_GROUPS,
  TLB_LIST,
  VIRTUAL_PAGES,
  WORD_MARKS,
} from "../layout.js";
import { PAGE_SHIFT, PAGE_SIZE, RAM_PAGES } from "../types.js";
import type { Code } from "../wasm/assembler.js";
import {
  add,
  and,
  countUp,
  differ,
  give,
  instantiateByName,
  load,
  not,
  or,
  type Piece,
  routine,
  set,
  shiftLeft,
  shiftRight,
  store,
  subtract,
  type Value,
  type Variable,
  when,
} from "../wasm/routine.js";
import { pushPage } from "./page-stack.js";

/** A TLB or a list is given by its address in shared memory. */
export interface Sweeps {
  /** Empties a TLB, but for the entries that have one of the bits `kept`. */
  flushTlb(tlb: number, kept: typeof PTE_GLOBAL | 0): void;
  /** Writes a TLB's pages and entries to SWEEP_SCRATCH in ascending order, and returns how many words that is. */
  gatherTlb(tlb: number): number;
  /** Adds the pairs in so many words at SWEEP_SCRATCH to a TLB. Returns the bits that any entry has. */
  scatterTlb(tlb: number, words: number): number;
  /** Masks each word of page guards with `kept`, and sets the bits `added`. */
  changeGuards(kept: number, added: number): void;
  /** How many of the `count` page numbers at `list` follow each other from the first, and have its guards. */
  runLength(list: number, count: number): number;
  /** 1 if none of these pages has a peeked line, and of the guards in `mask` each has exactly `guards`. */
  areUnpeekedWith(first: number, count: number, mask: number, guards: number): number;
  /** 1 if all the words of a page in RAM after its first are the same. */
  isUniform(page: number): number;
  /** 1 if a page in RAM differs from the one at SWEEP_SCRATCH in a word whose mark has one of these bits. */
  differsWhereMarked(page: number, bits: number): number;
}

const wordAt = (base: Value, index: Value): Piece => add(base, shiftLeft(index, 2));

function forEachListed(tlb: Value, index: Variable, page: Variable, ...body: Piece[]): Piece {
  return countUp(index, 0, load(TLB_LIST, tlb), 1, set(page, load(TLB_LIST + 4, wordAt(tlb, index))), body);
}

function flushTlb(): Code {
  return routine(2, (tlb, kept, index, page, length) => [
    forEachListed(
      tlb,
      index,
      page,
      when(not(and(load(0, wordAt(tlb, page)), kept)), store(0, wordAt(tlb, page), 0)),
      when(load(0, wordAt(tlb, page)), store(TLB_LIST + 4, wordAt(tlb, length), page), set(length, add(length, 1))),
    ),
    store(TLB_LIST, tlb, length),
    give(0),
  ]);
}

/** Reading through the groups that have entries takes less time than sorting the list. */
function gatherTlb(): Code {
  return routine(1, (tlb, index, page, entry, length) => {
    const gatherGroup = countUp(
      page,
      shiftLeft(index, TLB_GROUP_SHIFT),
      shiftLeft(add(index, 1), TLB_GROUP_SHIFT),
      1,
      set(entry, load(0, wordAt(tlb, page))),
      when(
        and(entry, PTE_PRESENT),
        store(SWEEP_SCRATCH, length, page),
        store(SWEEP_SCRATCH + 4, length, and(entry, ~LISTED)),
        set(length, add(length, 8)),
      ),
    );
    return [
      forEachListed(tlb, index, page, store(TLB_GROUPS, shiftRight(page, TLB_GROUP_SHIFT), 1, 1)),
      countUp(
        index,
        0,
        VIRTUAL_PAGES >> TLB_GROUP_SHIFT,
        1,
        when(load(TLB_GROUPS, index, 1), store(TLB_GROUPS, index, 0, 1), gatherGroup),
      ),
      give(shiftRight(length, 2)),
    ];
  });
}

function scatterTlb(): Code {
  return routine(2, (tlb, words, at, page, bits) => [
    countUp(
      at,
      0,
      shiftLeft(and(words, ~1), 2),
      8,
      set(page, and(load(SWEEP_SCRATCH, at), VIRTUAL_PAGES - 1)),
      when(not(load(0, wordAt(tlb, page))), pushPage(TLB_LIST, tlb, page)),
      store(0, wordAt(tlb, page), or(load(SWEEP_SCRATCH + 4, at), LISTED)),
      set(bits, or(bits, load(SWEEP_SCRATCH + 4, at))),
    ),
    give(bits),
  ]);
}

function changeGuards(): Code {
  return routine(2, (kept, added, at) => [
    countUp(at, 0, RAM_PAGES, 4, store(PAGE_GUARDS, at, or(and(load(PAGE_GUARDS, at), kept), added))),
    give(0),
  ]);
}

function runLength(): Code {
  return routine(2, (list, count, index, page) => {
    const first = load(0, list);
    const guardsDiffer = differ(load(PAGE_GUARDS, page, 1), load(PAGE_GUARDS, first, 1));
    return [
      countUp(
        index,
        1,
        count,
        1,
        set(page, load(0, wordAt(list, index))),
        when(or(differ(subtract(page, first), index), guardsDiffer), give(index)),
      ),
      give(count),
    ];
  });
}

function areUnpeekedWith(): Code {
  return routine(4, (first, count, mask, guards, page) => {
    const strays = or(differ(and(load(PAGE_GUARDS, page, 1), mask), guards), load(PEEKED_TAGS, shiftLeft(page, 1), 2));
    return [countUp(page, first, add(first, count), 1, when(strays, give(0))), give(1)];
  });
}

function isUniform(): Code {
  return routine(1, (page, at) => {
    const start = shiftLeft(page, PAGE_SHIFT);
    const strays = differ(load(RAM, at), load(RAM - 4, at));
    return [countUp(at, add(start, 8), add(start, PAGE_SIZE), 4, when(strays, give(0))), give(1)];
  });
}

function differsWhereMarked(): Code {
  return routine(2, (page, bits, offset) => {
    const at = add(shiftLeft(page, PAGE_SHIFT), offset);
    const giveIfMarked = when(and(load(WORD_MARKS, shiftRight(at, 2), 1), bits), give(1));
    return [
      countUp(offset, 0, PAGE_SIZE, 4, when(differ(load(RAM, at), load(SWEEP_SCRATCH, offset)), giveIfMarked)),
      give(0),
    ];
  });
}

export function createSweeps(memory: WebAssembly.Memory): Sweeps {
  return instantiateByName(
    { flushTlb, gatherTlb, scatterTlb, changeGuards, runLength, areUnpeekedWith, isUniform, differsWhereMarked },
    memory,
  );
}
