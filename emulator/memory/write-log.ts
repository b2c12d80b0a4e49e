import { INSTRUCTION_START } from "../cpu/registers.js";
import {
  BUDGET_WORD,
  LOG_CURSOR_WORD,
  LOG_NOWHERE,
  LOG_SOURCE_WORD,
  LOG_TARGET_WORD,
  WRITE_LOG,
  WRITE_LOG_END,
  WRITE_LOG_RECORD_BYTES,
} from "../layout.js";
import type { i32, PhysicalAddress } from "../types.js";

/** The words of a record, which describes a store to one aligned word. */
export const LOG_ADDRESS = 0;
export const LOG_PC = 1;
/** The store's step is `Machine.budgetEnd` less this. */
export const LOG_BUDGET = 2;
export const LOG_OLD = 3;
export const LOG_NEW = 4;
export const LOG_RECORD_WORDS = WRITE_LOG_RECORD_BYTES / 4;
/** Set in the address of a store that came from ring 3 or was not one aligned word. */
export const LOG_IRREGULAR = 1;

export interface WriteListener {
  /** Receives the records in `words[from..to)`, oldest first. */
  written(words: Int32Array, from: number, to: number): void;
  /** One instruction is about to fill a whole page, logged or not. Returns whether to log each word as well. */
  filling(page: number, value: i32): boolean;
}

/** Collects the stores to pages with GUARD_LOGGED. Translated code appends without leaving WebAssembly. */
export class WriteLog {
  listener: WriteListener | undefined;

  constructor(private readonly words: Int32Array) {
    words[LOG_CURSOR_WORD] = WRITE_LOG;
    words[LOG_SOURCE_WORD] = words[LOG_TARGET_WORD] = LOG_NOWHERE;
  }

  append(address: PhysicalAddress, old: i32, value: i32): void {
    const { words } = this;
    if (words[LOG_CURSOR_WORD] === WRITE_LOG_END) this.drain();
    const record = words[LOG_CURSOR_WORD] >> 2;
    words[record + LOG_ADDRESS] = address;
    words[record + LOG_PC] = words[INSTRUCTION_START];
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
