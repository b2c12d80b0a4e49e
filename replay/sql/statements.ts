/** Splits a script into statements, and refuses those that do not only read. */
import { BadInput } from "../../base/bad-input.js";
import { savedQueries } from "./saved-queries.js";

/** A comment, a quoted text or name, a word, or any other character. An unclosed one runs to the end. */
const TOKEN =
  /--[^\n]*|\/\*[\s\S]*?(?:\*\/|$)|'[^']*'?|"[^"]*"?|`[^`]*`?|\[[^\]]*\]?|[\w$\u0080-\uffff]+|[^ \t\n\f\r]/g;

const words = (list: string): Set<string> => new Set(list.split(" "));
const QUERIES = words("SELECT WITH VALUES");
const CHANGES = words(
  "ALTER ANALYZE ATTACH BEGIN COMMIT CREATE DELETE DETACH DROP END INSERT REINDEX RELEASE REPLACE ROLLBACK SAVEPOINT UPDATE VACUUM",
);
/** Pragmas that only report, whatever their argument. */
const REPORTS = words(
  "COLLATION_LIST COMPILE_OPTIONS DATABASE_LIST FUNCTION_LIST INDEX_INFO INDEX_LIST INDEX_XINFO INTEGRITY_CHECK " +
    "MODULE_LIST PRAGMA_LIST QUICK_CHECK TABLE_INFO TABLE_LIST TABLE_XINFO",
);
/** Pragmas that report when they have no argument. */
const SETTINGS = words(
  "APPLICATION_ID ENCODING FREELIST_COUNT JOURNAL_MODE PAGE_COUNT PAGE_SIZE QUERY_ONLY SCHEMA_VERSION TRUSTED_SCHEMA USER_VERSION",
);

/** What the sqlite3 shell's users type to see the tables. */
export const TABLES_COMMAND = /^\.(tables|schema)$/;
const LIST_TABLES = `SELECT name, (SELECT group_concat(name, ', ') FROM pragma_table_info(s.name)) AS columns
  FROM sqlite_schema s WHERE type IN ('table', 'view') ORDER BY name`;

interface Statement {
  text: string;
  /** In upper case, without comments. */
  tokens: string[];
  terminated: boolean;
}

/** Text pasted from a web page or a PDF has no-break spaces, which SQLite takes for letters. */
function withPlainSpaces(script: string): string {
  return script.replace(TOKEN, (token) => (/^['"`[]/.test(token) ? token : token.replace(/\p{Zs}/gu, " ")));
}

function split(text: string): Statement[] {
  const script = withPlainSpaces(text);
  const statements: Statement[] = [];
  let open: Statement | undefined;
  let start = 0;
  for (const { 0: token, index } of script.matchAll(TOKEN)) {
    if (token.startsWith("--") || token.startsWith("/*")) continue;
    if (token === ";") {
      if (open) open.terminated = true;
      open = undefined;
      continue;
    }
    if (!open) {
      open = { text: "", tokens: [], terminated: false };
      statements.push(open);
      start = index;
    }
    open.tokens.push(token.toUpperCase());
    open.text = script.slice(start, index + token.length);
  }
  return statements;
}

export function readOnlyError(what: string): BadInput {
  return new BadInput(`${what} is not allowed: a trace is read-only, and only queries run on it`);
}

/** SQLite carries out most pragmas while it compiles them, even under EXPLAIN, so they are judged by their text. */
function checkPragma(tokens: string[]): void {
  const [name = "", ...rest] = tokens[1] === "." ? tokens.slice(2) : tokens;
  if (REPORTS.has(name) || (SETTINGS.has(name) && rest.length === 0)) return;
  throw readOnlyError(`${SETTINGS.has(name) ? "setting " : ""}PRAGMA ${name.toLowerCase()}`);
}

function check({ text, tokens }: Statement): string {
  const prefix = tokens[0] !== "EXPLAIN" ? 0 : tokens[1] === "QUERY" ? 3 : 1;
  const [verb, ...rest] = tokens.slice(prefix);
  if (verb === "PRAGMA") checkPragma(rest);
  else if (CHANGES.has(verb)) throw readOnlyError(verb);
  else if (!QUERIES.has(verb)) {
    throw new BadInput(
      `syntax error near "${text.split(/\s/)[0].slice(0, 80)}": a query starts with SELECT, WITH or VALUES, ` +
        "or is a name from `faultline sql --list`",
    );
  }
  return text;
}

function savedQueryFor({ text }: Statement): string | undefined {
  if (TABLES_COMMAND.test(text)) return LIST_TABLES;
  return /^[\w-]+$/.test(text) ? savedQueries().find(({ name }) => name === text)?.sql : undefined;
}

/** The statements of a script, with the names of saved queries replaced. Throws if any of them is not a query. */
export function queriesIn(script: string): string[] {
  if (script.includes("\0")) throw new BadInput("the query has a NUL character: it is not text");
  return split(script).flatMap((statement) => {
    const saved = savedQueryFor(statement);
    return (saved === undefined ? [statement] : split(saved)).map(check);
  });
}

/** Whether what has been typed at a prompt is ready to run. */
export function isComplete(script: string): boolean {
  const comment = [...script.matchAll(TOKEN)].at(-1)?.[0] ?? "";
  if (comment.startsWith("/*") && !comment.endsWith("*/")) return false;
  const last = split(script).at(-1);
  return !last || last.terminated || savedQueryFor(last) !== undefined;
}
