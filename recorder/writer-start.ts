import { SHARE_ENV, Worker } from "node:worker_threads";

export interface WriterThread {
  worker: Worker;
  /** Settles once it has loaded its code, or has failed to. */
  started: Promise<unknown>;
  failure?: Error;
}

/** The launcher has a copy of this file of its own, and the two meet here. */
const SPARE: unique symbol = Symbol.for("faultline.spareWriter");
const holder = globalThis as { [SPARE]?: WriterThread };

function startThread(): WriterThread {
  // It prints nothing, and a copy of the environment and pipes for its output would slow its start.
  const options = { env: SHARE_ENV, stdout: true, stderr: true } as const;
  const worker = new Worker(new URL("./writer-thread.cjs", import.meta.url), options);
  const thread: WriterThread = {
    worker,
    started: new Promise((resolve) => worker.once("message", resolve).once("exit", resolve)),
  };
  worker.once("error", (error) => {
    thread.failure = error;
  });
  return thread;
}

/** Lets the next recording's thread start up while the caller reads the kernel. Unused, it keeps no process alive. */
export function startWriterEarly(): void {
  holder[SPARE] ??= startThread();
  holder[SPARE].worker.unref();
}

export function takeWriterThread(): WriterThread {
  const spare = holder[SPARE];
  delete holder[SPARE];
  const thread = spare && !spare.failure ? spare : startThread();
  thread.worker.ref();
  return thread;
}
