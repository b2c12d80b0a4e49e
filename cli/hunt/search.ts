/** Records run after run, several at a time, until one fails. */
import { rmSync } from "node:fs";
import { join } from "node:path";
import { BadInput } from "../../base/bad-input.js";
import type { RecordResult } from "../../recorder/record.js";
import { RunnerProcess } from "../runner-process.js";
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

type Runner = RunnerProcess<Order, Answer | Notice>;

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
    finder?.tell({ kind: "skip-analysis" });
    stopOthers();
  };

  const work = async (job: number): Promise<void> => {
    const output = join(folder, `${job}.db`);
    let runner: Runner | undefined;
    for (let next = attempts.next(); !next.done && !isOver; next = attempts.next()) {
      if (!runner) {
        runner = new RunnerProcess("hunt-runner", "cli/hunt/runner.ts", ({ kind }) => {
          if (kind === "analysing") found(runner);
          return kind === "analysing";
        });
        runner.tell({ kind: "workload", workload });
        runners.push(runner);
      }
      const attempt = next.value;
      const answer = (await runner
        .ask({ kind: "run", output, ...attempt })
        .catch(({ message }) => ({ kind: "error", message }))) as Answer;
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
