import { closeSync, fsyncSync, futimesSync, lstatSync, openSync, renameSync, rmSync, statSync } from "node:fs";
import { dirname } from "node:path";
import type Database from "better-sqlite3";
import { BadInput } from "../../base/bad-input.js";
import { openDatabase, SqliteMissing, sqliteCode } from "../format/sqlite.js";
import { causeOf } from "../host/input-file.js";
import { makeRoom } from "./make-room.js";

function inodeOf(path: string): bigint | undefined {
  return lstatSync(path, { bigint: true, throwIfNoEntry: false })?.ino;
}

function isEmptyFile(path: string): boolean {
  const stats = lstatSync(path, { throwIfNoEntry: false });
  return stats?.isFile() === true && stats.size === 0 && stats.nlink === 1;
}

/**
 * Takes a lock that the operating system releases however the process ends, or returns undefined if it is taken. Node
 * has no such lock of its own, so it is a transaction on an empty database.
 */
export function tryLock(path: string): Database.Database | undefined {
  if (inodeOf(path) !== undefined && !isEmptyFile(path)) return undefined;
  // An existing file is left to SQLite: closing any other descriptor of it would drop this process's locks on it.
  if (inodeOf(path) === undefined) closeSync(openSync(path, "a"));
  const inode = inodeOf(path);
  const lock = openDatabase(path, { timeout: 0 });
  try {
    lock.exec("PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE");
    // A holder removes the file as it lets go, and a lock on a removed file excludes nobody.
    if (inode !== undefined && inodeOf(path) === inode) return lock;
  } catch (error) {
    if (!/^SQLITE_(BUSY|NOTADB)/.test(sqliteCode(error))) throw error;
  }
  lock.close();
  return undefined;
}

/** Whether a running process is writing this partial trace. */
export function isBeingRecorded(partialPath: string): boolean {
  let probe: Database.Database | undefined;
  try {
    if (!isEmptyFile(`${partialPath}-lock`)) return false;
    probe = openDatabase(`${partialPath}-lock`, { readonly: true, timeout: 0 });
    probe.pragma("schema_version");
    return false;
  } catch (error) {
    return sqliteCode(error) === "SQLITE_BUSY";
  } finally {
    probe?.close();
  }
}

/**
 * A trace is written as FILE.partial, so that an existing one is replaced only by a finished one. While another
 * recording has that name, it is FILE.2.partial, and so on.
 */
export class TraceOutput {
  readonly partialPath: string;
  private readonly lock: Database.Database;
  private readonly warnings: string[];

  constructor(readonly path: string) {
    try {
      if (path === "") throw new Error("its name is empty");
      const existing = statSync(path, { throwIfNoEntry: false });
      if (existing && !existing.isFile())
        throw new Error(existing.isDirectory() ? "it is a folder" : "it is not a regular file");
      if (!statSync(dirname(path), { throwIfNoEntry: false })) throw new Error(`there is no folder ${dirname(path)}`);
      for (let attempt = 1; ; attempt++) {
        this.partialPath = attempt === 1 ? `${path}.partial` : `${path}.${attempt}.partial`;
        const lock = tryLock(`${this.partialPath}-lock`);
        if (!lock) continue;
        this.lock = lock;
        break;
      }
      this.warnings = makeRoom(this.partialPath);
      // An empty file stays, because it may be how the caller has reserved the name.
      if (!isEmptyFile(this.partialPath)) {
        rmSync(this.partialPath, { force: true });
        closeSync(openSync(this.partialPath, "wx"));
      }
    } catch (error) {
      if (error instanceof SqliteMissing) throw error;
      throw new BadInput(`cannot write ${path}: ${causeOf(error)}`);
    }
  }

  /** Gives the file its name. Its modification time says when it was finished. Returns what the user has to know. */
  publish(): string[] {
    try {
      const file = openSync(this.partialPath, "r+");
      const now = Date.now() / 1000;
      futimesSync(file, now, now);
      fsyncSync(file);
      closeSync(file);
      // A reader that came at the last moment may have left a log under the temporary name.
      const warnings = [...this.warnings, ...makeRoom(this.partialPath), ...makeRoom(this.path)];
      renameSync(this.partialPath, this.path);
      return warnings;
    } catch (error) {
      throw new BadInput(`cannot move ${this.partialPath} to ${this.path}: ${causeOf(error)}`);
    }
  }

  /** Always the last call. After a failure, whatever was committed stays under the temporary name. */
  release(): void {
    if (isEmptyFile(this.partialPath)) rmSync(this.partialPath);
    // Windows cannot remove an open file, and for that reason needs no care about the order.
    if (process.platform === "win32") this.lock.close();
    try {
      rmSync(this.lock.name);
    } catch {
      // The next recording has it open, and removes it in its turn.
    }
    this.lock.close();
  }
}
