import type { i32 } from "../../emulator/core/types.js";
import type { Cell, TableName } from "../format/schema.js";

/** Numbers at or below this stand for the other cells: NULL, and then `others` in order. A cell that low is among those. */
const FIRST_REFERENCE = -(2 ** 40);
const EXACT_HIGH_WORDS = 1 << 20;
const FIRST_CAPACITY = 1024;

/** Rows in a form that crosses to another thread without being copied: each table's cells in one array of numbers. */
export interface RowBatch {
  tables: Partial<Record<TableName, Float64Array>>;
  others: Cell[];
}

/** A register or an entry as SQLite holds it: a signed 64-bit integer. */
export function cellOfWord(word: bigint): number | bigint {
  const integer = BigInt.asIntN(64, word);
  const number = Number(integer);
  return Number.isSafeInteger(number) ? number : integer;
}

/** As `cellOfWord`, and much quicker for the usual word. */
export function cellOfHalves(low: i32, high: i32): number | bigint {
  if (high > -EXACT_HIGH_WORDS && high < EXACT_HIGH_WORDS) return high * 2 ** 32 + (low >>> 0);
  return cellOfWord((BigInt(high) << 32n) | BigInt(low >>> 0));
}

export function cellOf(batch: RowBatch, number: number): Cell {
  return number > FIRST_REFERENCE ? number : batch.others[FIRST_REFERENCE - number];
}

export function batchOf(table: TableName, cells: readonly Cell[]): RowBatch {
  const rows = new RowBuffer();
  rows.add(table, cells);
  return rows.take();
}

export class RowBuffer {
  cells = 0;
  private readonly tables = new Map<TableName, { numbers: Float64Array; length: number }>();
  private references = new Map<Cell, number>([[null, FIRST_REFERENCE]]);

  /** Adds one or more whole rows. */
  add(table: TableName, cells: readonly Cell[]): void {
    let stored = this.tables.get(table);
    if (!stored) {
      stored = { numbers: new Float64Array(FIRST_CAPACITY), length: 0 };
      this.tables.set(table, stored);
    }
    const start = stored.length;
    stored.length += cells.length;
    if (stored.length > stored.numbers.length) {
      const larger = new Float64Array(stored.length * 2);
      larger.set(stored.numbers);
      stored.numbers = larger;
    }
    const { numbers } = stored;
    for (let index = 0; index < cells.length; index++) {
      const cell = cells[index];
      if (typeof cell === "number" && cell > FIRST_REFERENCE) numbers[start + index] = cell;
      else numbers[start + index] = cell === null ? FIRST_REFERENCE : this.reference(cell);
    }
    this.cells += cells.length;
  }

  /** Empties the buffer, and returns its rows, or those of one table. */
  take(only?: TableName): RowBatch {
    const batch: RowBatch = { tables: {}, others: [...this.references.keys()] };
    for (const [table, stored] of this.tables) {
      if (stored.length > 0 && (only ?? table) === table) batch.tables[table] = stored.numbers.slice(0, stored.length);
      stored.length = 0;
    }
    this.references = new Map([[null, FIRST_REFERENCE]]);
    this.cells = 0;
    return batch;
  }

  private reference(cell: Cell): number {
    let number = this.references.get(cell);
    if (number === undefined) {
      number = FIRST_REFERENCE - this.references.size;
      this.references.set(cell, number);
    }
    return number;
  }
}
