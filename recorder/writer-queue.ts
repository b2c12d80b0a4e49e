import { Worker } from "node:worker_threads";
import { BadInput } from "./bad-input.js";
import { batchOf } from "./row-buffer.js";
import type { Cell, TableName } from "./schema.js";
import type { TraceWriter, WriterRequest, WriterStatus } from "./trace-writer.js";

const MAX_QUEUED_BYTES = 96 * 1024 * 1024;

export type WriterReply = { status: WriterStatus } | { error: { message: string; code: string | undefined } };

/** The bulk of a request, which is handed to the thread instead of being copied. */
function buffersOf(request: WriterRequest): ArrayBuffer[] {
  const arrays = request.kind === "rows" ? Object.values(request.batch.tables) : [];
  const all = request.kind === "checkpoint" ? [request.checkpoint.contents, request.checkpoint.list] : arrays;
  return all.map(({ buffer }) => buffer as ArrayBuffer);
}

/** The recorder's end of the writer: a bounded queue to its thread. */
export class WriterQueue {
  status: WriterStatus = { bytes: 0, events: "", warnings: [] };
  /** Settles once the thread has loaded its code, or has failed to. */
  readonly started: Promise<unknown> = Promise.resolve();
  private readonly weights: number[] = [];
  private queued = 0;
  private failure: Error | undefined;
  private wake: () => void = () => {};

  private constructor(
    private readonly path: string,
    private readonly writer: Worker | TraceWriter,
  ) {
    if (!(writer instanceof Worker)) return;
    this.started = new Promise((resolve) => writer.once("message", resolve).once("exit", resolve));
    writer.on("message", (reply: WriterReply | undefined) => reply && this.receive(reply));
    writer.on("error", (error) => {
      this.failure ??= error;
      this.weights.length = 0;
      this.wake();
    });
  }

  /** A thread needs compiled code. Run from its TypeScript source, the recorder does its own writing. */
  static async open(path: string): Promise<WriterQueue> {
    if (!import.meta.url.endsWith(".ts"))
      return new WriterQueue(path, new Worker(new URL("./writer-thread.js", import.meta.url)));
    const { TraceWriter } = await import("./trace-writer.js");
    return new WriterQueue(path, new TraceWriter());
  }

  send(request: WriterRequest): void {
    const buffers = buffersOf(request);
    this.weights.push(buffers.reduce((sum, { byteLength }) => sum + byteLength, 0));
    this.queued += this.weights[this.weights.length - 1];
    if (this.writer instanceof Worker) {
      this.writer.postMessage(request, buffers);
      return;
    }
    try {
      this.receive({ status: this.failure && request.kind !== "close" ? this.status : this.writer.handle(request) });
    } catch (error) {
      this.receive({ error: error as Error & { code: string | undefined } });
    }
  }

  /** Rows that are no events. */
  sendRows(table: TableName, cells: readonly Cell[]): void {
    this.send({ kind: "rows", batch: batchOf(table, cells), final: false });
  }

  get isFull(): boolean {
    return this.queued > MAX_QUEUED_BYTES;
  }

  /** Waits until there is room. Throws if the writer has failed. */
  ready(): Promise<void> {
    return this.until(() => !this.isFull);
  }

  /** Waits until every request is carried out. Throws if the writer has failed. */
  idle(): Promise<void> {
    return this.until(() => false);
  }

  private async until(satisfied: () => boolean): Promise<void> {
    while (this.weights.length > 0 && !satisfied()) {
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
    }
    if (this.failure) throw this.failure;
  }

  private receive(reply: WriterReply): void {
    this.queued -= this.weights.shift() ?? 0;
    if ("status" in reply) {
      this.status = reply.status;
    } else {
      const { message, code } = reply.error;
      this.failure ??= code?.startsWith("SQLITE_")
        ? new BadInput(`cannot write ${this.path}: ${message}`)
        : new Error(message);
    }
    this.wake();
  }
}
