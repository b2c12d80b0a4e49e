import type { ChildProcess } from "node:child_process";
import type { Socket } from "node:net";
import { resolve } from "node:path";
import { BadInput } from "../../base/bad-input.js";
import type { Cell } from "../../recorder/format/schema.js";
import { startProgram } from "../subprocess.js";
import type { Trace } from "../trace.js";
import { frame, type Report, type Request, type ResultPart, reportsIn, type SqlValue } from "./protocol.js";
import { queriesIn } from "./statements.js";

export type { ResultPart, SqlValue };

export interface QueryOptions {
  /** Aborting stops the query at once, whatever it is doing. It then throws the signal's reason. */
  signal?: AbortSignal;
  /** The most rows that each statement gives. */
  limit?: number;
  onProgress?(text: string): void;
}

export interface SessionOptions {
  /** Gives the rows of `findings` in place of the stored ones. It is called when a query first reads that table. */
  findings?(options: Pick<QueryOptions, "signal" | "onProgress">): Promise<Cell[][]>;
}

export interface SqlResult {
  columns: string[];
  rows: SqlValue[][];
  truncated: boolean;
}

const KEPT_ERROR_CHARACTERS = 2000;

/** SQLite's calls are synchronous and cannot be interrupted, but a process can be killed. */
class QueryProcess {
  private readonly child: ChildProcess;
  private readonly reports: AsyncGenerator<Report>;
  private readonly ended: Promise<string>;

  constructor(path: string, digest: string) {
    const child = startProgram("sql-process", "replay/sql/process.ts", [path, digest], "pipe");
    let errors = "";
    child.stderr?.on("data", (text) => {
      errors = (errors + text).slice(0, KEPT_ERROR_CHARACTERS);
    });
    // A write fails only if the process has gone, which `next` reports.
    child.stdin?.on("error", () => {});
    this.ended = new Promise((settle) => {
      child.on("error", ({ message }) => settle(message));
      child.on("close", (status, signal) => settle(/^.*error.*$/im.exec(errors)?.[0] ?? signal ?? `status ${status}`));
    });
    this.child = child;
    this.reports = reportsIn(child.stdout as Socket);
  }

  send(request: Request): void {
    this.child.stdin?.write(frame(request));
  }

  async next(): Promise<Report> {
    const { done, value } = await this.reports.next();
    if (done) throw new BadInput(`the query's process ended early: ${await this.ended}`);
    return value;
  }

  /** An idle process does not keep its parent running. */
  setBusy(isBusy: boolean): void {
    const { child } = this;
    for (const handle of [child, ...([child.stdin, child.stdout, child.stderr] as Socket[])]) {
      if (isBusy) handle.ref();
      else handle.unref();
    }
  }

  kill(): void {
    this.child.kill("SIGKILL");
    this.child.stdout?.destroy();
  }
}

/**
 * Read-only SQL on a trace. Queries run in a process of their own, with its own replay, so they move no timeline of
 * the caller's. The process starts with the first query. A query that is wrong or would write throws `BadInput`.
 */
export class SqlSession {
  private readonly path: string;
  private idle: QueryProcess | undefined;
  private readonly busy = new Set<QueryProcess>();
  private findings: Cell[][] | undefined;

  constructor(
    private readonly trace: Trace,
    private readonly options: SessionOptions = {},
  ) {
    this.path = resolve(trace.path);
  }

  /** Runs statements, or saved queries by name. Rows are made only as fast as they are taken. */
  async *query(sql: string, options: QueryOptions = {}): AsyncGenerator<ResultPart> {
    const { signal, limit, onProgress } = options;
    const statements = queriesIn(sql);
    signal?.throwIfAborted();
    const worker = this.idle ?? new QueryProcess(this.path, String(this.trace.meta.digest));
    const kill = (): void => worker.kill();
    let isReusable = false;
    this.idle = undefined;
    this.busy.add(worker);
    worker.setBusy(true);
    signal?.addEventListener("abort", kill);
    try {
      worker.send({ kind: "query", statements, limit });
      while (!isReusable) {
        const report = await worker.next();
        signal?.throwIfAborted();
        isReusable = report.kind === "done" || report.kind === "failed";
        if (report.kind === "failed") throw new BadInput(withAdvice(report.message));
        if (report.kind === "progress") onProgress?.(report.text);
        else if (report.kind === "wants-findings") worker.send({ kind: "findings", rows: await this.analyse(options) });
        else if (report.kind !== "done") yield report;
      }
    } catch (error) {
      signal?.throwIfAborted();
      throw error;
    } finally {
      signal?.removeEventListener("abort", kill);
      if (this.busy.delete(worker) && isReusable && !this.idle) {
        worker.setBusy(false);
        this.idle = worker;
      } else kill();
    }
  }

  /** As `query`, with a whole result for each statement. */
  async all(sql: string, options: QueryOptions = {}): Promise<SqlResult[]> {
    const results: SqlResult[] = [];
    for await (const part of this.query(sql, options)) {
      if (part.kind === "columns") results.push({ columns: part.columns, rows: [], truncated: false });
      else if (part.kind === "rows") results[results.length - 1].rows.push(...part.rows);
      else results[results.length - 1].truncated = part.truncated;
    }
    return results;
  }

  close(): void {
    for (const worker of [this.idle, ...this.busy]) worker?.kill();
    this.idle = undefined;
    this.busy.clear();
  }

  private async analyse({ signal, onProgress }: QueryOptions): Promise<Cell[][] | undefined> {
    const rows = this.findings ?? (await this.options.findings?.({ signal, onProgress }));
    // An analysis that was cancelled may be incomplete.
    signal?.throwIfAborted();
    this.findings = rows;
    return rows;
  }
}

function withAdvice(message: string): string {
  return /^no such (table|column):/.test(message) ? `${message}. The query .tables lists them.` : message;
}
