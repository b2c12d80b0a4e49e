/** Splitting a class over several machines, and joining their results. */

import { BadInput } from "../../base/bad-input.js";
import { readInputFile } from "../../recorder/host/input-file.js";
import { decodeText } from "../../recorder/host/text-file.js";
import type { Shard } from "../options.js";
import { resultOf, type SubmissionResult, type TestResult } from "./results.js";
import type { TestSpec } from "./spec.js";

const MAX_RESULTS_BYTES = 256 * 1024 * 1024;

/** Each folder once. They are dealt out in sorted order, so that machines agree however their shells list them. */
export function foldersOf(given: readonly string[], shard?: Shard): string[] {
  const folders = [...new Set(given.map((folder) => folder.replace(/(?<=.)[/\\]+$/, "")))];
  return shard ? folders.sort().filter((_, position) => position % shard.count === shard.index - 1) : folders;
}

function isTestResult(value: TestResult): boolean {
  const { passed, points, maxPoints, seconds, reason, trace, cause } = value;
  const texts = [reason, trace, ...(cause ? [cause.kind, cause.summary, cause.function, cause.file] : [])];
  return (
    typeof passed === "boolean" &&
    [points, maxPoints, seconds].every(Number.isFinite) &&
    texts.every((text) => text === null || typeof text === "string")
  );
}

function parseLine(line: string, tests: readonly TestSpec[]): SubmissionResult | string {
  try {
    const { submission, tests: results } = JSON.parse(line) as SubmissionResult;
    if (typeof submission === "string" && results.every(isTestResult)) {
      const fits = results.length === tests.length && tests.every(({ name }, index) => results[index].name === name);
      return fits ? resultOf(submission, results) : "it has the results of other tests";
    }
  } catch {
    // Whatever else it is gets the same answer.
  }
  return "it is not a line of `faultline test --json`";
}

/** The lines that shards printed, by submission. Of one that was graded twice, the later result counts. */
export function readResults(paths: readonly string[], tests: readonly TestSpec[]): SubmissionResult[] {
  const results = new Map<string, SubmissionResult>();
  for (const path of paths) {
    for (const [index, line] of decodeText(readInputFile(path, MAX_RESULTS_BYTES)).split("\n").entries()) {
      if (line.trim() === "") continue;
      const result = parseLine(line, tests);
      if (typeof result === "string") throw new BadInput(`${path}:${index + 1}: ${result}`);
      results.set(result.submission, result);
    }
  }
  return [...results.keys()].sort().map((name) => results.get(name) as SubmissionResult);
}
