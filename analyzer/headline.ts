import type { Step } from "../emulator/types.js";
import type { Outcome } from "../recorder/schema.js";
import type { Trace } from "../replay/trace.js";
import type { Finding } from "./finding.js";

const OUTCOME_WORDS: Record<Outcome, string> = {
  ok: "The run ended normally",
  killed: "A trap ended a process",
  panic: "The kernel stopped",
  "triple-fault": "Triple fault: the CPU shut down",
  hang: "The machine hangs",
  limit: "The run was cut short",
  unsupported: "The guest used something that this machine lacks",
  interrupted: "The recording was interrupted",
};
const MAX_HEADLINE_LENGTH = 240;

/** The first line that a process, or the kernel on its behalf, began to print from a step on. */
function linePrintedAfter(trace: Trace, step: Step): string | undefined {
  const pid = trace.get<{ pid: number | null }>(
    "SELECT pid FROM traps WHERE step = ? AND source = 'exception'",
    step,
  )?.pid;
  const text = trace.console().subarray(trace.console(step).length).toString();
  const speaks =
    pid == null || trace.get<{ pid: number }>("SELECT pid FROM console WHERE step >= ? ORDER BY id", step)?.pid === pid;
  const line = text.split("\n").find((candidate) => candidate.trim() !== "");
  return speaks ? line?.trim().slice(0, MAX_HEADLINE_LENGTH) : undefined;
}

/** The line of the console that announced the failure, or else the outcome in words. */
export function headlineOf(trace: Trace, findings: readonly Finding[]): string {
  const { outcome, detail } = trace.verdict;
  const symptom = findings[0]?.symptom;
  const announced = outcome === "panic" || outcome === "killed";
  const line = announced && symptom ? linePrintedAfter(trace, symptom.step) : undefined;
  return (
    line ?? `${OUTCOME_WORDS[outcome] ?? "The run ended"}${detail && outcome !== "unsupported" ? `: ${detail}` : ""}.`
  );
}
