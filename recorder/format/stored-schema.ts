import type Database from "better-sqlite3";
import { BadInput } from "../../base/bad-input.js";
import { createTables, createViews, FORMAT_CHANGES, type FormatChange, tablesOf, upgradesFor } from "./schema.js";

/** Our tables have to be exactly ours. Someone's own tables and indexes may join them, but nothing that holds a program. */
function checkSchema(db: Database.Database, tables: readonly string[], views: readonly string[]): void {
  const objects = db.prepare("SELECT type, name, sql FROM sqlite_schema").raw().all() as [string, string, string][];
  const found = new Set(objects.map(([, , sql]) => sql));
  for (const sql of [...tables, ...views]) {
    const [, kind, name] = sql.split(" ");
    if (!found.has(sql)) throw new Error(`its ${kind.toLowerCase()} ${name} is missing or has been altered`);
  }
  for (const [type, name, sql] of objects) {
    const isPlain = sql === null || /^CREATE (TABLE|INDEX|UNIQUE INDEX) /.test(sql);
    if (!isPlain && !views.includes(sql)) throw new Error(`it holds a ${type} ${name} that Faultline did not write`);
  }
}

/** Checks a trace's tables against its format, and gives this connection those of the latest. The file stays as it is. */
export function adoptSchema(
  db: Database.Database,
  path: string,
  changes: readonly FormatChange[] = FORMAT_CHANGES,
): void {
  const format = db.pragma("user_version", { simple: true }) as number;
  if (format > changes.length + 1)
    throw new BadInput(`${path} has trace format ${format}, which needs a newer Faultline than this one`);
  if (format < 1) throw new Error(`there is no trace format ${format}`);
  checkSchema(db, createTables(tablesOf(format, changes)), createViews(format));
  const upgrades = upgradesFor(format, changes);
  if (upgrades.length > 0) db.exec(upgrades.join(";"));
}
