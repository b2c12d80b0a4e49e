/** What a grader and its runners say to each other. */
import type { TestResult } from "./results.js";
import type { TestSpec } from "./spec.js";

export interface Order {
  folder: string;
  test: TestSpec;
  cpus: number;
  seed: number;
  excludedSources: RegExp[];
  output: string;
}

export type Answer = Pick<TestResult, "outcome" | "reason" | "cause">;
