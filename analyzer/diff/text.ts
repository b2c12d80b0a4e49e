/** The differences between two runs, for people. */
import type { Trace } from "../../replay/trace.js";
import type { SourcePlace } from "../finding.js";
import { lineOf } from "../sites.js";
import type { DifferenceKind, ProcessDifferences, ProcessName, RunDifferences, Side } from "./difference.js";

const TITLES: Record<DifferenceKind, string> = {
  process: "processes",
  syscall: "system calls",
  fault: "faults",
  mapping: "mappings",
};
const SHOWN_FRAMES = 4;
const INDENT = " ".repeat(7);

function nameText({ pid, program }: ProcessName): string {
  return pid === null ? "all processes" : `pid ${pid}${program === null ? "" : ` (${program})`}`;
}

function heading({ a, b }: ProcessDifferences): string {
  if (a && b && nameText(a) === nameText(b)) return nameText(a);
  return [a && `${nameText(a)} in A`, b && `${nameText(b)} in B`].filter(Boolean).join(", ");
}

function placeText(place: SourcePlace): string {
  return place.function === null ? lineOf(place) : `${place.function} ${lineOf(place)}`;
}

function sideLines(label: string, { step, text, backtrace }: Side, trace: Trace): string[] {
  // A system call's stub says nothing that its name does not.
  const frames = backtrace.filter(({ file }) => !/\.s$/i.test(file ?? ""));
  const shown = (frames.length > 0 ? frames : backtrace).slice(0, SHOWN_FRAMES);
  const width = Math.max(...shown.map((place) => placeText(place).length));
  const frameLine = (place: SourcePlace): string => {
    const source = place.file && place.line ? trace.source(place.file)?.[place.line - 1] : undefined;
    return `${INDENT}${placeText(place).padEnd(width)}  ${source?.trim().replaceAll("\t", " ") ?? ""}`.trimEnd();
  };
  return [`    ${label}  step ${step}: ${text}`, ...shown.map(frameLine)];
}

function processCount(count: number): string {
  return `${count} ${count === 1 ? "process" : "processes"}`;
}

export function differenceLines(result: RunDifferences, a: Trace, b: Trace): string[] {
  const { processes, alike, omitted } = result;
  const lines = [result.a, result.b].map(
    ({ trace, outcome, steps }, side) => `${"AB"[side]}  ${trace}: ${outcome} after ${steps} steps`,
  );
  for (const process of processes) {
    const [first] = process.differences;
    if (first.kind === "process") {
      lines.push(
        "",
        `${heading(process)} has no counterpart. It was created at step ${first[process.a ? "a" : "b"].step}.`,
      );
      continue;
    }
    lines.push("", heading(process));
    for (const { kind, ...sides } of process.differences) {
      lines.push(`  ${TITLES[kind]}`, ...sideLines("A", sides.a, a), ...sideLines("B", sides.b, b));
    }
  }
  lines.push("");
  if (omitted > 0) lines.push(`Differences in ${processCount(omitted)} more are left out: --all lists them.`);
  if (alike > 0 || processes.length === 0)
    lines.push(`No difference in system calls, faults or mappings in ${processCount(alike)}.`);
  if (!a.kernel.layout || !b.kernel.layout)
    lines.push("A kernel without a profile has no process ids or call names, so timing can show as a difference.");
  return lines;
}
