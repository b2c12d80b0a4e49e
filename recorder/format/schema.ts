/** The trace format. docs/trace-format.md describes each column. */

/** "FLT1", in SQLite's application_id. */
export const APPLICATION_ID = 0x464c5431;
/** About a day of guest time. */
export const MAX_STEPS = 1e14;
export const MAX_CHECKPOINTS = 100_000;

export const OUTCOMES = [
  "ok",
  "killed",
  "failed",
  "waiting",
  "panic",
  "triple-fault",
  "hang",
  "limit",
  "unsupported",
  "interrupted",
] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** An integer is a `bigint` only if a `number` would not hold it exactly. */
export type Cell = number | bigint | string | Uint8Array | null;

const SITE_COLUMNS = ["symptom", "access", "cause"]
  .map((site) => `${site} TEXT, ${site}_step INTEGER, ${site}_function TEXT, ${site}_file TEXT, ${site}_line INTEGER`)
  .join(", ");

/** A table's columns, in the order in which its rows are written, and then its key. */
export type Table = readonly [columns: string, key: string];

const FORMAT_1 = {
  meta: ["key TEXT, value", "key"],
  images: ["id INTEGER, role TEXT, name TEXT, size INTEGER, data BLOB", "id"],
  sources: ["file TEXT, text TEXT", "file"],
  symbols: ["image TEXT, name TEXT, address INTEGER, size INTEGER, file TEXT, line INTEGER", ""],
  inputs: ["id INTEGER, step INTEGER, device TEXT, bytes BLOB", "id"],
  checkpoints: ["step INTEGER, state BLOB, pages BLOB, coverage BLOB", "step"],
  pages: ["id INTEGER, data BLOB", "id"],
  instructions: [
    "step INTEGER, cpu INTEGER, pid INTEGER, mode TEXT, pc INTEGER, bytes TEXT, text TEXT, function TEXT, file TEXT, line INTEGER",
    "step",
  ],
  traps: [
    "step INTEGER, cpu INTEGER, pid INTEGER, mode TEXT, pc INTEGER, vector INTEGER, name TEXT, error_code INTEGER, " +
      "cr2 INTEGER, return_step INTEGER, source TEXT, reason TEXT, frame INTEGER, function TEXT, file TEXT, line INTEGER, " +
      "eax INTEGER, ecx INTEGER, edx INTEGER, ebx INTEGER, esp INTEGER, ebp INTEGER, esi INTEGER, edi INTEGER, id INTEGER",
    "step, id",
  ],
  cr_writes: [
    "step INTEGER, cpu INTEGER, pid INTEGER, pc INTEGER, register TEXT, old_value INTEGER, new_value INTEGER, id INTEGER",
    "step, id",
  ],
  pte_writes: [
    "step INTEGER, cpu INTEGER, pid INTEGER, pc INTEGER, function TEXT, root INTEGER, level INTEGER, vaddr INTEGER, " +
      "entry_address INTEGER, old_value INTEGER, new_value INTEGER, count INTEGER, " +
      "step_stride INTEGER, old_stride INTEGER, new_stride INTEGER, id INTEGER",
    "step, id",
  ],
  syscalls: [
    "step INTEGER, return_step INTEGER, pid INTEGER, number INTEGER, name TEXT, arg0 INTEGER, arg1 INTEGER, arg2 INTEGER, result INTEGER",
    "step",
  ],
  processes: [
    "pid INTEGER, parent INTEGER, program TEXT, root INTEGER, first_step INTEGER, last_step INTEGER, id INTEGER",
    "id",
  ],
  switches: ["step INTEGER, cpu INTEGER, pid INTEGER", "step, cpu"],
  console: ["step INTEGER, pid INTEGER, text TEXT, bytes BLOB, byte_steps BLOB, id INTEGER", "id"],
  findings: [
    `id INTEGER, kind TEXT, severity TEXT, summary TEXT, address INTEGER, pid INTEGER, process TEXT, hint TEXT, count INTEGER, ${SITE_COLUMNS}, story TEXT`,
    "id",
  ],
} as const;

const RISCV_REGISTERS =
  "ra sp gp tp t0 t1 t2 s0 s1 a0 a1 a2 a3 a4 a5 a6 a7 s2 s3 s4 s5 s6 s7 s8 s9 s10 s11 t3 t4 t5 t6";
const TRAP_REGISTERS = ["step", ...RISCV_REGISTERS.split(" ")];

/** What a format adds to the one before. `formerly` is the SQL that gives an older trace the same thing. */
export interface FormatChange {
  tables?: Record<string, { table: Table; formerly: string }>;
  /** By table. They follow its other columns. */
  columns?: Record<string, readonly { column: string; formerly: string }[]>;
}

/** The first makes format 2. None is ever edited once it has been released. */
export const FORMAT_CHANGES = [
  {
    tables: {
      kills: {
        table: ["step INTEGER, pid INTEGER, intended INTEGER", "step"],
        formerly: `SELECT step, pid, 0 AS intended FROM main.traps
          WHERE source = 'exception' AND return_step IS NULL AND frame IS NOT NULL AND (mode = 'user' OR pid IS NOT NULL)`,
      },
    },
  },
  {
    tables: {
      trap_registers: {
        table: [TRAP_REGISTERS.map((name) => `${name} INTEGER`).join(", "), "step"],
        formerly: `SELECT ${TRAP_REGISTERS.map((name) => `NULL AS ${name}`).join(", ")} WHERE 0`,
      },
    },
    columns: { images: [{ column: "extents TEXT", formerly: "NULL" }] },
  },
] as const satisfies readonly FormatChange[];

export const FORMAT_VERSION = FORMAT_CHANGES.length + 1;

type AddedTables<Change> = Change extends { tables: infer Tables } ? keyof Tables : never;
export type TableName = keyof typeof FORMAT_1 | AddedTables<(typeof FORMAT_CHANGES)[number]>;

export function tablesOf(format: number, changes: readonly FormatChange[] = FORMAT_CHANGES): Record<string, Table> {
  const tables: Record<string, Table> = { ...FORMAT_1 };
  for (const change of changes.slice(0, format - 1)) {
    for (const [name, { table }] of Object.entries(change.tables ?? {})) tables[name] = table;
    for (const [name, added] of Object.entries(change.columns ?? {}))
      tables[name] = [[tables[name][0], ...added.map(({ column }) => column)].join(", "), tables[name][1]];
  }
  return tables;
}

/** The tables of the current format. */
export const TABLES = tablesOf(FORMAT_VERSION) as Record<TableName, Table>;

/** Statements that make a trace of an older format read like one of the latest. They make temporary views, and store nothing. */
export function upgradesFor(format: number, changes: readonly FormatChange[] = FORMAT_CHANGES): string[] {
  const queries = new Map<string, string>();
  for (const change of changes.slice(format - 1)) {
    for (const [name, { formerly }] of Object.entries(change.tables ?? {})) queries.set(name, formerly);
    for (const [name, added] of Object.entries(change.columns ?? {})) {
      const columns = added.map(({ column, formerly }) => `${formerly} AS ${column.split(" ")[0]}`);
      queries.set(
        name,
        `SELECT *, ${columns.join(", ")} FROM ${queries.has(name) ? `(${queries.get(name)})` : `main.${name}`}`,
      );
    }
  }
  return [...queries].map(([name, query]) => `CREATE TEMP VIEW ${name} AS ${query}`);
}

/** The tables that the digest covers, through their integers alone: names depend on debug information, not on the run. */
export const EVENT_TABLES = ["traps", "cr_writes", "pte_writes", "syscalls", "switches"] as const;

export function columnsOf(table: TableName): string[] {
  return TABLES[table][0].split(", ").map((column) => column.split(" ")[0]);
}

export function createTables(tables: Record<string, Table>): string[] {
  return Object.entries(tables).map(([name, [columns, key]]) => {
    if (key === "") return `CREATE TABLE ${name} (${columns})`;
    return `CREATE TABLE ${name} (${columns}, PRIMARY KEY (${key}))${key.includes(",") ? " WITHOUT ROWID" : ""}`;
  });
}

/** Before format 3 there was only the i386. */
const IS_PAGE_FAULT = `CASE (SELECT value FROM meta WHERE key = 'architecture')
  WHEN 'riscv64' THEN vector IN (12, 13, 15) ELSE vector = 14 END`;

export function createViews(format: number): string[] {
  return [
    `CREATE VIEW page_faults AS SELECT step, pid,
  (SELECT program FROM processes p WHERE p.pid = t.pid AND p.first_step <= t.step ORDER BY p.first_step DESC LIMIT 1) AS process,
  mode, cr2 AS address, error_code, pc, function, file, line, cpu, return_step
FROM traps t WHERE ${format < 3 ? "vector = 14" : IS_PAGE_FAULT} AND source = 'exception'`,
  ];
}

export const CREATE_INDEXES = ["CREATE INDEX processes_by_pid ON processes (pid, first_step)"];
