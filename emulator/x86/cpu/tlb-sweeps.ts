/** Loops over a TLB's entries, in WebAssembly for the same reason as those of core/memory/sweeps.ts. */
import { VIRTUAL_PAGES } from "../../core/layout.js";
import { pushPage } from "../../core/memory/page-stack.js";
import type { Code } from "../../core/wasm/assembler.js";
import {
  add,
  and,
  countUp,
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
  type Value,
  type Variable,
  when,
  wordAt,
} from "../../core/wasm/routine.js";
import { TLB_GROUP_SHIFT, TLB_GROUPS, TLB_LIST, TLB_PAIRS } from "../layout.js";
import { type PTE_GLOBAL, PTE_PRESENT } from "./page-table.js";

/** Set in every entry that is in its TLB's list, even after it is invalidated. The bit is one that the CPU ignores. */
export const LISTED = 1 << 9;

/** A TLB is given by its address in shared memory. */
export interface TlbSweeps {
  /** Empties a TLB, but for the entries that have one of the bits `kept`. */
  flushTlb(tlb: number, kept: typeof PTE_GLOBAL | 0): void;
  /** Writes a TLB's pages and entries to TLB_PAIRS in ascending order, and returns how many words that is. */
  gatherTlb(tlb: number): number;
  /** Adds the pairs in so many words at TLB_PAIRS to a TLB. Returns the bits that any entry has. */
  scatterTlb(tlb: number, words: number): number;
}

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

export function createTlbSweeps(memory: WebAssembly.Memory): TlbSweeps {
  return instantiateByName({ flushTlb, gatherTlb, scatterTlb }, memory);
}
