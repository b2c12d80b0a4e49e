/** The entry point of the thread that hashes, compresses and writes, so that the emulator never waits for those. */

import { parentPort } from "node:worker_threads";
import { architectureOf } from "../kernel/guest.js";
import { TraceWriter, type WriterRequest } from "./trace-writer.js";
import type { WriterReply } from "./writer-queue.js";

const writer = new TraceWriter();
let failure: WriterReply | undefined;

parentPort?.on("message", (request: WriterRequest) => {
  let reply = failure;
  const spent = request.kind === "checkpoint" ? (request.checkpoint.contents.buffer as ArrayBuffer) : undefined;
  try {
    if (!failure || request.kind === "close") reply = { status: writer.handle(request), spent };
  } catch (error) {
    failure = { error: { message: (error as Error).message, code: (error as { code?: string }).code } };
    reply = failure;
  }
  parentPort?.postMessage(reply, spent ? [spent] : []);
  // The disassembler is slow to load. It will be needed, but after whatever has queued up by now.
  if (request.kind === "begin")
    setImmediate(() => architectureOf(request.guest).instructions.disassemble(new Uint8Array(1), 0));
  if (request.kind === "close") parentPort?.close();
});
