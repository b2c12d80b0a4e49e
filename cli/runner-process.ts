/** A child process that records on order, so that a run can be stopped by force and harms no other. */
import type { ChildProcess } from "node:child_process";
import { availableParallelism, totalmem } from "node:os";
import { startProgram } from "../replay/subprocess.js";

/** What a long recording may take. */
const BYTES_PER_JOB = 2 ** 30;

/** One for each core, as far as memory goes. */
export function defaultJobs(): number {
  const memory = Math.min(totalmem(), process.constrainedMemory?.() || Number.POSITIVE_INFINITY);
  return Math.max(Math.min(availableParallelism(), Math.floor(memory / BYTES_PER_JOB)), 1);
}

export class RunnerProcess<Order extends object, Message> {
  /** Gives the reason. */
  readonly ended: Promise<string>;
  private readonly child: ChildProcess;
  private waiting: { resolve(answer: Message): void; reject(error: Error): void } | undefined;

  /** `isNotice` takes each message first, and says whether it is something else than an answer. */
  constructor(bundle: string, source: string, isNotice: (message: Message) => boolean = () => false) {
    const child = startProgram(bundle, source, [], ["ignore", "ignore", "inherit", "ipc"]);
    this.child = child;
    this.ended = new Promise((resolve) => {
      child.on("error", ({ message }) => resolve(message));
      child.on("exit", (status, signal) => resolve(signal ?? `status ${status}`));
    });
    this.ended.then((reason) => this.waiting?.reject(new Error(`its process ended early: ${reason}`)));
    child.on("message", (message: Message) => isNotice(message) || this.waiting?.resolve(message));
  }

  /** Rejects if the process ends before it has answered. */
  ask(order: Order): Promise<Message> {
    return new Promise((resolve, reject) => {
      this.waiting = { resolve, reject };
      this.tell(order);
    });
  }

  tell(order: Order): void {
    this.child.send(order, (error) => error && this.waiting?.reject(error));
  }

  kill(): void {
    this.child.kill("SIGKILL");
  }
}
