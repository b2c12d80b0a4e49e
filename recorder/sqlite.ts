import { createRequire } from "node:module";
import Database from "better-sqlite3";

const NATIVE_PART = "better-sqlite3/build/Release/better_sqlite3.node";
let nativeBinding: string | undefined;

/** The programs have better-sqlite3's JavaScript bundled into them, from where it cannot find its native part by itself. */
export function openDatabase(path: string, options?: Database.Options): Database.Database {
  nativeBinding ??= createRequire(import.meta.url).resolve(NATIVE_PART);
  return new Database(path, { ...options, nativeBinding });
}
