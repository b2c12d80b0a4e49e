import type { Cell, TableName } from "./schema.js";

/** Rows by table, each table's cells in one flat array, which crosses to another thread far faster than arrays of rows. */
export type RowBatch = Partial<Record<TableName, Cell[]>>;

export class RowBuffer {
  cells = 0;
  private batch: RowBatch = {};

  add(table: TableName, row: readonly Cell[]): void {
    this.batch[table] ??= [];
    const cells = this.batch[table];
    for (let index = 0; index < row.length; index++) cells.push(row[index]);
    this.cells += row.length;
  }

  take(): RowBatch {
    const { batch } = this;
    this.batch = {};
    this.cells = 0;
    return batch;
  }
}
