import { resultWriter } from "../../sql/formats.js";
import type { SqlSession } from "../../sql/session.js";
import { required } from "../arguments.js";
import type { Command } from "../command.js";

const MAX_ROWS = 1000;
/** A table's names, and the rule under them. */
const HEADING_LINES = 2;

/** It is not in the fixed list, because whoever opens the trace owns the SQL session and closes it. */
export function sqlCommand(session: SqlSession): Command {
  return {
    name: "sql",
    topic: "Other",
    usage: "QUERY",
    help: `Run read-only SQL on the trace, or a saved query by its name.
At most ${MAX_ROWS} rows are shown. A row with a step column leads to that step.`,
    async run(argument, { print, signal, onProgress }) {
      const results = await session.all(required(argument, "a query"), { signal, onProgress, limit: MAX_ROWS });
      for (const { columns, rows, truncated } of results) {
        const writer = resultWriter("table", columns);
        const lines = (writer.add(rows) + writer.end()).split("\n").slice(0, -1);
        const column = columns.includes("step")
          ? columns.indexOf("step")
          : columns.findIndex((name) => name.endsWith("_step"));
        for (const [index, line] of lines.entries()) {
          const step = rows[index - HEADING_LINES]?.[column];
          print(line, Number.isSafeInteger(step) ? (step as number) : undefined);
        }
        if (truncated) print(`(the first ${MAX_ROWS} rows; \`faultline sql\` prints all)`);
      }
    },
  };
}
