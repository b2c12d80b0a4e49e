/** Numbers and tables as the debugger prints them. */

import { hex } from "../../base/numbers.js";

export function hexWord(value: number | bigint): string {
  return hex(value, 8);
}

/** Rows of cells as lines, with each column as wide as its widest cell. */
export function alignColumns(rows: readonly (readonly string[])[]): string[] {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column]))
      .join("  ")
      .trimEnd(),
  );
}
