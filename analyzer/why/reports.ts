/** Chooses the questions that nobody asked: the lines in which the guest may be reporting a failure. */
import type { Trace } from "../../replay/trace.js";
import { programOf } from "../evidence/names.js";
import { type ConsoleLine, consoleLines, type Passage } from "./lines.js";

const VERDICT = /(?<![A-Za-z])FAIL(ED|URE|S)?(?![A-Za-z])|(?<=\b[Tt]est\S*\s(\S+\s)?)[Ff]ail(ed|s)?\b/;
const COMPLAINT =
  /\b(fail(ed|ure|s)?|error|wrong|incorrect|mismatch|unknown|cannot|can't|could not|unable|expected(?=.*\b(got|but|actual)\b))\b/i;
/** A count of none, and a failure that was hoped for. */
const NO_FAILURE =
  /(?<![\w.#-]|(test|case|step|part|pid|child|thread|round)\s)(0|no|zero|none|without)\s+(\w+\s+)?(fail|error|wrong|mismatch)|\b(fail\w*|errors?|wrong)\s*[:=]?\s*(0|none)\s*($|[,;)/]|\w+\s*[:=])|as expected|expected (to )?(fail|error)|\((expected|good)\)|(should|must|will) (\w+ )?fail|(correctly|successfully) fail|\b(ok|passed|pass)\W*$/i;

export interface Report extends Passage {
  /** Whether it says that a test failed. Any other complaint may be about a mistyped name, or be what a test provokes. */
  isVerdict: boolean;
}

export function isTest(program: string | null): boolean {
  return /test/i.test(program ?? "");
}

/** Whether a process said, after a step, that a failure was what it wanted. */
export function isContent(trace: Trace, pid: number | null, since: number): boolean {
  return consoleLines(trace).some((line) => line.pid === pid && line.stepOf(0) > since && NO_FAILURE.test(line.text));
}

/** Only what the kernel or the printing program has in its image can be its own words. */
function mayBeOwn(trace: Trace, { pid }: ConsoleLine, step: number, word: string): boolean {
  const program = programOf(trace, pid, step);
  return trace.symbols.all
    .filter((image) => image === trace.symbols.kernel || image.name === program)
    .flatMap(({ debug }) => debug.segments)
    .some(({ bytes }) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).includes(word));
}

/** Verdicts first, and each sort in time order. Of lines that differ only in their numbers, the first. */
export function reportsIn(trace: Trace): Report[] {
  const seen = new Set<string>();
  const reports: Report[] = [];
  for (const line of consoleLines(trace)) {
    const verdict = VERDICT.exec(line.text);
    const match = verdict ?? COMPLAINT.exec(line.text);
    const shape = line.text.replace(/\d+/g, "0");
    if (!match || line.pid === null || NO_FAILURE.test(line.text) || seen.has(shape)) continue;
    seen.add(shape);
    if (mayBeOwn(trace, line, line.stepOf(match.index), match[0]))
      reports.push({ line, index: match.index, length: match[0].length, isVerdict: verdict !== null });
  }
  return reports.sort((a, b) => Number(b.isVerdict) - Number(a.isVerdict));
}
