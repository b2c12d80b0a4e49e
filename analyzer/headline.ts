import type { Step } from "../emulator/core/types.js";
import type { Outcome } from "../recorder/format/schema.js";
import type { Timeline } from "../replay/timeline.js";
import type { Trace } from "../replay/trace.js";
import type { Failure } from "./detector.js";
import type { Finding } from "./finding.js";

const OUTCOME_WORDS: Record<Outcome, string> = {
  ok: "The run ended normally",
  killed: "A trap ended a process",
  failed: "The run failed",
  waiting: "The run cannot go on",
  panic: "The kernel stopped",
  "triple-fault": "Triple fault: the CPU shut down",
  hang: "The machine hangs",
  limit: "The run was cut short",
  unsupported: "The guest used something that this machine lacks",
  interrupted: "The recording was interrupted",
};
const MAX_HEADLINE_LENGTH = 240;

const MESSAGE_ARGUMENTS = 3;
const MIN_PIECE_LENGTH = 3;

/** The fixed pieces of the texts that a panic routine was given, in the order of its arguments. */
export function panicMessage(timeline: Timeline, { step, cpu }: Failure): string[] {
  timeline.seek(step);
  const view = timeline.view(cpu);
  const pointers = timeline.trace.arch.dataflow.argumentsOfCall(view, MESSAGE_ARGUMENTS);
  return pointers
    .map((pointer) =>
      pointer
        ? Buffer.from(view.read(pointer, MAX_HEADLINE_LENGTH) ?? [])
            .toString()
            .split("\0")[0]
        : "",
    )
    .flatMap((text) => text.split(/%[-\d.l]*\w|\n/))
    .map((piece) => piece.trim())
    .filter(({ length }) => length >= MIN_PIECE_LENGTH);
}

/** Of the lines that a process, or the kernel on its behalf, began to print from a step on, the one with a message, or the first. */
function linePrintedAfter(trace: Trace, step: Step, message: readonly string[]): string | undefined {
  const pid = trace.get<{ pid: number | null }>(
    "SELECT pid FROM traps WHERE step = ? AND source = 'exception'",
    step,
  )?.pid;
  const text = trace.console().subarray(trace.console(step).length).toString();
  const speaks =
    pid == null || trace.get<{ pid: number }>("SELECT pid FROM console WHERE step >= ? ORDER BY id", step)?.pid === pid;
  const lines = text.split("\n").filter((candidate) => candidate.trim() !== "");
  // A banner may happen to hold a short message too, but comes before it.
  const line =
    message.flatMap((piece) => lines.findLast((candidate) => candidate.includes(piece)) ?? [])[0] ?? lines[0];
  return speaks ? line?.trim().slice(0, MAX_HEADLINE_LENGTH) : undefined;
}

/** The line of the console that announced the failure, or else the outcome in words. */
export function headlineOf(trace: Trace, findings: readonly Finding[], message: readonly string[] = []): string {
  const { outcome, detail, rejectedAt } = trace.verdict;
  const announced = outcome === "panic" || outcome === "killed" ? findings[0]?.symptom?.step : rejectedAt;
  const line = announced === undefined ? undefined : linePrintedAfter(trace, announced, message);
  return (
    line ?? `${OUTCOME_WORDS[outcome] ?? "The run ended"}${detail && outcome !== "unsupported" ? `: ${detail}` : ""}.`
  );
}
