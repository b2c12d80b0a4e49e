import { createInterface } from "node:readline";
import { BadInput } from "../../base/bad-input.js";
import { columnsOf, TABLES, type TableName } from "../../recorder/format/schema.js";
import { inertLine } from "../../replay/inert-text.js";
import { FORMATS, type Format } from "../../replay/sql/formats.js";
import type { SqlSession } from "../../replay/sql/session.js";
import { isComplete } from "../../replay/sql/statements.js";
import { catalogue, catalogueNames } from "./catalogue.js";
import { printResults } from "./print.js";

const [PROMPT, CONTINUATION] = ["sql> ", "...> "];
const HISTORY_LINES = 1000;
const HELP = `A query ends with a semicolon. Ctrl-C stops it, and Tab completes a name.
  .list           saved queries and functions
  .tables         tables and their columns
  .format FORMAT  ${FORMATS.join(", ")}
  .quit           or Ctrl-D
`;

function completer(): (line: string) => [string[], string] {
  const tables = Object.keys(TABLES) as TableName[];
  const names = [...new Set([...tables, "page_faults", ...tables.flatMap(columnsOf), ...catalogueNames()])].sort();
  return (line) => {
    const start = /[\w-]*$/.exec(line)?.[0] ?? "";
    return [start ? names.filter((name) => name.startsWith(start)) : [], start];
  };
}

/** Reads queries from the terminal until the user leaves. */
export async function runPrompt(session: SqlSession, initialFormat: Format): Promise<void> {
  const { stdin: input, stdout, stderr } = process;
  const output = stdout.isTTY ? stdout : stderr;
  const terminal = createInterface({ input, output, completer: completer(), historySize: HISTORY_LINES });
  let format = initialFormat;
  let typed = "";
  let running: AbortController | undefined;
  let isOpen = true;

  const prompt = (): void => {
    terminal.setPrompt(typed ? CONTINUATION : PROMPT);
    if (isOpen) terminal.prompt();
  };
  const interrupt = (): void => {
    if (running) {
      running.abort();
      return;
    }
    typed = "";
    terminal.write(null, { ctrl: true, name: "e" });
    terminal.write(null, { ctrl: true, name: "u" });
    prompt();
  };
  const run = async (sql: string): Promise<void> => {
    running = new AbortController();
    try {
      await printResults(session, sql, format, running.signal);
    } catch (error) {
      if (running.signal.aborted) stderr.write("Stopped.\n");
      else if (error instanceof BadInput) stderr.write(`${inertLine(error.message)}\n`);
      else throw error;
    } finally {
      running = undefined;
    }
  };
  const obey = async ([command, argument]: string[]): Promise<void> => {
    if (command === ".list") stdout.write(catalogue());
    else if (command === ".tables" || command === ".schema") await run(command);
    else if (command === ".format" && FORMATS.includes(argument as Format)) format = argument as Format;
    else output.write(HELP);
  };

  terminal.on("SIGINT", interrupt).on("close", () => {
    isOpen = false;
  });
  process.on("SIGINT", interrupt);
  output.write("End a query with a semicolon. .help lists the commands.\n");
  prompt();
  try {
    for await (const line of terminal) {
      if (!typed && /^\s*(\.quit|\.exit|\.q|quit|exit);?\s*$/.test(line)) return;
      if (!typed && /^\s*(\.|help\b)/.test(line)) await obey(line.trim().split(/[\s;]+/));
      else typed += `${line}\n`;
      if (typed && isComplete(typed)) {
        await run(typed);
        typed = "";
      }
      prompt();
    }
    output.write("\n");
  } finally {
    process.off("SIGINT", interrupt);
    terminal.close();
  }
}
