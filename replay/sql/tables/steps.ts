import { columnsOf } from "../../../recorder/format/schema.js";
import { describeStep } from "../../../recorder/logs/step-rows.js";
import type { TableFunction } from "../definition.js";

/** Batches grow, so that a query with a small LIMIT does little work. */
const FIRST_BATCH = 64;
const LARGEST_BATCH = 16_384;

export const steps: TableFunction = {
  name: "steps",
  parameters: ["from", "to"],
  description: "every step of a range, both ends included",
  columns: columnsOf("instructions"),
  *rows(given, context) {
    const { symbols, steps: last } = context.trace;
    const end = Math.min(given.integer(1) + 1, last);
    let batch = FIRST_BATCH;
    for (let from = Math.max(given.integer(0), 0); from < end; batch = Math.min(batch * 2, LARGEST_BATCH)) {
      const to = Math.min(from + batch, end);
      for (const row of context.at(from).stepRows(to)) {
        describeStep(row, symbols);
        yield row;
      }
      from = to;
    }
  },
};
