import { BadInput } from "../../base/bad-input.js";
import { causeOf } from "../../recorder/host/input-file.js";
import { type Format, type ResultWriter, resultWriter } from "../../replay/sql/formats.js";
import type { SqlSession } from "../../replay/sql/session.js";
import { Progress } from "../progress.js";

/** How long a table may hold rows back to measure its columns. */
const HOLD_MS = 500;

/** Prints the results of a script as they come. It stops quietly if the reader goes away, as `head` does. */
export async function printResults(
  session: SqlSession,
  sql: string,
  format: Format,
  signal: AbortSignal,
): Promise<void> {
  // A row of JSON ends its line only when the next one comes.
  let isInLine = false;
  const progress = new Progress(() => isInLine);
  const print = (text: string): Promise<NodeJS.ErrnoException | null | undefined> | undefined => {
    if (text === "") return undefined;
    progress.clear();
    return new Promise((resolve) => process.stdout.write(text, resolve));
  };
  let writer: ResultWriter | undefined;
  let timer: NodeJS.Timeout | undefined;
  const onProgress = (text: string): void => progress.update(text);
  try {
    for await (const part of session.query(sql, { signal, onProgress })) {
      let text = "";
      if (part.kind === "columns") {
        text = writer && format !== "json" ? "\n" : "";
        writer = resultWriter(format, part.columns);
        clearInterval(timer);
        timer = setInterval(() => print(writer?.flush() ?? ""), HOLD_MS);
      } else if (writer) text = part.kind === "rows" ? writer.add(part.rows) : writer.end();
      isInLine = format === "json" && part.kind === "rows";
      const failure = await print(text);
      if (failure?.code === "EPIPE") return;
      if (failure) throw new BadInput(`cannot write the results: ${causeOf(failure)}`);
    }
  } finally {
    clearInterval(timer);
    print(isInLine ? "\n" : (writer?.flush() ?? ""));
    progress.clear();
  }
}
