/** The program that runs a session's queries. Its reads and writes block, so it never gets ahead of its reader. */
import { readSync, writeSync } from "node:fs";
import { deserialize } from "node:v8";
import { BadInput } from "../../base/bad-input.js";
import { followParent } from "../subprocess.js";
import { Trace } from "../trace.js";
import { openTraceDatabase } from "../trace-file.js";
import { Connection } from "./connection.js";
import { frame, HEADER_BYTES, type Report, type Request, type SqlValue } from "./protocol.js";

const [STDIN, STDOUT] = [0, 1];
/** The first rows go one by one, because the next may never come. Later ones go in batches. */
const UNBATCHED_ROWS = 200;
const BATCH_BYTES = 64 * 1024;
const BATCH_INTERVAL_MS = 50;
const BYTES_PER_VALUE = 8;
const PROGRESS_INTERVAL_MS = 100;
const RETRY_MS = 2;
const NEVER_NOTIFIED = new Int32Array(new SharedArrayBuffer(4));

/** Moves all of `bytes`. If the session has gone, so does this process. */
function transfer(bytes: Buffer, move: (offset: number) => number): Buffer {
  for (let done = 0; done < bytes.length; ) {
    try {
      const moved = move(done);
      if (moved === 0) process.exit();
      done += moved;
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      // Node makes a pipe non-blocking as soon as anything in the process looks at its stream.
      if (code === "EAGAIN") Atomics.wait(NEVER_NOTIFIED, 0, 0, RETRY_MS);
      else if (code !== "EINTR") process.exit();
    }
  }
  return bytes;
}

function read(length: number): Buffer {
  const bytes = Buffer.alloc(length);
  return transfer(bytes, (offset) => readSync(STDIN, bytes, offset, length - offset, null));
}

function receive(): Request {
  return deserialize(read(read(HEADER_BYTES).readUInt32LE()));
}

class Reporter {
  private rows: SqlValue[][] = [];
  private bytes = 0;
  private lastSent = 0;

  send(report: Report): void {
    this.flush();
    this.write(report);
  }

  add(row: SqlValue[], isUrgent: boolean): void {
    this.rows.push(row);
    for (const value of row) {
      this.bytes += BYTES_PER_VALUE + (typeof value === "string" || value instanceof Uint8Array ? value.length : 0);
    }
    if (isUrgent || this.bytes >= BATCH_BYTES || performance.now() - this.lastSent >= BATCH_INTERVAL_MS) this.flush();
  }

  progress(text: string): void {
    if (performance.now() - this.lastSent >= PROGRESS_INTERVAL_MS) this.send({ kind: "progress", text });
  }

  private flush(): void {
    if (this.rows.length > 0) this.write({ kind: "rows", rows: this.rows });
    this.rows = [];
    this.bytes = 0;
  }

  private write(report: Report): void {
    const bytes = frame(report);
    transfer(bytes, (offset) => writeSync(STDOUT, bytes, offset));
    this.lastSent = performance.now();
  }
}

function connect(reporter: Reporter): Connection {
  const [path, digest] = process.argv.slice(2);
  // This one first, so that the trace has every step that its rows name, even if a recording is adding to it.
  const db = openTraceDatabase(path);
  const trace = Trace.open(path);
  // A recording gets its digest as it ends.
  if (digest !== "undefined" && String(trace.meta.digest) !== digest)
    throw new BadInput(`${path} has been replaced: open it again`);
  return new Connection(db, trace, {
    onProgress: (step) => reporter.progress(`replaying: step ${step} of ${trace.steps}`),
    findings() {
      reporter.send({ kind: "wants-findings" });
      const answer = receive();
      return answer.kind === "findings" ? answer.rows : undefined;
    },
  });
}

function run(connection: Connection, sql: string, limit: number, reporter: Reporter): void {
  const { columns, rows } = connection.query(sql);
  let count = 0;
  for (const row of rows) {
    if (count === 0) reporter.send({ kind: "columns", columns });
    if (++count > limit) break;
    reporter.add(row, count <= UNBATCHED_ROWS);
  }
  if (count === 0) reporter.send({ kind: "columns", columns });
  reporter.send({ kind: "end", truncated: count > limit });
}

followParent();
const reporter = new Reporter();
let connection: Connection | undefined;
for (let request = receive(); request.kind === "query"; request = receive()) {
  try {
    connection ??= connect(reporter);
    for (const sql of request.statements) connection.check(sql);
    for (const sql of request.statements) run(connection, sql, request.limit ?? Number.POSITIVE_INFINITY, reporter);
    reporter.send({ kind: "done" });
  } catch (error) {
    reporter.send({ kind: "failed", message: (error as Error).message });
  }
}
