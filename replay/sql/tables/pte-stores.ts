import { addressLimit } from "../../../arch/addresses.js";
import { type Paging, spanOf } from "../../../arch/paging.js";
import { type PteWriteRow, writeOfRun } from "../../rows.js";
import type { Trace } from "../../trace.js";
import type { Result, TableFunction } from "../definition.js";

const COLUMNS = [
  "step",
  "cpu",
  "pid",
  "pc",
  "function",
  "root",
  "level",
  "vaddr",
  "entry_address",
  "old_value",
  "new_value",
] as const;

function nextRunsSql(paging: Paging): string {
  const spans = Array.from(
    { length: paging.levels },
    (_, index) => `WHEN ${index + 1} THEN ${spanOf(paging, index + 1)}`,
  );
  return `SELECT * FROM pte_writes WHERE (step, id) > (@step, @id)
    AND vaddr < @end AND vaddr + count * CASE level ${spans.join(" ")} END > @start ORDER BY step, id LIMIT 256`;
}

/** A value that a number cannot hold is the same throughout its run, and is read again. */
function exactCell(trace: Trace, store: PteWriteRow & { id?: number }, column: (typeof COLUMNS)[number]): Result {
  const cell = store[column];
  if (typeof cell !== "number" || Number.isSafeInteger(cell)) return cell;
  return trace.words(
    `SELECT ${column} FROM pte_writes WHERE step <= ? AND id = ? ORDER BY step DESC`,
    store.step,
    store.id,
  )?.[0];
}

export const pteStores: TableFunction = {
  name: "pte_stores",
  parameters: ["address?", "length?"],
  description: "pte_writes with a row for each store: all, or those to the entries for a range of addresses",
  columns: COLUMNS,
  *rows(given, { trace }) {
    const { paging } = trace.arch;
    const limit = addressLimit(trace.arch);
    const start = given.has(0) ? given.address(0) : -limit;
    const end = given.has(0) ? start + (given.has(1) ? given.integer(1, 1, limit) : 1) : limit;
    for (let after = { step: -1, id: 0 }; ; ) {
      const runs = trace.all<PteWriteRow & { id: number }>(nextRunsSql(paging), { ...after, start, end });
      if (runs.length === 0) return;
      for (const run of runs) {
        const span = spanOf(paging, run.level);
        const count = Math.min(run.count, Math.ceil((end - run.vaddr) / span));
        for (let index = Math.max(Math.floor((start - run.vaddr) / span), 0); index < count; index++) {
          const store = writeOfRun(paging, run, index);
          yield COLUMNS.map((column) => exactCell(trace, store, column));
        }
        after = { step: run.step, id: run.id };
      }
    }
  },
};
