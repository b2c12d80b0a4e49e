/** Runs every test on every submission, several at a time. */

import { createHash } from "node:crypto";
import { mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { BadInput } from "../../base/bad-input.js";
import { hostTime } from "../../base/host-time.js";
import { causeOf } from "../../recorder/host/input-file.js";
import { defaultJobs, RunnerProcess } from "../runner-process.js";
import type { Answer, Order } from "./messages.js";
import { resultOf, type SubmissionResult, type TestResult } from "./results.js";
import type { TestSpec } from "./spec.js";

export const DEFAULT_TRACE_FOLDER = join(".faultline", "tests");
/** A run ends itself at its timeout, and its analysis after as long again. This is for one that does not answer even then. */
const GRACE_SECONDS = 60;
const MAX_TIMER_MS = 2 ** 31 - 1;
const MAX_NAME_LENGTH = 60;

export interface Grading {
  tests: readonly TestSpec[];
  folders: readonly string[];
  jobs?: number;
  /** Where the traces of failures go. */
  output?: string;
  excludedSources?: RegExp[];
  /** Aborting rejects the promise, once the runs have been stopped. */
  signal?: AbortSignal;
  /** In the order of `folders`, as soon as each is known. */
  onResult?(result: SubmissionResult): void;
}

function fileName(text: string): string {
  return text.replace(/[^\p{L}\p{N}_-]+/gu, "-").slice(0, MAX_NAME_LENGTH);
}

/** Every submission may be a folder named `xv6`, and shards may share the place, so the whole path decides. */
function tracePathOf(output: string, folder: string, test: TestSpec, index: number): string {
  const tag = createHash("sha256").update(folder).digest("hex").slice(0, 8);
  return join(output, `${fileName(basename(resolve(folder)))}-${tag}`, `${index + 1}-${fileName(test.name)}.db`);
}

/** One core's worth of runs. Its process is replaced if it dies or has to be killed. */
class Job {
  private runner: RunnerProcess<Order, Answer> | undefined;

  constructor(
    private readonly scratch: string,
    private readonly grading: Grading,
  ) {}

  /** Stops at the first run that fails, whose trace goes to `tracePath`. */
  async test(folder: string, test: TestSpec, tracePath: string): Promise<TestResult> {
    const { name, points } = test;
    const { excludedSources = [], signal } = this.grading;
    const started = hostTime();
    const output = join(this.scratch, "trace.db");
    const runs = test.cpus.flatMap((cpus) => test.seeds.map((seed) => ({ cpus, seed })));
    rmSync(tracePath, { force: true });
    for (let index = 0; ; index++) {
      signal?.throwIfAborted();
      rmSync(this.scratch, { recursive: true, force: true });
      mkdirSync(this.scratch);
      const answer = await this.run({ folder, test, ...runs[index], excludedSources, output });
      const passed = answer.outcome === "ok";
      if (passed && index + 1 < runs.length) continue;
      const trace = passed || answer.outcome === null ? null : tracePath;
      if (trace) {
        mkdirSync(dirname(trace), { recursive: true });
        renameSync(output, trace);
      }
      const seconds = Math.round(hostTime() - started) / 1000;
      return {
        name,
        passed,
        points: passed ? points : 0,
        maxPoints: points,
        ...answer,
        trace,
        ...runs[index],
        seconds,
      };
    }
  }

  async stop(): Promise<void> {
    const { runner } = this;
    this.runner = undefined;
    runner?.kill();
    await runner?.ended;
  }

  private async run(order: Order): Promise<Answer> {
    this.runner ??= new RunnerProcess("test-runner", "cli/grading/runner.ts");
    const { runner } = this;
    const limit = 2 * order.test.timeout + GRACE_SECONDS;
    let isOverdue = false;
    const timer = setTimeout(
      () => {
        isOverdue = true;
        runner.kill();
      },
      Math.min(limit * 1000, MAX_TIMER_MS),
    );
    try {
      return await runner.ask(order);
    } catch (error) {
      await this.stop();
      const why = isOverdue ? `it was stopped by force after ${limit} s` : (error as Error).message;
      return { outcome: null, reason: `not run to its end: ${why}`, cause: null };
    } finally {
      clearTimeout(timer);
    }
  }
}

function scratchIn(output: string): string {
  try {
    mkdirSync(output, { recursive: true });
    return mkdtempSync(join(output, ".running-"));
  } catch (error) {
    throw new BadInput(`cannot write traces to ${output}: ${causeOf(error)}`);
  }
}

export async function grade(grading: Grading): Promise<SubmissionResult[]> {
  const { tests, folders, jobs: count = defaultJobs(), output = DEFAULT_TRACE_FOLDER, signal, onResult } = grading;
  const scratch = scratchIn(output);
  const jobs = Array.from({ length: count }, (_, index) => new Job(join(scratch, String(index)), grading));
  const finished: TestResult[] = [];
  const results: SubmissionResult[] = [];
  const end = folders.length * tests.length;
  let next = 0;
  let inOrder = 0;

  const work = async (job: Job): Promise<void> => {
    for (let unit = next++; unit < end; unit = next++) {
      const [folder, index] = [folders[Math.floor(unit / tests.length)], unit % tests.length];
      finished[unit] = await job.test(folder, tests[index], tracePathOf(output, folder, tests[index], index));
      signal?.throwIfAborted();
      while (finished[inOrder]) {
        if (++inOrder % tests.length !== 0) continue;
        const result = resultOf(folders[results.length], finished.slice(inOrder - tests.length, inOrder));
        results.push(result);
        onResult?.(result);
      }
    }
  };
  const stopAll = (): Promise<unknown> => {
    next = end;
    return Promise.all(jobs.map((job) => job.stop()));
  };

  signal?.addEventListener("abort", stopAll);
  const working = jobs.map(work);
  try {
    await Promise.all(working);
    return results;
  } finally {
    signal?.removeEventListener("abort", stopAll);
    await stopAll();
    await Promise.allSettled(working);
    rmSync(scratch, { recursive: true, force: true });
  }
}
