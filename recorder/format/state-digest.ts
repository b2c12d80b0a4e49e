import { createHash, type Hash } from "node:crypto";
import type { MachineState, Snapshot } from "../../emulator/core/machine-types.js";
import { bytesOf, listChanges } from "./checkpoint-format.js";
import { type Cell, columnsOf, type TableName, tablesOf } from "./schema.js";
import { packState } from "./state-format.js";

const FIRST_TABLES = tablesOf(1);

/** Starts the hash of a state and the list of all its pages. The contents of the pages that are not uniform have to follow. */
export function hashState(state: MachineState, list: Int32Array): Hash {
  return createHash("sha256").update(packState(state)).update(bytesOf(list));
}

/** A hash of a machine's whole state. Snapshots of one run at one step have the same, however each was reached. */
export function digestOfSnapshot({ state, pages }: Snapshot): string {
  const { list, full } = listChanges(pages, []);
  const hash = hashState(state, list);
  for (const image of full) hash.update(image.contents());
  return hash.digest("hex");
}

/**
 * What the digest covers of an event table's rows: the columns of format 1, so that a later one leaves it as it is, with 0
 * for those that come from debug information or are text. `rows` has the `cells` as a `RowBatch` holds them, and may change.
 */
export function digestedCells(rows: Float64Array, cells: readonly Cell[], table: TableName): Float64Array {
  const columns = FIRST_TABLES[table][0].split(", ");
  const width = columnsOf(table).length;
  const counts = columns.map((column) => column.endsWith("INTEGER") && !column.startsWith("line "));
  const wide = new BigInt64Array(rows.buffer, rows.byteOffset, rows.length);
  let length = 0;
  for (let start = 0; start < rows.length; start += width) {
    for (let index = 0; index < counts.length; index++) {
      const cell = counts[index] ? cells[start + index] : 0;
      if (typeof cell === "bigint") wide[length++] = cell;
      else rows[length++] = typeof cell === "number" ? cell : rows[start + index];
    }
  }
  return rows.subarray(0, length);
}
