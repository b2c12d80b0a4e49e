import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliDecompressSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { createTables, FORMAT_CHANGES, FORMAT_VERSION, tablesOf } from "../../recorder/format/schema.js";
import { openDatabase } from "../../recorder/format/sqlite.js";
import { adoptSchema } from "../../recorder/format/stored-schema.js";
import { Trace } from "../../replay/trace.js";
import { scratchFolder } from "../support/recordings.js";

const NEXT = FORMAT_VERSION + 1;
const CHANGES = [
  ...FORMAT_CHANGES,
  {
    tables: {
      signals: { table: ["step INTEGER, number INTEGER", "step"], formerly: "SELECT 0 AS step, 0 AS number WHERE 0" },
    },
    columns: {
      syscalls: [{ column: "took INTEGER", formerly: "return_step - step" }],
      kills: [{ column: "signal INTEGER", formerly: "NULL" }],
    },
  },
];

function sample(format: number, name: string) {
  const path = join(scratchFolder(), "old.db");
  writeFileSync(path, brotliDecompressSync(readFileSync(new URL(`${format}/${name}.db.br`, import.meta.url))));
  return path;
}

describe("a format that adds a table and columns", () => {
  it("gives a trace of format 1 all of them, and leaves its file as it was", () => {
    const path = sample(1, "pipe");
    const before = readFileSync(path);
    const db = openDatabase(path, { readonly: true });
    adoptSchema(db, path, CHANGES);
    const call = db.prepare("SELECT * FROM syscalls WHERE name = 'sbrk'").get();
    expect(call).toMatchObject({ arg0: 32768, took: call.return_step - call.step });
    for (const [table, [columns]] of Object.entries(tablesOf(NEXT, CHANGES))) {
      const names = db
        .prepare(`SELECT * FROM ${table}`)
        .columns()
        .map(({ name }) => name);
      expect(names).toEqual(columns.split(", ").map((column) => column.split(" ")[0]));
    }
    db.close();
    expect(readFileSync(path).equals(before)).toBe(true);
  });

  it("asks a trace of its own for them, and one of an older format only for that format's", () => {
    const path = join(scratchFolder(), "new.db");
    copyFileSync(sample(FORMAT_VERSION, "pipe"), path);
    const db = openDatabase(path);
    db.pragma(`user_version = ${NEXT}`);
    expect(() => adoptSchema(db, path, CHANGES)).toThrow("its table syscalls is missing or has been altered");
    db.exec("DROP TABLE syscalls; DROP TABLE kills");
    const { syscalls, kills, signals } = tablesOf(NEXT, CHANGES);
    db.exec(createTables({ syscalls, kills, signals }).join(";"));
    adoptSchema(db, path, CHANGES);
    expect(db.prepare("SELECT count(took) FROM syscalls").pluck().get()).toBe(0);
    db.close();
    expect(() => Trace.open(path)).toThrow("needs a newer Faultline");
  });
});
