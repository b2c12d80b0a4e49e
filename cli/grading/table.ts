/** Results for people: a row for each submission, and the class's failures by cause. */

import stringWidth from "string-width";
import { inertLine } from "../../replay/inert-text.js";
import { shellWord } from "../print.js";
import { failureText, placeText, type SubmissionResult, type TestResult } from "./results.js";
import type { TestSpec } from "./spec.js";

const MAX_NAMES_LISTED = 6;
const POINTS_WIDTH = "100.5/100.5".length;

function padded(text: string, width: number): string {
  return inertLine(text) + " ".repeat(Math.max(width - stringWidth(inertLine(text)), 0));
}

/** Its widths are known beforehand, so that a row can be printed as soon as it is. */
export class ResultTable {
  private readonly widths: number[];

  constructor(
    submissions: readonly string[],
    private readonly tests: readonly TestSpec[],
  ) {
    const widest = (texts: readonly string[]): number =>
      texts.reduce((most, text) => Math.max(most, stringWidth(inertLine(text))), 0);
    this.widths = [
      widest(["submission", ...submissions]),
      POINTS_WIDTH,
      ...tests.map(({ name }) => widest([name, "pass"])),
    ];
  }

  get header(): string {
    return this.line(["submission", "points", ...this.tests.map(({ name }) => name)]);
  }

  row({ submission, points, maxPoints, tests }: SubmissionResult): string {
    return this.line([submission, `${points}/${maxPoints}`, ...tests.map(({ passed }) => (passed ? "pass" : "FAIL"))]);
  }

  private line(cells: readonly string[]): string {
    return cells
      .map((cell, index) => padded(cell, this.widths[index]))
      .join("  ")
      .trimEnd();
  }
}

export function failureLines({ submission, tests }: SubmissionResult): string[] {
  return tests
    .filter(({ passed }) => !passed)
    .flatMap((test) => [
      `${submission}, ${test.name}: ${failureText(test)}`,
      ...(test.trace ? [`    faultline explain ${shellWord(test.trace)}`] : []),
    ]);
}

/** One mistake lies on different lines in different students' files, so the function stands for it. */
function groupOf({ name, outcome, cause }: TestResult): string {
  const place = cause && placeText({ ...cause, line: null });
  if (place) return `${cause.kind} in ${place}`;
  return outcome === null ? "could not be run" : `${outcome} in the test ${name}, with no cause found`;
}

export function summaryLines(results: readonly SubmissionResult[]): string[] {
  const groups = new Map<string, Set<string>>();
  for (const { submission, tests } of results)
    for (const group of tests.filter(({ passed }) => !passed).map(groupOf))
      groups.set(group, (groups.get(group) ?? new Set()).add(submission));
  const width = String(results.length).length;
  const causes = [...groups]
    .sort(([, a], [, b]) => b.size - a.size)
    .map(([group, submissions]) => {
      const names = [...submissions].slice(0, MAX_NAMES_LISTED).join(", ");
      const more = submissions.size > MAX_NAMES_LISTED ? ` and ${submissions.size - MAX_NAMES_LISTED} more` : "";
      return `  ${String(submissions.size).padStart(width)}  ${group}: ${names}${more}`;
    });
  const passed = results.filter((result) => result.passed).length;
  return [
    `${passed} of ${results.length} submission${results.length === 1 ? "" : "s"} passed every test.`,
    ...(results.length > 1 && causes.length > 0 ? ["Submissions by cause of failure:", ...causes] : []),
  ];
}
