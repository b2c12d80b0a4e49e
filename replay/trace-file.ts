import {
  chmodSync,
  closeSync,
  copyFileSync,
  lstatSync,
  mkdtempSync,
  openSync,
  readSync,
  realpathSync,
  rmSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type Database from "better-sqlite3";
import { BadInput } from "../recorder/bad-input.js";
import { causeOf, sizeOfInputFile } from "../recorder/input-file.js";
import {
  APPLICATION_ID,
  CREATE_VIEWS,
  createTable,
  FORMAT_VERSION,
  TABLES,
  type TableName,
} from "../recorder/schema.js";
import { openDatabase, SqliteMissing } from "../recorder/sqlite.js";

// From "Database File Format" at sqlite.org.
const SQLITE_MAGIC = "SQLite format 3\0";
const HEADER_BYTES = 100;
const HEADER_PAGE_SIZE = 16;
const HEADER_READ_VERSION = 19;
const HEADER_PAGE_COUNT = 28;
const HEADER_APPLICATION_ID = 68;
const READ_VERSION_WAL = 2;
const JOURNAL_MAGIC = Buffer.from("d9d505f920a163d7", "hex");
const JOURNAL_ORIGINAL_PAGES = 16;
const JOURNAL_PAGE_SIZE = 24;
const OWNER_ONLY = 0o600;

/** Zeroes stand for what lies outside the file. */
function bytesAt(path: string, position: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  const file = openSync(path, "r");
  try {
    readSync(file, bytes, 0, length, Math.max(position, 0));
  } finally {
    closeSync(file);
  }
  return bytes;
}

/** Says why a file is no whole trace, where its first bytes show that. SQLite only calls such a file malformed. */
function checkHeader(file: string, path: string): void {
  const size = sizeOfInputFile(file);
  const header = bytesAt(file, 0, HEADER_BYTES);
  const refusal = (cause: string): BadInput => new BadInput(`${path} ${cause}`);
  if (size === 0) throw refusal(path.endsWith(".partial") ? "was cut off before its first commit" : "is empty");
  if (header.toString("latin1", 0, SQLITE_MAGIC.length) !== SQLITE_MAGIC) throw refusal("is not a Faultline trace");
  if (size < HEADER_BYTES) throw refusal(`is truncated: it has only ${size} bytes`);
  if (header.readUInt32BE(HEADER_APPLICATION_ID) !== APPLICATION_ID)
    throw refusal("is an SQLite database, but not a Faultline trace");
  const declared = header.readUInt16BE(HEADER_PAGE_SIZE) * header.readUInt32BE(HEADER_PAGE_COUNT);
  if (size < declared) throw refusal(`is truncated: it has ${size} bytes of ${declared}`);
}

/**
 * A recording that was killed in mid-commit leaves a journal, which has to be rolled back before anything is read.
 * Returns its path, if there is one.
 */
function journalOf(path: string): string | undefined {
  const journal = `${realpathSync(path)}-journal`;
  const size = lstatSync(journal, { throwIfNoEntry: false }) ? sizeOfInputFile(journal) : 0;
  if (size === 0) return undefined;
  const header = bytesAt(journal, 0, HEADER_BYTES);
  const restoredSize = header.readUInt32BE(JOURNAL_ORIGINAL_PAGES) * header.readUInt32BE(JOURNAL_PAGE_SIZE);
  // A journal that ends in the magic number names one more file, anywhere, which rolling back would delete.
  const namesAnother =
    size > HEADER_BYTES && bytesAt(journal, size - JOURNAL_MAGIC.length, JOURNAL_MAGIC.length).equals(JOURNAL_MAGIC);
  if (namesAnother || restoredSize > sizeOfInputFile(path))
    throw new BadInput(`${journal} is not the journal of a recording. Remove it to open ${path}.`);
  return journal;
}

function openReadOnly(file: string, path: string): Database.Database {
  checkHeader(file, path);
  return openDatabase(file, { readonly: true, fileMustExist: true });
}

/** For a file that SQLite would have to write to, or beside, in order to read it. */
function openCopy(path: string, journal: string | undefined): Database.Database {
  const folder = mkdtempSync(join(tmpdir(), "faultline-"));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  const copy = join(folder, "trace.db");
  const copyFile = (from: string, to: string): void => {
    copyFileSync(from, to);
    chmodSync(to, OWNER_ONLY);
  };
  try {
    copyFile(path, copy);
    if (journal) copyFile(journal, `${copy}-journal`);
    const writable = openDatabase(copy);
    try {
      writable.exec("PRAGMA trusted_schema = OFF; PRAGMA synchronous = OFF; PRAGMA journal_mode = DELETE");
    } finally {
      writable.close();
    }
    return openReadOnly(copy, path);
  } finally {
    // Elsewhere an open file outlives its name.
    if (process.platform === "win32") process.on("exit", remove);
    else remove();
  }
}

/** Our tables have to be exactly ours. Someone's own tables and indexes may join them, but nothing that holds a program. */
function checkSchema(db: Database.Database): void {
  const objects = db.prepare("SELECT type, name, sql FROM sqlite_schema").raw().all() as [string, string, string][];
  const views = CREATE_VIEWS.filter((sql) => sql.startsWith("CREATE VIEW"));
  const found = new Set(objects.map(([, , sql]) => sql));
  for (const sql of [...(Object.keys(TABLES) as TableName[]).map(createTable), ...views]) {
    const [, kind, name] = sql.split(" ");
    if (!found.has(sql)) throw new Error(`its ${kind.toLowerCase()} ${name} is missing or has been altered`);
  }
  for (const [type, name, sql] of objects) {
    const isPlain = sql === null || /^CREATE (TABLE|INDEX|UNIQUE INDEX) /.test(sql);
    if (!isPlain && !views.includes(sql)) throw new Error(`it holds a ${type} ${name} that Faultline did not write`);
  }
}

/** For the process that is writing the trace. Its journal is that of a transaction in progress, and needs no rolling back. */
export function openOwnDatabase(path: string): Database.Database {
  return openDatabase(realpathSync(path), { readonly: true, fileMustExist: true });
}

/** Opens a trace's database read-only, trusting nothing in it. */
export function openTraceDatabase(path: string): Database.Database {
  sizeOfInputFile(path);
  let db: Database.Database | undefined;
  try {
    const journal = journalOf(path);
    const needsCopy = journal || bytesAt(path, HEADER_READ_VERSION, 1)[0] === READ_VERSION_WAL;
    // The real path cannot be mistaken for one of SQLite's special names.
    db = needsCopy ? openCopy(path, journal) : openReadOnly(realpathSync(path), path);
    db.exec("PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON");
    const version = db.pragma("user_version", { simple: true }) as number;
    if (version > FORMAT_VERSION)
      throw new BadInput(`${path} has trace format ${version}, which needs a newer Faultline than this one`);
    if (version < 1) throw new Error(`there is no trace format ${version}`);
    checkSchema(db);
    return db;
  } catch (error) {
    db?.close();
    if (error instanceof BadInput || error instanceof SqliteMissing) throw error;
    const isSystemError = (error as NodeJS.ErrnoException).syscall !== undefined;
    throw new BadInput(`${isSystemError ? `cannot read ${path}` : `${path} is damaged`}: ${causeOf(error)}`);
  }
}
