/** The entry point of the thread that hashes, compresses and writes, so that the emulator never waits for those. */

import { parentPort } from "node:worker_threads";
import { TraceWriter, type WriterRequest } from "./trace-writer.js";
import type { WriterReply } from "./writer-queue.js";

const writer = new TraceWriter();
let failure: WriterReply | undefined;

let chore: NodeJS.Immediate | undefined;

function attempt(work: () => void): void {
  try {
    work();
  } catch (error) {
    failure = { error: { message: (error as Error).message, code: (error as { code?: string }).code } };
  }
}

/** One at a time, so that whatever has queued up meanwhile comes first. */
function doChores(): void {
  attempt(() => {
    if (writer.doChore()) chore = setImmediate(doChores);
  });
}

parentPort?.on("message", (request: WriterRequest) => {
  const spent = request.kind === "checkpoint" ? (request.checkpoint.contents.buffer as ArrayBuffer) : undefined;
  let reply: WriterReply | undefined;
  if (!failure || request.kind === "close")
    attempt(() => {
      reply = { status: writer.handle(request), spent };
    });
  parentPort?.postMessage(reply ?? failure, spent ? [spent] : []);
  clearImmediate(chore);
  if (request.kind === "close") parentPort?.close();
  else if (!failure) chore = setImmediate(doChores);
});
