/** The files of an SQLite database, told from a user's own by their first bytes: "Database File Format" at sqlite.org. */
import { closeSync, openSync, readSync, statSync } from "node:fs";
import { APPLICATION_ID } from "./schema.js";

export const SQLITE_MAGIC = "SQLite format 3\0";
export const HEADER_BYTES = 100;
export const HEADER_WRITE_VERSION = 18;
export const HEADER_READ_VERSION = 19;
export const HEADER_APPLICATION_ID = 68;
export const VERSION_WAL = 2;
export const JOURNAL_MAGIC = "d9d505f920a163d7";

/** What SQLite keeps beside a database, and would apply to any other that took its name. Each with its start, in hex. */
const COMPANION_STARTS = {
  "-journal": new RegExp(`^(${JOURNAL_MAGIC}|0{16})`),
  "-wal": /^377f068[23]/,
  "-shm": /^(18e22d00|002de218|0{16})/,
};
type Companion = keyof typeof COMPANION_STARTS;
export const COMPANIONS = Object.keys(COMPANION_STARTS) as Companion[];

/** Zeroes stand for what lies outside the file. Reading drops any locks that this process has on it. */
export function bytesAt(path: string, position: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  const file = openSync(path, "r");
  try {
    readSync(file, bytes, 0, length, Math.max(position, 0));
  } finally {
    closeSync(file);
  }
  return bytes;
}

function isEmptyOr(path: string, fits: (header: Buffer) => boolean): boolean {
  try {
    const stats = statSync(path);
    return stats.isFile() && (stats.size === 0 || fits(bytesAt(path, 0, HEADER_BYTES)));
  } catch {
    return false;
  }
}

export function isEmptyOrTrace(path: string): boolean {
  return isEmptyOr(
    path,
    (header) =>
      header.toString("latin1").startsWith(SQLITE_MAGIC) &&
      header.readUInt32BE(HEADER_APPLICATION_ID) === APPLICATION_ID,
  );
}

/** Whether the file of that name beside `database` is what its name says. */
export function isCompanion(database: string, suffix: Companion): boolean {
  return isEmptyOr(database + suffix, (header) => COMPANION_STARTS[suffix].test(header.toString("hex")));
}
