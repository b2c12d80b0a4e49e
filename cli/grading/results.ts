/** What `faultline test` finds. The library gives the same objects. */

import type { FindingKind } from "../../analyzer/finding.js";
import type { Outcome } from "../../recorder/format/schema.js";

/** The first finding of a failed run. Its place is null if the analyser has no evidence for one. */
export interface FailureCause {
  kind: FindingKind;
  summary: string;
  function: string | null;
  file: string | null;
  line: number | null;
}

export interface TestResult {
  name: string;
  passed: boolean;
  points: number;
  maxPoints: number;
  /** Null if the submission could not be run. */
  outcome: Outcome | null;
  /** For a failure, what happened, in a line. */
  reason: string | null;
  cause: FailureCause | null;
  /** Only a failure's is kept. */
  trace: string | null;
  /** Those of the run that failed, or else of the last. */
  cpus: number;
  seed: number;
  /** Of all its runs, on the wall clock. */
  seconds: number;
}

export interface SubmissionResult {
  /** Its folder, as it was named. */
  submission: string;
  /** Whether every test did. */
  passed: boolean;
  points: number;
  maxPoints: number;
  tests: TestResult[];
}

/** Sums of decimal fractions are rounded, so that 0.1 and 0.2 make 0.3. */
export function total(numbers: readonly number[]): number {
  return Number(numbers.reduce((sum, number) => sum + number, 0).toFixed(6));
}

export function resultOf(submission: string, tests: TestResult[]): SubmissionResult {
  return {
    submission,
    passed: tests.every(({ passed }) => passed),
    points: total(tests.map(({ points }) => points)),
    maxPoints: total(tests.map(({ maxPoints }) => maxPoints)),
    tests,
  };
}

/** `sys_sbrk (sysproc.c:54)`, or undefined. */
export function placeText({ function: name, file, line }: FailureCause): string | undefined {
  const source = file === null ? undefined : line === null ? file : `${file}:${line}`;
  return name === null ? source : source ? `${name} (${source})` : name;
}

/** A failure in one line. */
export function failureText({ reason, cause }: TestResult): string {
  const place = cause && placeText(cause);
  return `${reason}${cause ? `; ${cause.kind}${place ? ` in ${place}` : ""}: ${cause.summary}` : ""}`;
}
