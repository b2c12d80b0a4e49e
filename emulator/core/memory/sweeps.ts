/**
 * Loops over the pages of a machine, and over the words of a page. A boot leaves tens of thousands of pages in every list,
 * and a short run is over before V8 would optimise such a loop in JavaScript.
 */

import { PAGE_GUARDS, PEEKED_TAGS, RAM, SWEEP_SCRATCH, WORD_MARKS } from "../layout.js";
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
  or,
  routine,
  set,
  shiftLeft,
  shiftRight,
  store,
  subtract,
  when,
  wordAt,
} from "../wasm/routine.js";

/** A list is given by its address in shared memory. */
export interface Sweeps {
  /** Masks each word of page guards with `kept`, and sets the bits `added`. */
  changeGuards(kept: number, added: number): void;
  /** How many of the `count` page numbers at `list` follow each other from the first, and have its guards. */
  runLength(list: number, count: number): number;
  /** 1 if none of these pages has a peeked line, and of the guards in `mask` each has exactly `guards`. */
  areUnpeekedWith(first: number, count: number, mask: number, guards: number): number;
  /** 1 if all the words of a page in RAM after its first two are the same. */
  isUniform(page: number): number;
  /** 1 if a page in RAM differs from the one at SWEEP_SCRATCH in a word whose mark has one of these bits. */
  differsWhereMarked(page: number, bits: number): number;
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
    return [countUp(at, add(start, 12), add(start, PAGE_SIZE), 4, when(strays, give(0))), give(1)];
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
  return instantiateByName({ changeGuards, runLength, areUnpeekedWith, isUniform, differsWhereMarked }, memory);
}
