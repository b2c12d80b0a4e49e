import { chmodSync, copyFileSync, existsSync, lstatSync, mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type Database from "better-sqlite3";
import { BadInput } from "../base/bad-input.js";
import {
  bytesAt,
  HEADER_APPLICATION_ID,
  HEADER_BYTES,
  HEADER_READ_VERSION,
  JOURNAL_MAGIC,
  SQLITE_MAGIC,
  VERSION_WAL,
} from "../recorder/format/database-files.js";
import { APPLICATION_ID } from "../recorder/format/schema.js";
import { openDatabase, SqliteMissing, sqliteCode } from "../recorder/format/sqlite.js";
import { adoptSchema } from "../recorder/format/stored-schema.js";
import { causeOf, sizeOfInputFile } from "../recorder/host/input-file.js";
import { isBeingRecorded } from "../recorder/writer/trace-output.js";

// From "Database File Format" at sqlite.org.
const HEADER_PAGE_SIZE = 16;
const HEADER_PAGE_COUNT = 28;
const JOURNAL_MAGIC_BYTES = JOURNAL_MAGIC.length / 2;
const JOURNAL_ORIGINAL_PAGES = 16;
const JOURNAL_PAGE_SIZE = 24;
const OWNER_ONLY = 0o600;
/** SQLite's codes that say nothing about the file's contents. */
const NO_DAMAGE = /^SQLITE_(BUSY|CANTOPEN|FULL|IOERR|NOMEM|PERM)/;

const sizeIfThere = (path: string): number => (lstatSync(path, { throwIfNoEntry: false }) ? sizeOfInputFile(path) : 0);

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

/** A writer that was killed in mid-commit leaves a journal, which has to be rolled back before anything is read. */
function hasJournal(file: string, path: string): boolean {
  const journal = `${file}-journal`;
  const size = sizeIfThere(journal);
  if (size === 0) return false;
  const header = bytesAt(journal, 0, HEADER_BYTES);
  const restoredSize = header.readUInt32BE(JOURNAL_ORIGINAL_PAGES) * header.readUInt32BE(JOURNAL_PAGE_SIZE);
  // A journal that ends in the magic number names one more file, anywhere, which rolling back would delete.
  const namesAnother =
    size > HEADER_BYTES &&
    bytesAt(journal, size - JOURNAL_MAGIC_BYTES, JOURNAL_MAGIC_BYTES).toString("hex") === JOURNAL_MAGIC;
  if (namesAnother || restoredSize > sizeOfInputFile(path))
    throw new BadInput(`${journal} is not the journal of a recording. Remove it to open ${path}.`);
  return true;
}

function openReadOnly(file: string, path: string): Database.Database {
  checkHeader(file, path);
  return openDatabase(file, { readonly: true, fileMustExist: true });
}

/** For a file that SQLite would have to write to, or beside, in order to read it. */
function openCopy(file: string, companions: string[], path: string): Database.Database {
  const folder = mkdtempSync(join(tmpdir(), "faultline-"));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  const copy = join(folder, "trace.db");
  const copyFile = (from: string, to: string): void => {
    copyFileSync(from, to);
    chmodSync(to, OWNER_ONLY);
  };
  try {
    for (const suffix of ["", ...companions]) copyFile(file + suffix, copy + suffix);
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

function openAtRest(file: string, path: string): Database.Database {
  const isWal = bytesAt(file, HEADER_READ_VERSION, 1)[0] === VERSION_WAL;
  const hasLog = sizeIfThere(`${file}-wal`) > 0;
  // A log beside a file that is not in WAL mode is left from another database. SQLite would apply it all the same.
  const companions = [...(hasJournal(file, path) ? ["-journal"] : []), ...(isWal && hasLog ? ["-wal"] : [])];
  return isWal || hasLog || companions.length > 0 ? openCopy(file, companions, path) : openReadOnly(file, path);
}

/** The connection goes on seeing the last commit before now, however the recording grows. */
function openGrowing(file: string, path: string): Database.Database {
  let db: Database.Database | undefined;
  try {
    db = openDatabase(file, { readonly: true, fileMustExist: true });
    db.exec("BEGIN; PRAGMA schema_version");
    // In any other mode, a reader would hold the recording up.
    if (db.pragma("journal_mode", { simple: true }) === "wal") return db;
  } catch {
    // It is just being created or finished.
  }
  db?.close();
  throw new BadInput(`${path} is still being recorded, and cannot be read yet`);
}

/** A recording has one name while it runs and another afterwards. */
function checkName(path: string): void {
  if (existsSync(path)) return;
  const finished = path.replace(/\.partial$/, "");
  if (existsSync(finished)) throw new BadInput(`there is no ${path} now. The finished recording is ${finished}.`);
  if (isBeingRecorded(`${path}.partial`))
    throw new BadInput(`${path} is still being recorded. What there is so far is in ${path}.partial.`);
}

/** For the process that is writing the trace. */
export function openOwnDatabase(path: string): Database.Database {
  return openDatabase(path, { readonly: true, fileMustExist: true });
}

/** Opens a trace's database read-only, trusting nothing in it. */
export function openTraceDatabase(path: string): Database.Database {
  checkName(path);
  sizeOfInputFile(path);
  let db: Database.Database | undefined;
  try {
    const file = realpathSync.native(path);
    db = isBeingRecorded(file) ? openGrowing(file, path) : openAtRest(file, path);
    db.exec("PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON");
    adoptSchema(db, path);
    return db;
  } catch (error) {
    db?.close();
    if (error instanceof BadInput || error instanceof SqliteMissing) throw error;
    const isSystemError = (error as NodeJS.ErrnoException).syscall !== undefined || NO_DAMAGE.test(sqliteCode(error));
    throw new BadInput(`${isSystemError ? `cannot read ${path}` : `${path} is damaged`}: ${causeOf(error)}`);
  }
}
