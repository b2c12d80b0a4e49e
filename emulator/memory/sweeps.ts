/**
 * Loops over all the pages of a machine. A boot leaves tens of thousands in every list, and a short run is over before V8
 * would optimise such a loop in JavaScript.
 */
import { type PTE_GLOBAL, PTE_PRESENT } from "../cpu/page-table.js";
import { LISTED } from "../cpu/tlb.js";
import { PAGE_GUARDS, TLB_GROUP_SHIFT, TLB_GROUPS, TLB_LIST, TLB_PAIRS, VIRTUAL_PAGES } from "../layout.js";
import { RAM_PAGES } from "../types.js";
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
  /** Writes a TLB's pages and entries to TLB_PAIRS in ascending order, and returns how many words that is. */
  gatherTlb(tlb: number): number;
  /** Adds the pairs in so many words at TLB_PAIRS to a TLB. Returns the bits that any entry has. */
  scatterTlb(tlb: number, words: number): number;
  /** Masks each word of page guards with `kept`, and sets the bits `added`. */
  changeGuards(kept: number, added: number): void;
  /** How many of the `count` page numbers at `list` follow each other from the first, and have its guards. */
  runLength(list: number, count: number): number;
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
        store(TLB_PAIRS, length, page),
        store(TLB_PAIRS + 4, length, and(entry, ~LISTED)),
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
      set(page, and(load(TLB_PAIRS, at), VIRTUAL_PAGES - 1)),
      when(not(load(0, wordAt(tlb, page))), pushPage(TLB_LIST, tlb, page)),
      store(0, wordAt(tlb, page), or(load(TLB_PAIRS + 4, at), LISTED)),
      set(bits, or(bits, load(TLB_PAIRS + 4, at))),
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

export function createSweeps(memory: WebAssembly.Memory): Sweeps {
  return instantiateByName({ flushTlb, gatherTlb, scatterTlb, changeGuards, runLength }, memory);
}
