/**
 * Threaded code: a block as data. Each instruction is a record that names a handler, a small WebAssembly function that
 * serves all instructions of its shape. It is some ten times slower than a region, but costs almost nothing to make.
 */

import { BUDGET_WORD, THREADED_STEPS_WORD } from "../layout.js";
import {
  add,
  atLeast,
  below,
  callFromTable,
  differ,
  equal,
  give,
  load,
  loop,
  not,
  type Piece,
  type Statement,
  seldom,
  set,
  setWord,
  store,
  subtract,
  type Value,
  type Variable,
  when,
  word,
} from "../wasm/routine.js";
import { MAX_UNCHECKED_STEPS } from "./block.js";
import { EXIT_CONTINUE, EXIT_HOT, EXIT_INTERPRET, HANDLER_TABLE } from "./exits.js";

/** A block is a header, its records, and one more that holds only the address after them. All are of this size. */
export const RECORD_BYTES = 32;

/** The words of a header. */
export const BLOCK_COUNT = 0;
/** The EXIT_ value for running off its end. */
export const BLOCK_EXIT = 1;
/** How many more entries make it hot. */
export const BLOCK_PATIENCE = 2;
export const BLOCK_RUNS = 3;
export const BLOCK_TAKEN = 4;

/** The words of a record. The others are the architecture's, for the operands. */
export const RECORD_HANDLER = 0;
export const RECORD_PC = 1;

/** What a handler returns. It gets its record and the budget before its instruction. */
export const HANDLED = 0;
/** It has set the program counter. */
export const JUMPED = 1;
export const DECLINED = 2;
export const DECLINED_NEXT = 3;

/**
 * The dispatcher's part for the block at an address. It ends in `goOn`, or returns one of the other EXIT_ values.
 * `variables` are four for its own use.
 */
export function runThreaded(
  pcWord: number,
  block: Value,
  [budget, end, record, result]: Variable[],
  goOn: Piece,
): Statement {
  const field = (index: number): Piece => load(index * 4, block);
  const count = (index: number, by: number): Piece => store(index * 4, block, add(field(index), by));
  const stopAtRecord = [setWord(pcWord, load(RECORD_PC * 4, record)), setWord(BUDGET_WORD, budget)];
  const advance = [set(budget, subtract(budget, 1)), set(record, add(record, RECORD_BYTES))];
  const runOffEnd = [stopAtRecord, when(equal(field(BLOCK_EXIT), EXIT_CONTINUE), goOn), give(EXIT_INTERPRET)];
  return [
    set(budget, word(BUDGET_WORD)),
    seldom(below(budget, field(BLOCK_COUNT)), give(EXIT_INTERPRET)),
    // The last steps before a deadline fall anywhere, and must not make the blocks there look hot.
    when(
      atLeast(budget, MAX_UNCHECKED_STEPS),
      seldom(not(field(BLOCK_PATIENCE)), give(EXIT_HOT)),
      count(BLOCK_PATIENCE, -1),
    ),
    count(BLOCK_RUNS, 1),
    setWord(THREADED_STEPS_WORD, add(word(THREADED_STEPS_WORD), field(BLOCK_COUNT))),
    set(end, subtract(budget, field(BLOCK_COUNT))),
    set(record, add(block, RECORD_BYTES)),
    loop((next) => [
      set(result, callFromTable(HANDLER_TABLE, load(RECORD_HANDLER * 4, record), record, budget)),
      when(equal(result, HANDLED), advance, when(differ(budget, end), next), runOffEnd),
    ]),
    when(equal(result, JUMPED), count(BLOCK_TAKEN, 1), setWord(BUDGET_WORD, end), goOn),
    when(equal(result, DECLINED_NEXT), advance),
    stopAtRecord,
    give(EXIT_INTERPRET),
  ];
}
