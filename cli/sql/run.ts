import { readFileSync, statSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { BadInput } from "../../base/bad-input.js";
import { causeOf } from "../../recorder/host/input-file.js";
import { decodeText } from "../../recorder/host/text-file.js";
import type { Format } from "../../replay/sql/formats.js";
import { savedQueries } from "../../replay/sql/saved-queries.js";
import { queriesIn, TABLES_COMMAND } from "../../replay/sql/statements.js";
import { Trace } from "../../replay/trace.js";
import { EXIT_INTERRUPTED } from "../exit-status.js";
import { announcedTracePath } from "../trace-path.js";
import { openSqlSession } from "./open.js";
import { printResults } from "./print.js";

export interface SqlArguments {
  trace?: string;
  query?: string;
  file?: string;
  format: Format;
}

const STANDARD_INPUT = "-";

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** A lone argument may be the trace or the query. */
function namesTrace(word: string): boolean {
  if (savedQueries().some(({ name }) => name === word) || /^\S+\.sql$/i.test(word)) return false;
  if (TABLES_COMMAND.test(word)) return false;
  return isFile(word) ? !/\.sql$/i.test(word) : /^\d+$|^[^\s;(]*[./\\][^\s;(]*$/.test(word);
}

function readQueryFile(path: string): string {
  try {
    return decodeText(readFileSync(path));
  } catch (error) {
    throw new BadInput(`cannot read ${path}: ${causeOf(error)}`);
  }
}

/** Undefined if queries are to be typed at a prompt. */
async function scriptOf(query: string | undefined, file: string | undefined): Promise<string | undefined> {
  if (query !== undefined && file !== undefined) throw new BadInput("give a query or --file, not both");
  const given = file ?? query;
  if (given === undefined && process.stdin.isTTY) return undefined;
  if (given === undefined || given === STANDARD_INPUT) return decodeText(await buffer(process.stdin));
  const isPath = file !== undefined || (/\.sql$/i.test(given) && (isFile(given) || !/\s/.test(given)));
  return isPath ? readQueryFile(given) : given;
}

export async function runSql({ trace: first, query: second, file, format }: SqlArguments): Promise<void> {
  const isQueryAlone = first !== undefined && second === undefined && file === undefined && !namesTrace(first);
  const trace = Trace.open(announcedTracePath(isQueryAlone ? undefined : first));
  const session = openSqlSession(trace);
  const interruption = new AbortController();
  const interrupt = (): void => interruption.abort();
  // Each write reports its own failure.
  process.stdout.on("error", () => {});
  try {
    const script = await scriptOf(isQueryAlone ? first : second, file);
    if (script === undefined) return await (await import("./prompt.js")).runPrompt(session, format);
    if (queriesIn(script).length === 0) throw new BadInput("the query is empty. `faultline sql --list` has some.");
    process.once("SIGINT", interrupt);
    await printResults(session, script, format, interruption.signal);
  } catch (error) {
    if (!interruption.signal.aborted) throw error;
    process.exitCode = EXIT_INTERRUPTED;
  } finally {
    process.off("SIGINT", interrupt);
    session.close();
    trace.close();
  }
}
