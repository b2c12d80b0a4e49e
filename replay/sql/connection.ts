import type Database from "better-sqlite3";
import { BadInput } from "../../base/bad-input.js";
import type { Step } from "../../emulator/core/types.js";
import { type Cell, columnsOf, TABLES } from "../../recorder/format/schema.js";
import type { Trace } from "../trace.js";
import { Arguments, type Context, createContext, type Definition, type Result } from "./definition.js";
import { SCALAR_FUNCTIONS } from "./functions.js";
import type { SqlValue } from "./protocol.js";
import { readOnlyError } from "./statements.js";
import { TABLE_FUNCTIONS } from "./tables/index.js";

export interface ConnectionOptions {
  onProgress(step: Step): void;
  findings(): Cell[][] | undefined;
}

interface Opcode {
  opcode: string;
  p2: number;
  p3: number;
}

const MAIN_DATABASE = 0;

/** better-sqlite3 stores every number as a real, which divides and prints unlike an integer. */
function toSqlite(value: Result): SqlValue {
  if (typeof value === "boolean" || (typeof value === "number" && Number.isInteger(value))) return BigInt(value);
  return value ?? null;
}

function fromSqlite(value: SqlValue): SqlValue {
  return typeof value === "bigint" && Number.isSafeInteger(Number(value)) ? Number(value) : value;
}

/**
 * The user's connection to a trace, with our functions. It is apart from the trace's own, which those functions read
 * while a query is running.
 */
export class Connection {
  private readonly context: Context;
  private hasFindings = false;

  constructor(
    private readonly db: Database.Database,
    private readonly trace: Trace,
    private readonly options: ConnectionOptions,
  ) {
    this.context = createContext(trace, options.onProgress);
    this.defineFunctions();
    this.db.pragma("query_only = ON");
  }

  /** Throws if a statement from `queriesIn` does not compile, or would write. */
  check(sql: string): void {
    const statement = this.db.prepare(sql);
    if (!statement.readonly && !/^pragma/i.test(sql)) throw readOnlyError("a write");
    try {
      statement.bind();
    } catch {
      throw new BadInput("the query has a parameter, such as ? or :name: write the value in its place");
    }
  }

  query(sql: string): { columns: string[]; rows: Iterable<SqlValue[]> } {
    if (!this.hasFindings && this.readsFindings(sql)) this.loadFindings();
    const statement = this.db.prepare<[], SqlValue[]>(sql).raw().safeIntegers();
    function* rows(): Generator<SqlValue[]> {
      for (const row of statement.iterate()) yield row.map(fromSqlite);
    }
    return { columns: statement.columns().map(({ name }) => name), rows: rows() };
  }

  private defineFunctions(): void {
    const { db, context } = this;
    const options = { directOnly: true, safeIntegers: true };
    const argumentsOf = (definition: Definition, values: unknown[]) => new Arguments(definition, values, this.trace);
    for (const scalar of SCALAR_FUNCTIONS) {
      db.function(scalar.name, { ...options, deterministic: true, varargs: true }, (...values: unknown[]) => {
        const given = argumentsOf(scalar, values);
        return values.includes(null) ? null : toSqlite(scalar.value(given, context));
      });
    }
    for (const table of TABLE_FUNCTIONS) {
      db.table(table.name, {
        ...options,
        columns: [...table.columns],
        // Parameters are hidden columns. Plain names would capture the `step` of an outer query.
        parameters: table.parameters.map((_, index) => `$${index + 1}`),
        *rows(...values: unknown[]) {
          for (const row of table.rows(argumentsOf(table, values), context)) yield row.map(toSqlite);
        },
      });
    }
    db.function("load_extension", { varargs: true }, () => {
      throw readOnlyError("load_extension");
    });
  }

  private readsFindings(sql: string): boolean {
    if (/^(explain|pragma)/i.test(sql)) return false;
    const root = this.db.prepare("SELECT rootpage FROM sqlite_schema WHERE name = 'findings'").pluck().get();
    const program = this.db.prepare<[], Opcode>(`EXPLAIN ${sql}`).all();
    return program.some(({ opcode, p2, p3 }) => opcode === "OpenRead" && p2 === root && p3 === MAIN_DATABASE);
  }

  /** A temporary table hides the stored one of the same name, which stays as `main.findings`. */
  private loadFindings(): void {
    const rows = this.options.findings();
    this.hasFindings = true;
    if (!rows) return;
    this.db.pragma("query_only = OFF");
    try {
      this.db.exec(`CREATE TEMP TABLE findings (${TABLES.findings[0]})`);
      const insert = this.db.prepare(`INSERT INTO temp.findings VALUES (${columnsOf("findings").map(() => "?")})`);
      for (const row of rows) insert.run(row);
    } finally {
      this.db.pragma("query_only = ON");
    }
  }
}
