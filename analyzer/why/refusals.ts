/** The system call that a program could not do without, for a failure whose own evidence leads nowhere. */

import type { Step } from "../../emulator/core/types.js";
import type { SyscallRow } from "../../replay/rows.js";
import type { Trace } from "../../replay/trace.js";
import { capitalised, compose, say } from "../compose.js";
import type { Failure, Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { isIgnored } from "../evidence/ignored-result.js";
import { nameOfCall, nameOfProcess, programOf } from "../evidence/names.js";
import type { Finding, Sentence } from "../finding.js";
import { whyReturned } from "./answer.js";
import { hasFailed } from "./calls.js";
import { isContent } from "./reports.js";

/** So many processes in a row are no accident. */
const MIN_REFUSED = 3;
/** A program that tries so often has not noticed, as one that prints a byte at a time. */
const MIN_REPEATS = 8;
const MAX_ROWS = 8;

/** The first of the failed calls of one kind that no success has followed. */
interface Refusal extends SyscallRow {
  /** Null if no call of its kind has ever succeeded. */
  lastSuccess: Step | null;
  processes: number;
}

function standingRefusals(trace: Trace, before: Step): Refusal[] {
  return trace.all<Refusal>(
    `WITH kinds AS MATERIALIZED (
       SELECT number, max(iif(result >= 0, step, NULL)) AS lastSuccess FROM syscalls WHERE return_step < @before
       GROUP BY number HAVING max(iif(result < 0, step, NULL)) > coalesce(lastSuccess, 0))
     SELECT s.*, min(s.step), lastSuccess, count(DISTINCT pid) AS processes FROM kinds k CROSS JOIN syscalls s USING (number)
     WHERE s.step > coalesce(lastSuccess, 0) AND result < 0 AND return_step < @before GROUP BY number ORDER BY s.step`,
    { before },
  );
}

/** Whether a process did nothing between a call and a step but print, and begin one more call. */
function wasLastDeed(trace: Trace, { pid, step: from }: SyscallRow, step: Step): boolean {
  return !trace.get(
    `SELECT 1 FROM syscalls WHERE step > @from AND pid = @pid AND return_step < @step AND result >= 0 AND number NOT IN (
       SELECT (SELECT number FROM syscalls WHERE step < c.step AND pid = @pid ORDER BY step DESC LIMIT 1)
       FROM console c WHERE c.step BETWEEN @from AND @step AND c.pid = @pid) LIMIT 1`,
    { from, pid, step },
  );
}

/** Whether a process is in a kind of call that has never returned, as the one that ends it. */
function isLeaving(trace: Trace, pid: number | null, step: Step): boolean {
  const call = trace.syscallAt(pid ?? undefined, step);
  return !!call && !trace.get("SELECT 1 FROM syscalls WHERE number = ? AND return_step IS NOT NULL", call.number);
}

/** A program that removes whatever an earlier run may have left makes one call for many things, and heeds no result. */
function isTidying(inquiry: Inquiry, refusal: Refusal): boolean {
  const sql =
    "SELECT count(DISTINCT arg0) AS things FROM syscalls WHERE step >= ? AND pid = ? AND number = ? AND result < 0";
  const things = inquiry.trace.get<{ things: number }>(sql, refusal.step, refusal.pid, refusal.number)?.things ?? 0;
  return things >= MIN_REPEATS && isIgnored(inquiry.shared(slicerOf), refusal);
}

async function storyOf(inquiry: Inquiry, refusal: Refusal): Promise<Sentence[] | undefined> {
  const { story } = await whyReturned(inquiry, refusal);
  if (!story.some(({ role }) => role === "cause")) return undefined;
  const more = ` No such call ${refusal.lastSuccess === null ? "had succeeded before, and none did" : "succeeded"} afterwards.`;
  // What the call read has a past of its own, which is for those who ask about the call.
  return story
    .filter(({ role, site }) => role !== "then" || site.step > refusal.step)
    .map((told) => (told.role === "symptom" ? say("then", told.site, told.text + more) : told));
}

/** Puts a finding that has no cause, or a loop that may be retrying, down to the failed call that led to it. */
export async function withRefusal(inquiry: Inquiry, finding: Finding, { kind, step }: Failure): Promise<Finding> {
  const { trace } = inquiry;
  const isLoop = finding.kind === "endless-loop";
  if (!isLoop && (finding.cause || !["unexplained", "wrong-result"].includes(finding.kind))) return finding;
  const since = trace.inputs.findLast((input) => input.step < step)?.step ?? 0;
  const isBehind = (refusal: Refusal): boolean => {
    const isOwn = finding.process === null || programOf(trace, refusal.pid, refusal.step) === finding.process;
    if (refusal.step < since || isTidying(inquiry, refusal)) return false;
    if (refusal.processes >= MIN_REFUSED || (isOwn && refusal.lastSuccess === null)) return true;
    const isReaction = kind === "failed" || (kind === "panic" && isLeaving(trace, finding.pid, step));
    return isReaction && refusal.pid === finding.pid && wasLastDeed(trace, refusal, step);
  };
  const refusal = standingRefusals(trace, step).find(isBehind);
  const story = refusal && (await storyOf(inquiry, refusal));
  if (!refusal || !story) return finding;
  const rest = finding.story.flatMap((told): Sentence[] => {
    if (told.role === "cause") return [{ ...told, role: "then" }];
    return told.role === "then" && kind === "panic" ? [] : [told];
  });
  const failed = `Before that, ${nameOfCall(refusal)} had failed for ${nameOfProcess(trace, refusal.pid, refusal.step)}.`;
  const outline = { ...finding, summary: `${finding.summary} ${failed}`, hint: null };
  return compose(isLoop ? outline : { ...outline, kind: "wrong-result" }, [...story, ...rest]);
}

/** A program that goes wrong straight after a call which has never worked did not expect it to fail. */
export async function withUnexpectedRefusal(inquiry: Inquiry, finding: Finding): Promise<Finding> {
  const { trace } = inquiry;
  const { kind, cause, access, pid } = finding;
  const isPrograms = cause && trace.symbols.kernel?.debug.functionAt(cause.pc) === undefined;
  if (!isPrograms || !access || pid === null || !["corruption", "user-fault"].includes(kind)) return finding;
  const last = trace.get<SyscallRow>(
    "SELECT * FROM syscalls WHERE step < ? AND pid = ? ORDER BY step DESC LIMIT 1",
    access.step,
    pid,
  );
  const refusal =
    last && hasFailed(last)
      ? standingRefusals(trace, access.step).find(({ number }) => number === last.number)
      : undefined;
  const story = refusal?.lastSuccess === null ? await storyOf(inquiry, refusal) : undefined;
  const rest = finding.story.map((told): Sentence => (told.role === "cause" ? { ...told, role: "then" } : told));
  return story ? compose(finding, [...story, ...rest]) : finding;
}

/** The first of a long row of failures of one kind, after which the process never had such a call succeed. */
function persistentRefusal(trace: Trace): (SyscallRow & { times: number }) | undefined {
  return trace.get(
    `WITH rows AS MATERIALIZED (
       SELECT pid, number, count(*) AS times, min(step) AS first FROM syscalls WHERE result < 0 GROUP BY pid, number
       HAVING times >= ${MIN_REPEATS} AND count(DISTINCT arg0) = 1 ORDER BY first LIMIT ${MAX_ROWS})
     SELECT s.*, times FROM rows r JOIN syscalls s ON s.step = first WHERE NOT EXISTS (
       SELECT 1 FROM syscalls WHERE step > first AND pid = r.pid AND number = r.number AND result >= 0) ORDER BY first LIMIT 1`,
  );
}

/** For a run in which nothing else showed: a note on a call that failed every time, or from some time on. */
export async function fruitlessCall(inquiry: Inquiry): Promise<Finding[]> {
  const { trace } = inquiry;
  const never = standingRefusals(trace, trace.steps).find(({ lastSuccess }) => lastSuccess === null);
  const persistent = never ? undefined : persistentRefusal(trace);
  const refusal = never ?? persistent;
  if (!refusal || isContent(trace, refusal.pid, refusal.step)) return [];
  const { pid, step } = refusal;
  const how = persistent ? `${persistent.times} times in a row` : "every time that it was made";
  const summary = `${capitalised(nameOfProcess(trace, pid, step))} called ${nameOfCall(refusal)}, which failed ${how}.`;
  const outline = {
    kind: "wrong-result",
    severity: "note",
    summary,
    pid,
    process: programOf(trace, pid, step),
  } as const;
  return [compose(outline, (await whyReturned(inquiry, refusal)).story)];
}
