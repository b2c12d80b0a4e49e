import {
  ENTRY_CACHE,
  ENTRY_CACHE_SLOT_BYTES,
  ENTRY_CACHE_SLOTS,
  MAX_REGIONS,
  REGION_ENTRIES,
  REGION_FALLBACKS,
} from "../layout.js";
import type { Code } from "../wasm/assembler.js";
import {
  add,
  and,
  atLeast,
  callFromTable,
  differ,
  equal,
  give,
  load,
  loop,
  multiply,
  or,
  type Piece,
  routine,
  type Statement,
  seldom,
  set,
  shiftLeft,
  shiftRight,
  store,
  type Variable,
  when,
  word,
  xor,
} from "../wasm/routine.js";
import { ENTRY_PC, ENTRY_TAG, ENTRY_TARGET, TAG_HASH_SHIFT } from "./entry-cache.js";
import { EXIT_CONTINUE, EXIT_INTERPRET, NO_FALLBACK, REGION_TABLE } from "./exits.js";
import { runThreaded } from "./threaded-format.js";

/**
 * Goes from one region or threaded block to the next for as long as the entry cache knows one. `findTag` sets the
 * tag of the code at the program counter, from the fast TLB.
 */
export function dispatcher(pcWord: number, findTag: (tag: Variable, pc: Variable, mode: Variable) => Statement): Code {
  return routine(1, (mode, pc, tag, slot, region, exit, budget, end, record) => {
    const cached = (field: number): Piece => load(ENTRY_CACHE + field * 4, slot);
    return loop((next) => [
      set(pc, word(pcWord)),
      findTag(tag, pc, mode),
      set(slot, multiply(and(xor(pc, shiftRight(tag, TAG_HASH_SHIFT)), ENTRY_CACHE_SLOTS - 1), ENTRY_CACHE_SLOT_BYTES)),
      seldom(or(differ(cached(ENTRY_PC), pc), differ(cached(ENTRY_TAG), tag)), give(EXIT_CONTINUE)),
      set(region, cached(ENTRY_TARGET)),
      when(atLeast(region, MAX_REGIONS), runThreaded(pcWord, region, [budget, end, record, exit], next)),
      loop((fallBack) => [
        store(REGION_ENTRIES, shiftLeft(region, 2), add(load(REGION_ENTRIES, shiftLeft(region, 2)), 1)),
        set(exit, callFromTable(REGION_TABLE, region)),
        when(equal(exit, EXIT_CONTINUE), next),
        set(region, load(REGION_FALLBACKS, shiftLeft(region, 2))),
        when(or(equal(exit, EXIT_INTERPRET), equal(region, NO_FALLBACK)), give(exit)),
        fallBack,
      ]),
    ]);
  });
}
