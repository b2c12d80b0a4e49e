import { SHARE_ENV, Worker } from "node:worker_threads";
import { BadInput } from "../../base/bad-input.js";
import type { Cell, TableName } from "../format/schema.js";
import { blameCap } from "../host/address-space.js";
import { batchOf } from "../logs/row-buffer.js";
import type { TraceWriter, WriterRequest, WriterStatus } from "./trace-writer.js";

const MAX_QUEUED_BYTES = 96 * 1024 * 1024;
const MAX_SPARE_BUFFERS = 8;
const MAX_SPARE_BYTES = 16 * 1024 * 1024;

/** A checkpoint's buffer comes back, to be used again. */
export type WriterReply =
  { status: WriterStatus; spent?: ArrayBuffer } | { error: { message: string; code: string | undefined } };

const bufferOf = ({ buffer }: ArrayBufferView): ArrayBuffer => buffer as ArrayBuffer;

/** The bulk of a request, which is handed to the thread instead of being copied. */
function buffersOf(request: WriterRequest): ArrayBuffer[] {
  if (request.kind === "rows") return Object.values(request.batch.tables).map(bufferOf);
  if (request.kind === "checkpoint") return [request.checkpoint.contents, request.checkpoint.list].map(bufferOf);
  if (request.kind === "end-state") return [bufferOf(request.list)];
  return request.kind === "end-pages" ? [bufferOf(request.contents)] : [];
}

/** A thread needs compiled code. Run from its TypeScript source, the recorder does its own writing. */
const HAS_THREADS = !import.meta.url.endsWith(".ts");

/** The recorder's end of the writer: a bounded queue to its thread. */
export class WriterQueue {
  status: WriterStatus = { bytes: 0, digest: "", warnings: [] };
  private readonly weights: number[] = [];
  private readonly spareBuffers: ArrayBuffer[] = [];
  private path = "";
  private queued = 0;
  private answered = 0;
  private failure: Error | undefined;
  private wake: () => void = () => {};

  private constructor(private readonly writer: Worker | TraceWriter) {
    if (!(writer instanceof Worker)) return;
    writer.on("message", (reply: WriterReply) => this.receive(reply));
    writer.on("error", (error) => {
      this.failure ??= blameCap(error) ?? error;
      this.weights.length = 0;
      this.wake();
    });
    writer.unref();
  }

  /** One that is never begun needs no closing. */
  static async open(): Promise<WriterQueue> {
    if (HAS_THREADS) {
      // It prints nothing, and a copy of the environment and pipes for its output would slow its start.
      const options = { env: SHARE_ENV, stdout: true, stderr: true } as const;
      return new WriterQueue(new Worker(new URL("./writer-thread.cjs", import.meta.url), options));
    }
    const { TraceWriter } = await import("./trace-writer.js");
    return new WriterQueue(new TraceWriter());
  }

  send(request: WriterRequest): void {
    const buffers = buffersOf(request);
    if (request.kind === "begin") this.path = request.path;
    this.weights.push(buffers.reduce((sum, { byteLength }) => sum + byteLength, 0));
    this.queued += this.weights[this.weights.length - 1];
    if (this.writer instanceof Worker) {
      this.writer.ref();
      this.writer.postMessage(request, buffers);
      return;
    }
    try {
      this.receive({ status: this.failure && request.kind !== "close" ? this.status : this.writer.handle(request) });
    } catch (error) {
      this.receive({ error: error as Error & { code: string | undefined } });
    }
  }

  /** Room for a checkpoint's pages. Memory that the host has yet to touch costs more than the copying does. */
  allocate(bytes: number): Uint8Array {
    const size = 2 ** Math.ceil(Math.log2(bytes));
    const index = this.spareBuffers.findIndex(({ byteLength }) => byteLength >= size && byteLength <= 8 * size);
    const [buffer] =
      index >= 0 ? this.spareBuffers.splice(index, 1) : [new ArrayBuffer(size > MAX_SPARE_BYTES ? bytes : size)];
    return new Uint8Array(buffer, 0, bytes);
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

  /** Returns a function that waits as `idle` does, but only for the requests that have been sent by now. */
  mark(): () => Promise<void> {
    const sent = this.answered + this.weights.length;
    return () => this.until(() => this.answered >= sent);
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
    this.answered++;
    if ("status" in reply) {
      this.status = reply.status;
      if (reply.spent && reply.spent.byteLength <= MAX_SPARE_BYTES) this.spareBuffers.push(reply.spent);
      if (this.spareBuffers.length > MAX_SPARE_BUFFERS) this.spareBuffers.shift();
    } else {
      const { message, code } = reply.error;
      this.failure ??= /^(SQLITE_|E[A-Z]+$)/.test(code ?? "")
        ? new BadInput(`cannot write ${this.path}: ${message}`)
        : (blameCap(new Error(message)) ?? new Error(message));
    }
    this.wake();
  }
}
