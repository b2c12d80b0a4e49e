import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";

export interface Program {
  command: string;
  args: readonly string[];
  cwd?: string;
}

const GRACE_MILLISECONDS = 5000;
const REPORTED_CHARACTERS = 500;

/** A child process whose output is kept, and can be waited for. */
export class Child {
  output = "";
  timedOut = false;
  private diagnostics = "";
  /** Why no more output will come. */
  private ended: string | undefined;
  private changed = (): void => {};
  private readonly process: ChildProcessWithoutNullStreams;
  private readonly closed: Promise<void>;
  private deadline: NodeJS.Timeout | undefined;

  constructor(
    private readonly program: Program,
    timeoutSeconds: number,
  ) {
    this.process = spawn(program.command, program.args, { cwd: program.cwd });
    this.process.stdout.setEncoding("latin1").on("data", (text: string) => {
      this.output += text;
      this.changed();
    });
    this.process.stderr.setEncoding("utf8").on("data", (text: string) => {
      this.diagnostics += text;
    });
    // Input to a process that has gone fails; its exit is the better report.
    this.process.stdin.on("error", () => {});
    this.process.on("error", (error) => this.end(`could not run (${error.message})`));
    this.closed = new Promise((resolve) => {
      this.process.on("close", (code, signal) => {
        this.end(`exited (${signal ?? code})`);
        resolve();
      });
    });
    this.allow(timeoutSeconds);
  }

  /** Waiting fails once this long has passed from now. Replaces the limit set before. */
  allow(seconds: number): void {
    clearTimeout(this.deadline);
    this.deadline = setTimeout(() => {
      this.timedOut = this.ended === undefined;
      this.end(`ran for ${seconds} s`);
    }, seconds * 1000);
  }

  type(text: string): void {
    this.process.stdin.write(text);
  }

  /** Waits until `text` is in the output at or after `from`, and gives the position just past it. */
  async waitFor(text: string, from: number): Promise<number> {
    for (let start = from; ; ) {
      const found = this.output.indexOf(text, start);
      if (found >= 0) return found + text.length;
      if (this.ended) throw this.failure(`${this.ended} without printing ${JSON.stringify(text)}`);
      start = Math.max(from, this.output.length - text.length);
      await new Promise<void>((resolve) => {
        this.changed = resolve;
      });
    }
  }

  /** An error that names the program and shows the last of what it printed. */
  failure(what: string): Error {
    const last = [this.output, this.diagnostics].map((text) => JSON.stringify(text.slice(-REPORTED_CHARACTERS)));
    return new Error(`${this.program.command} ${what}\n  output: ${last[0]}\n  errors: ${last[1]}`);
  }

  peakBytes(): number | undefined {
    const status = `/proc/${this.process.pid}/status`;
    const kibibytes = existsSync(status) ? /^VmHWM:\s*(\d+) kB/m.exec(readFileSync(status, "utf8"))?.[1] : undefined;
    return kibibytes === undefined ? undefined : Number(kibibytes) * 1024;
  }

  /** Asks before it insists, because QEMU finishes a recording on SIGTERM. */
  async stop(graceMilliseconds = GRACE_MILLISECONDS): Promise<void> {
    clearTimeout(this.deadline);
    if (this.process.pid === undefined) return;
    this.process.kill("SIGTERM");
    const insist = setTimeout(() => this.process.kill("SIGKILL"), graceMilliseconds);
    await this.closed;
    clearTimeout(insist);
  }

  private end(reason: string): void {
    this.ended ??= reason;
    this.changed();
  }
}
