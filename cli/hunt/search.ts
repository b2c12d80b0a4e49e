/** Records run after run, several at a time, until one fails. */
import type { ChildProcess } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { BadInput } from "../../base/bad-input.js";
import type { RecordResult } from "../../recorder/record.js";
import { startProgram } from "../../replay/subprocess.js";
import type { Answer, Attempt, Notice, Order, Workload } from "./messages.js";
import { flagsOf, type Plan } from "./plan.js";

export interface Failure extends Attempt {
  result: RecordResult;
}

export interface Search {
  workload: Workload;
  plan: Plan;
  jobs: number;
  /** Where the traces go. That of the failure is left there, and perhaps parts of others. */
  folder: string;
  signal: AbortSignal;
  onRun(runs: number): void;
}

class Runner {
  private readonly child: ChildProcess;
  /** Gives the reason. */
  readonly ended: Promise<string>;
  private answer: (answer: Answer) => void = () => {};

  constructor(workload: Workload, onFailing: () => void) {
    const child = startProgram("hunt-runner", "cli/hunt/runner.ts", [], ["ignore", "ignore", "inherit", "ipc"]);
    this.child = child;
    this.ended = new Promise((resolve) => {
      child.on("error", ({ message }) => resolve(message));
      child.on("exit", (status, signal) => resolve(signal ?? `status ${status}`));
    });
    this.ended.then((reason) => this.answer({ kind: "error", message: `its process ended early: ${reason}` }));
    child.on("message", (message: Answer | Notice) =>
      message.kind === "analysing" ? onFailing() : this.answer(message),
    );
    this.send({ kind: "workload", workload });
  }

  run(attempt: Attempt, output: string): Promise<Answer> {
    return new Promise((resolve) => {
      this.answer = resolve;
      this.send({ kind: "run", output, ...attempt });
    });
  }

  skipAnalysis(): void {
    this.send({ kind: "skip-analysis" });
  }

  kill(): void {
    this.child.kill("SIGKILL");
  }

  private send(order: Order): void {
    this.child.send(order, (error) => error && this.answer({ kind: "error", message: error.message }));
  }
}

/** Returns the first failure to finish, if there is one, once every runner has ended. */
export async function search(options: Search): Promise<{ runs: number; failure: Failure | undefined }> {
  const { workload, plan, jobs, folder, signal, onRun } = options;
  const attempts = plan.attempts();
  const runners: Runner[] = [];
  let runs = 0;
  let failure: Failure | undefined;
  let isOver = signal.aborted;
  /** The runner whose run has failed. It finishes its trace, whatever else happens. */
  let finder: Runner | undefined;
  const stopOthers = (): void => {
    isOver = true;
    for (const runner of runners) if (runner !== finder) runner.kill();
  };
  const found = (runner: Runner | undefined): void => {
    if (isOver) return;
    finder = runner;
    stopOthers();
  };
  const giveUp = (): void => {
    finder?.skipAnalysis();
    stopOthers();
  };

  const work = async (job: number): Promise<void> => {
    const output = join(folder, `${job}.db`);
    let runner: Runner | undefined;
    for (let next = attempts.next(); !next.done && !isOver; next = attempts.next()) {
      if (!runner) {
        runner = new Runner(workload, () => found(runner));
        runners.push(runner);
      }
      const attempt = next.value;
      const answer = await runner.run(attempt, output);
      if (isOver && runner !== finder) return;
      if (answer.kind === "error") throw new BadInput(`the run with ${flagsOf(attempt).join(" ")}: ${answer.message}`);
      onRun(++runs);
      const { result, suspects } = answer;
      plan.learn(suspects);
      if (result.outcome !== "ok") {
        failure = { ...attempt, result };
        found(runner);
      } else rmSync(output);
    }
  };

  signal.addEventListener("abort", giveUp);
  try {
    await Promise.all(Array.from({ length: jobs }, (_, job) => work(job)));
  } finally {
    signal.removeEventListener("abort", giveUp);
    finder = undefined;
    stopOthers();
    await Promise.all(runners.map(({ ended }) => ended));
  }
  return { runs, failure };
}
