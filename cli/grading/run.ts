/** `faultline test`. */

import { accessSync, constants, existsSync, statSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { BadInput } from "../../base/bad-input.js";
import { causeOf } from "../../recorder/host/input-file.js";
import { sourcePatterns } from "../../recorder/sources/patterns.js";
import { inertJson } from "../../replay/inert-text.js";
import { EXIT_FAILED, EXIT_INTERRUPTED } from "../exit-status.js";
import { Interruption } from "../interruption.js";
import type { Shard } from "../options.js";
import { printLines, printWarning } from "../print.js";
import { Progress } from "../progress.js";
import { csvOf, gradescopeOf, junitOf } from "./formats.js";
import { grade } from "./grade.js";
import type { SubmissionResult } from "./results.js";
import { foldersOf, readResults } from "./shards.js";
import { readSpec } from "./spec.js";
import { failureLines, ResultTable, summaryLines } from "./table.js";

export interface TestArguments {
  spec: string;
  dirs?: string[];
  jobs?: number;
  shard?: Shard;
  merge?: string[];
  output?: string;
  excludeSource?: string[];
  json?: boolean;
  csv?: string;
  junit?: string;
  gradescope?: string;
}

function writing(path: string, write: () => void): void {
  try {
    write();
  } catch (error) {
    throw new BadInput(`cannot write ${path}: ${causeOf(error)}`);
  }
}

/** Before the runs, which may take an hour. */
function checkOutputs({ spec, merge = [], csv, junit, gradescope }: TestArguments): void {
  const taken = new Set([spec, ...merge].map((path) => resolve(path)));
  for (const path of [csv, junit, gradescope]) {
    if (path === undefined) continue;
    writing(path, () => {
      if (taken.has(resolve(path))) throw new Error("this command already uses that file");
      if (existsSync(path) && statSync(path).isDirectory()) throw new Error("it is a folder");
      accessSync(existsSync(path) ? path : dirname(path), constants.W_OK);
    });
    taken.add(resolve(path));
  }
}

export async function runTests(argv: TestArguments): Promise<void> {
  const { dirs = [], jobs, shard, merge, output, json, csv, junit, gradescope } = argv;
  const tests = await readSpec(argv.spec);
  if (merge && (dirs.length > 0 || shard))
    throw new BadInput("--merge runs nothing, so it takes no folders and no --shard");
  const merged = merge && readResults(merge, tests);
  const folders = merged?.map(({ submission }) => submission) ?? foldersOf(dirs.length > 0 ? dirs : ["."], shard);
  if (gradescope !== undefined && folders.length !== 1)
    throw new BadInput(`--gradescope describes one submission, and there are ${folders.length}`);
  checkOutputs(argv);
  const excludedSources = await sourcePatterns(argv.excludeSource);

  const table = new ResultTable(folders, tests);
  const progress = new Progress();
  const results: SubmissionResult[] = [];
  const onResult = (result: SubmissionResult): void => {
    results.push(result);
    progress.clear();
    if (json) process.stdout.write(`${inertJson(result)}\n`);
    else printLines([table.row(result)]);
    if (json && !merged) progress.update(`graded ${results.length} of ${folders.length}`);
  };
  // The files are still wanted when the table's reader has gone.
  process.stdout.on("error", () => {});
  if (!json) printLines([table.header]);
  const interruption = new Interruption();
  const { signal } = interruption;
  try {
    if (merged) merged.forEach(onResult);
    else await grade({ tests, folders, jobs, output, excludedSources, signal, onResult });
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    interruption.close();
    progress.clear();
  }

  if (!json) {
    const failures = results.flatMap(failureLines);
    printLines([...(failures.length > 0 ? ["", ...failures] : []), "", ...summaryLines(results)]);
  }
  if (signal.aborted) {
    printWarning(
      `interrupted after ${results.length} of ${folders.length} submissions, so no file of results is written`,
    );
    process.exitCode = EXIT_INTERRUPTED;
    return;
  }
  if (csv !== undefined) writing(csv, () => writeFileSync(csv, csvOf(results, tests)));
  if (junit !== undefined) writing(junit, () => writeFileSync(junit, junitOf(results)));
  if (gradescope !== undefined) writing(gradescope, () => writeFileSync(gradescope, gradescopeOf(results[0])));
  if (results.some(({ passed }) => !passed)) process.exitCode = EXIT_FAILED;
}
