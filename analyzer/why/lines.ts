/** The console as lines, each with the steps at which its bytes were shown. */
import type { Step } from "../../emulator/core/types.js";
import type { Trace } from "../../replay/trace.js";

const STEP_BYTES = 4;

export interface ConsoleLine {
  /** A character for each byte, without the line's end. */
  text: string;
  pid: number | null;
  stepOf(index: number): Step;
}

/** The part of a line that a question is about begins at `index`. */
export interface Passage {
  line: ConsoleLine;
  index: number;
  length: number;
}

interface Row {
  step: Step;
  pid: number | null;
  bytes: Buffer;
  byte_steps: Buffer;
}

function lineOf(trace: Trace, rows: readonly Row[]): ConsoleLine {
  return {
    text: rows
      .map(({ bytes }) => bytes.toString("latin1"))
      .join("")
      .replace(/\r?\n$/, ""),
    pid: rows[0].pid,
    stepOf(index) {
      let [row, rest] = [0, index];
      while (row < rows.length - 1 && rest >= rows[row].bytes.length) rest -= rows[row++].bytes.length;
      return trace.guard("the console", () => rows[row].step + rows[row].byte_steps.readUInt32LE(rest * STEP_BYTES));
    },
  };
}

/** In the order of their beginnings. A line is one process's: what another prints in the midst of it is a line apart. */
export function consoleLines(trace: Trace): ConsoleLine[] {
  const lines: Row[][] = [];
  const unfinished = new Map<number | null, Row[]>();
  for (const row of trace.all<Row>("SELECT step, pid, bytes, byte_steps FROM console ORDER BY id")) {
    const rows = unfinished.get(row.pid) ?? [];
    if (rows.push(row) === 1) lines.push(rows);
    unfinished.set(row.pid, rows);
    if (row.bytes.at(-1) !== "\n".charCodeAt(0)) continue;
    // A prompt is ended by the echo of what is typed after it, which is no process's output.
    if (row.pid === null) unfinished.clear();
    else unfinished.delete(row.pid);
  }
  return lines.map((rows) => lineOf(trace, rows)).filter(({ text }) => text.trim() !== "");
}

export function wholeOf(line: ConsoleLine): Passage {
  return { line, index: line.text.search(/\S/), length: line.text.trim().length };
}

export function startOf({ line, index }: Passage): Step {
  return line.stepOf(index);
}

/** A line as it reads, for a sentence. */
export function wordingOf({ text }: ConsoleLine): string {
  return Buffer.from(text, "latin1").toString().trim().slice(0, 240);
}
