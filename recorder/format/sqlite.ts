import { realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, join, sep } from "node:path";
import type Database from "better-sqlite3";

/**
 * Version 13 comes compiled, but crashes Node 20, and on Linux needs glibc 2.34. Version 12 is compiled for one Node, and
 * aborts the later ones that clean up after `node::ObjectWrap`. So the first of these that loads is used.
 */
const PACKAGES = [...(Number.parseInt(process.versions.node, 10) >= 22 ? ["better-sqlite3-13"] : []), "better-sqlite3"];

/** No fault of the user's input, nor of a trace. */
export class SqliteMissing extends Error {}

let loaded: typeof Database | undefined;

function load(): typeof Database {
  const causes: string[] = [];
  for (const name of PACKAGES) {
    try {
      const library: typeof Database = createRequire(import.meta.url)(name);
      // The native part is loaded on first use.
      new library(":memory:").close();
      return library;
    } catch (error) {
      causes.push((error as Error).message.split("\n")[0]);
    }
  }
  throw new SqliteMissing(
    `better-sqlite3 is not built for this Node (${causes[0]}). Install again, and allow its install script, ` +
      "which may need Python, make and a C++ compiler.",
  );
}

function library(): typeof Database {
  loaded ??= load();
  return loaded;
}

/** Opens the file of this name, whatever SQLite or better-sqlite3 would make of `:memory:`, `file:` or a space at an end. */
export function openDatabase(path: string, options?: Database.Options): Database.Database {
  const absolute = join(realpathSync.native(dirname(path)), basename(path));
  // better-sqlite3 trims the name, and SQLite then drops the separator.
  return new (library())(/\s$/.test(absolute) ? absolute + sep : absolute, options);
}

export function openInMemory(): Database.Database {
  return new (library())(":memory:");
}

/** Such as SQLITE_BUSY, or empty for an error that is not SQLite's. */
export function sqliteCode(error: unknown): string {
  const { code } = error as { code?: unknown };
  return typeof code === "string" && code.startsWith("SQLITE_") ? code : "";
}
