import { closeSync, fsyncSync, mkdtempSync, openSync, renameSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type Database from "better-sqlite3";
import { COMPANIONS, HEADER_READ_VERSION, HEADER_WRITE_VERSION, VERSION_WAL } from "../format/database-files.js";
import { openDatabase, openInMemory, sqliteCode } from "../format/sqlite.js";

/** Uncommitted pages of the file, beyond this many, go to the disk. */
const MAX_UNCOMMITTED_PAGES = 25_000;

const isBusy = (error: unknown): boolean => sqliteCode(error).startsWith("SQLITE_BUSY");

/**
 * The writer's connection, which is always inside a transaction. No reader can hold it up: while it grows, the file is in
 * WAL mode. Once closed, it is one plain file.
 */
export class TraceDatabase {
  /** Putting a file into WAL mode takes a lock that an early reader could deny us, so the first commit is made here. */
  private db = openInMemory().exec("BEGIN");
  private readonly statements = new Map<string, Database.Statement>();
  private syncedFile: number | undefined;

  constructor(private readonly path: string) {}

  exec(sql: string): void {
    this.db.exec(sql);
  }

  /** The statement that is known by `key`. It lasts until the next commit. */
  statement(key: string, sql: () => string): Database.Statement {
    if (!this.statements.has(key)) this.statements.set(key, this.db.prepare(sql()));
    return this.statements.get(key) as Database.Statement;
  }

  /** Returns the size of the database. */
  commit(): number {
    this.insist("COMMIT");
    if (this.db.memory) this.moveToFile();
    else this.insist("BEGIN IMMEDIATE");
    const size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
    return this.db.prepare(size).pluck().get() as number;
  }

  sync(): void {
    this.syncedFile ??= openSync(this.path, "r+");
    fsyncSync(this.syncedFile);
  }

  /** Drops whatever has not been committed. */
  close(): void {
    try {
      if (!this.db.open || this.db.memory) return;
      if (this.db.inTransaction) this.db.exec("ROLLBACK");
      this.db.exec("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE");
    } catch (error) {
      if (!isBusy(error)) throw error;
      this.leaveToReaders();
    } finally {
      this.db.close();
      // Not before, because closing any descriptor of a file drops this process's locks on it.
      if (this.syncedFile !== undefined) closeSync(this.syncedFile);
    }
  }

  /** Waits for as long as someone else has the lock. */
  private insist(sql: string): void {
    for (;;) {
      try {
        this.db.exec(sql);
        return;
      } catch (error) {
        if (!isBusy(error)) throw error;
      }
    }
  }

  private moveToFile(): void {
    const plain = this.db.serialize();
    try {
      this.openAs(Buffer.from(plain).fill(VERSION_WAL, HEADER_WRITE_VERSION, HEADER_READ_VERSION + 1));
    } catch (error) {
      // WAL mode maps a file into memory, which the shared folders of some virtual machines cannot do.
      if (!/^SQLITE_(IOERR_SHM|CANTOPEN|READONLY)/.test(sqliteCode(error))) throw error;
      this.db.close();
      this.removeCompanions();
      this.openAs(plain);
    }
  }

  private openAs(contents: Buffer): void {
    this.db.close();
    this.statements.clear();
    try {
      writeFileSync(this.path, contents);
    } catch (error) {
      truncateSync(this.path);
      throw error;
    }
    this.db = openDatabase(this.path);
    // The log alone protects against a killed process. The finished file is synced before it is renamed.
    this.insist(`PRAGMA synchronous = OFF; PRAGMA cache_spill = ${MAX_UNCOMMITTED_PAGES};
      PRAGMA wal_autocheckpoint = 1; BEGIN IMMEDIATE`);
  }

  /** A file stays in WAL mode while anyone has it open. They keep that one, and a copy takes its name. */
  private leaveToReaders(): void {
    const folder = mkdtempSync(`${this.db.name}-`);
    try {
      const copy = join(folder, "trace.db");
      this.db.prepare("VACUUM INTO ?").run(copy);
      this.db.close();
      this.removeCompanions();
      renameSync(copy, this.path);
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }

  private removeCompanions(): void {
    for (const suffix of COMPANIONS) rmSync(this.path + suffix, { force: true });
  }
}
