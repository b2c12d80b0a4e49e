import { PAGE_SIZE } from "../../../emulator/core/types.js";
import { DIRECTORY_SHIFT } from "../../../emulator/x86/cpu/page-table.js";
import { type PteWriteRow, writeOfRun } from "../../rows.js";
import type { TableFunction } from "../definition.js";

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
const ADDRESS_SPACE = 2 ** 32;
const TABLE_SPAN = 2 ** DIRECTORY_SHIFT;

const NEXT_RUNS = `SELECT * FROM pte_writes WHERE (step, id) > (@step, @id)
  AND vaddr < @end AND vaddr + count * iif(level = 1, ${PAGE_SIZE}, ${TABLE_SPAN}) > @start ORDER BY step, id LIMIT 256`;

export const pteStores: TableFunction = {
  name: "pte_stores",
  parameters: ["address?", "length?"],
  description: "pte_writes with a row for each store: all, or those to the entries for a range of addresses",
  columns: COLUMNS,
  *rows(given, { trace }) {
    const start = given.has(0) ? given.word(0) : 0;
    const end = start + (given.has(1) ? given.integer(1, 1, ADDRESS_SPACE) : given.has(0) ? 1 : ADDRESS_SPACE);
    for (let after = { step: -1, id: 0 }; ; ) {
      const runs = trace.all<PteWriteRow & { id: number }>(NEXT_RUNS, { ...after, start, end });
      if (runs.length === 0) return;
      for (const run of runs) {
        const span = run.level === 1 ? PAGE_SIZE : TABLE_SPAN;
        const count = Math.min(run.count, Math.ceil((end - run.vaddr) / span));
        for (let index = Math.max(Math.floor((start - run.vaddr) / span), 0); index < count; index++) {
          const store = writeOfRun(run, index);
          yield COLUMNS.map((column) => store[column]);
        }
        after = { step: run.step, id: run.id };
      }
    }
  },
};
