/** Results for other programs. Names and whatever a guest printed stay text in each. */

import { inertJson, inertLine } from "../../replay/inert-text.js";
import { csvField } from "../../replay/sql/formats.js";
import { failureText, type SubmissionResult, type TestResult, total } from "./results.js";
import type { TestSpec } from "./spec.js";

const XML_ENTITIES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

/** RFC 4180: a row for each submission, with the points of each test, and then its failures. */
export function csvOf(results: readonly SubmissionResult[], tests: readonly TestSpec[]): string {
  const header = ["submission", "passed", "points", "max_points", ...tests.map(({ name }) => name), "failures"];
  const rows = results.map(({ submission, passed, points, maxPoints, tests }) => {
    const failures = tests.filter((test) => !test.passed).map((test) => `${test.name}: ${failureText(test)}`);
    return [
      submission,
      String(passed),
      points,
      maxPoints,
      ...tests.map((test) => test.points),
      failures.join(" | ") || null,
    ];
  });
  return [header, ...rows].map((row) => `${row.map(csvField).join(",")}\r\n`).join("");
}

function xmlText(text: string): string {
  return inertLine(text)
    .replace(/[\p{Surrogate}\ufffe\uffff]/gu, "\ufffd")
    .replace(/[&<>"]/g, (character) => XML_ENTITIES[character]);
}

function attributes(values: Record<string, string | number>): string {
  return Object.entries(values)
    .map(([name, value]) => `${name}="${xmlText(String(value))}"`)
    .join(" ");
}

/** In JUnit's terms a test that could not tell is an error, and not a failure. */
function isError({ outcome }: TestResult): boolean {
  return outcome === null || outcome === "unsupported";
}

function countsOf(tests: readonly TestResult[]): Record<string, number | string> {
  const errors = tests.filter(isError).length;
  const failures = tests.filter(({ passed }) => !passed).length - errors;
  return { tests: tests.length, failures, errors, time: total(tests.map(({ seconds }) => seconds)).toFixed(3) };
}

function testCase(test: TestResult, submission: string): string {
  const start = `    <testcase ${attributes({ name: test.name, classname: submission, time: test.seconds.toFixed(3) })}`;
  if (test.passed) return `${start}/>`;
  const tag = isError(test) ? "error" : "failure";
  const details = attributes({ message: failureText(test), type: test.cause?.kind ?? test.outcome ?? "not-run" });
  return `${start}><${tag} ${details}>${xmlText(test.trace ? `Trace: ${test.trace}` : "")}</${tag}></testcase>`;
}

/** A suite for each submission. */
export function junitOf(results: readonly SubmissionResult[]): string {
  const suites = results.flatMap(({ submission, tests }) => [
    `  <testsuite ${attributes({ name: submission, ...countsOf(tests), skipped: 0 })}>`,
    ...tests.map((test) => testCase(test, submission)),
    "  </testsuite>",
  ]);
  const all = attributes(countsOf(results.flatMap(({ tests }) => tests)));
  return ['<?xml version="1.0" encoding="UTF-8"?>', `<testsuites ${all}>`, ...suites, "</testsuites>", ""].join("\n");
}

/** The results.json of Gradescope's autograder, which is for one submission. */
export function gradescopeOf({ points, tests }: SubmissionResult): string {
  const entries = tests.map((test) => ({
    name: test.name,
    name_format: "text",
    score: test.points,
    max_score: test.maxPoints,
    status: test.passed ? "passed" : "failed",
    output: test.passed ? "" : inertLine(failureText(test)),
    output_format: "text",
  }));
  const seconds = Math.round(total(tests.map((test) => test.seconds)));
  return `${inertJson({ score: points, execution_time: seconds, tests: entries }, 2)}\n`;
}
