/** What there is to ask: the text of `faultline sql --list`. */
import { signatureOf } from "../../replay/sql/definition.js";
import { SCALAR_FUNCTIONS } from "../../replay/sql/functions.js";
import { savedQueries } from "../../replay/sql/saved-queries.js";
import { TABLE_FUNCTIONS } from "../../replay/sql/tables/index.js";

function section(title: string, entries: [string, string][]): string {
  const width = Math.max(...entries.map(([name]) => name.length));
  return `${title}\n${entries.map(([name, description]) => `  ${name.padEnd(width)}  ${description}\n`).join("")}`;
}

export function catalogue(): string {
  return [
    section(
      "Saved queries, run by name",
      savedQueries().map(({ name, description }) => [name, description]),
    ),
    section(
      "Table-valued functions",
      TABLE_FUNCTIONS.map((table) => [signatureOf(table), table.description]),
    ),
    section(
      "Functions",
      SCALAR_FUNCTIONS.map((scalar) => [signatureOf(scalar), scalar.description]),
    ),
  ].join("\n");
}

/** The names that the prompt completes, besides those of tables and columns. */
export function catalogueNames(): string[] {
  const functions = [...TABLE_FUNCTIONS, ...SCALAR_FUNCTIONS].map(({ name }) => `${name}(`);
  return [
    ...savedQueries().map(({ name }) => name),
    ...functions,
    ...TABLE_FUNCTIONS.flatMap(({ columns }) => columns),
  ];
}
