import {
  BUDGET_WORD,
  INSTRUCTION_START,
  LOG_CURSOR_WORD,
  LOG_NOWHERE,
  LOG_SOURCE_WORD,
  LOG_TARGET_WORD,
  type SharedMemory,
  WRITE_LOG,
  WRITE_LOG_END,
  WRITE_LOG_RECORD_BYTES,
} from "../layout.js";
import { type i32, PAGE_OFFSET_MASK, type PhysicalAddress } from "../types.js";
import { type Code, instantiate, type WasmFunction } from "../wasm/assembler.js";
import {
  add,
  and,
  differ,
  equal,
  give,
  load,
  loop,
  not,
  or,
  type Piece,
  routine,
  set,
  subtract,
  when,
} from "../wasm/routine.js";

/** The words of a record, which describes a store to one aligned word. Its address counts from the start of RAM. */
export const LOG_ADDRESS = 0;
export const LOG_PC = 1;
/** The store's step is `Machine.budgetEnd` less this. */
export const LOG_BUDGET = 2;
export const LOG_OLD = 3;
export const LOG_NEW = 4;
export const LOG_RECORD_WORDS = WRITE_LOG_RECORD_BYTES / 4;
/** Set in the address of a store that came from user mode or was not one aligned entry. */
export const LOG_IRREGULAR = 1;

export interface WriteListener {
  /** Receives the records in `words[from..to)`, oldest first. */
  written(words: Int32Array, from: number, to: number): void;
  /**
   * One instruction or loop is about to fill a whole page that has GUARD_FOLLOWED, or any page with zeros. Returns whether to log
   * each word as well. Any other fill just ends the logging of its page.
   */
  filling(page: number, value: i32): boolean;
}

function lastOfSeries(): Code {
  return routine(5, (record, end, steps, oldStride, newStride) => {
    const next = (field: number): Piece => load(WRITE_LOG_RECORD_BYTES + field * 4, record);
    const strays = (field: number, stride: Piece | number): Piece =>
      differ(subtract(next(field), load(field * 4, record)), stride);
    return loop((again) => [
      when(equal(add(record, WRITE_LOG_RECORD_BYTES), end), give(record)),
      when(or(strays(LOG_ADDRESS, 4), not(and(next(LOG_ADDRESS), PAGE_OFFSET_MASK)), strays(LOG_PC, 0)), give(record)),
      when(
        or(strays(LOG_BUDGET, subtract(0, steps)), strays(LOG_OLD, oldStride), strays(LOG_NEW, newStride)),
        give(record),
      ),
      set(record, add(record, WRITE_LOG_RECORD_BYTES)),
      again,
    ]);
  });
}

/** Collects the stores to pages with GUARD_LOGGED. Translated code appends without leaving WebAssembly. */
export class WriteLog {
  listener: WriteListener | undefined;
  private readonly words: Int32Array;
  private scan: WasmFunction | undefined;

  constructor(private readonly shared: SharedMemory) {
    this.words = shared.words;
    this.words[LOG_CURSOR_WORD] = WRITE_LOG;
    this.words[LOG_SOURCE_WORD] = this.words[LOG_TARGET_WORD] = LOG_NOWHERE;
  }

  /**
   * For a listener: the last record before `to` that is reached from `record` through stores by the same instruction to
   * the next words of its page, whose steps and values advance by these strides.
   */
  lastOfSeries(record: number, to: number, stepStride: number, oldStride: i32, newStride: i32): number {
    this.scan ??= instantiate([lastOfSeries()], { memory: this.shared.wasm, functions: [] })[0];
    return this.scan(record * 4, to * 4, stepStride, oldStride, newStride) >> 2;
  }

  append(address: PhysicalAddress, old: i32, value: i32, pc = this.words[INSTRUCTION_START]): void {
    const { words } = this;
    if (words[LOG_CURSOR_WORD] === WRITE_LOG_END) this.drain();
    const record = words[LOG_CURSOR_WORD] >> 2;
    words[record + LOG_ADDRESS] = address;
    words[record + LOG_PC] = pc;
    words[record + LOG_BUDGET] = words[BUDGET_WORD];
    words[record + LOG_OLD] = old;
    words[record + LOG_NEW] = value;
    words[LOG_CURSOR_WORD] += WRITE_LOG_RECORD_BYTES;
  }

  /** Completes the last record of translated code. Call before anything else changes a logged page. */
  settle(): void {
    const { words } = this;
    words[words[LOG_TARGET_WORD] >> 2] = words[words[LOG_SOURCE_WORD] >> 2];
    words[LOG_SOURCE_WORD] = words[LOG_TARGET_WORD] = LOG_NOWHERE;
  }

  drain(): void {
    const end = this.words[LOG_CURSOR_WORD];
    if (end === WRITE_LOG) return;
    this.settle();
    this.words[LOG_CURSOR_WORD] = WRITE_LOG;
    this.listener?.written(this.words, WRITE_LOG >> 2, end >> 2);
  }
}
