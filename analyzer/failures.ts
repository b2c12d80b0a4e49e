/** Finds what went wrong in plain view, and where it showed. */

import type { Step } from "../emulator/core/types.js";
import { DEFAULT_PROMPT } from "../recorder/operator/transcript.js";
import { backtrace } from "../replay/backtrace.js";
import type { Slicer } from "../replay/dataflow/slicer.js";
import type { TrapRow } from "../replay/rows.js";
import type { Timeline } from "../replay/timeline.js";
import type { Trace } from "../replay/trace.js";
import { say } from "./compose.js";
import type { Failure } from "./detector.js";
import { firstOutputFrom, returnAddressOf } from "./evidence/calls.js";
import { canReturn } from "./evidence/code.js";
import { dispatcherIn } from "./evidence/dispatcher.js";
import { entryWrites, isPresent } from "./evidence/entry-writes.js";
import { pageFaultOf, startOfStorm, wildOuterFault } from "./evidence/faults.js";
import { foregroundProcess, lastUserTrap } from "./evidence/foreground.js";
import { programOf } from "./evidence/names.js";
import { inOwnCode } from "./evidence/own-code.js";
import type { Sentence, Site } from "./finding.js";
import { nameOf, siteAt } from "./sites.js";

/** The panic routine is among this many innermost frames of a frozen CPU. */
const MAX_PANIC_DEPTH = 3;
/** Without processes to go by, output this soon after a trap is taken to be about it. */
const ANNOUNCEMENT_STEPS = 200_000;

export function pidOn(trace: Trace, cpu: number, step: Step): number | null {
  const sql = "SELECT pid FROM switches WHERE step <= ? AND cpu = ? ORDER BY step DESC LIMIT 1";
  return trace.get<{ pid: number | null }>(sql, step, cpu)?.pid ?? null;
}

function announcementOf(trace: Trace, { step, pid }: TrapRow): Step | undefined {
  const printed = firstOutputFrom(trace, step, pid);
  return printed !== undefined && (pid !== null || printed - step < ANNOUNCEMENT_STEPS) ? printed : undefined;
}

/** A process that another one kills ends on its way out of whatever trap it is in, even of a fault that was served. */
function wasServed(trace: Trace, trap: TrapRow): boolean {
  if (!pageFaultOf(trace, trap) || trap.pid === null || announcementOf(trace, trap) !== undefined) return false;
  const process = trace.processAt(trap.pid, trap.step);
  const writes = process?.root ? entryWrites(trace, process.root, trap.cr2, trap.step, process.last_step) : [];
  return writes.some(({ new_value }) => isPresent(trace, new_value));
}

/** The call of the routine that printed the kernel's last words and never returned, or else the last step. */
async function panicStep(slicer: Slicer, cpu: number): Promise<Step> {
  const { timeline } = slicer;
  const { trace } = timeline;
  timeline.seek(timeline.end);
  const frames = backtrace(timeline, cpu).filter(({ inlined, tailCalled }) => !inlined && !tailCalled);
  const slots = frames.slice(0, MAX_PANIC_DEPTH).map((frame) => returnAddressOf(timeline, cpu, frame));
  let step = timeline.end - 1;
  for (const [depth, slot] of slots.entries()) {
    const { image, lookupPc } = frames[depth];
    const info = image?.debug.functionAt(lookupPc);
    const call = image && info && canReturn(image, info) ? undefined : await slicer.callThatMade(slot);
    if (!call) break;
    if (firstOutputFrom(trace, call.step, null) !== undefined) return call.step;
    if (depth === 0) step = call.step;
  }
  return step;
}

function finalKind(trace: Trace): Failure["kind"] | undefined {
  const { outcome, attendance } = trace.verdict;
  if (outcome === "ok" || outcome === "killed") return undefined;
  if (outcome !== "limit" && outcome !== "interrupted") return outcome;
  const atPrompt = attendance?.atPrompt ?? trace.console().toString("latin1").endsWith(DEFAULT_PROMPT);
  if (atPrompt) return outcome === "limit" ? outcome : undefined;
  return attendance?.isStuck ? "hang" : outcome === "interrupted" && attendance?.readers.length ? "waiting" : "limit";
}

/** A failure that is one program's: the moment is its own, and the rest of the machine has no part in it. */
function programFailure(timeline: Timeline, kind: "failed" | "waiting" | "limit"): Failure {
  const { trace } = timeline;
  const { rejectedAt, attendance } = trace.verdict;
  const last = Math.max(trace.steps - 1, 0);
  const reader = attendance?.readers.at(-1) ?? null;
  const pid = kind === "limit" ? foregroundProcess(timeline) : reader;
  const step = kind === "waiting" ? (lastUserTrap(trace, reader)?.step ?? last) : (rejectedAt ?? last);
  timeline.seek(step);
  const { cpu } = timeline.view();
  if (kind === "failed")
    return { kind, step, cpu, pid: rejectedAt === undefined ? null : pidOn(trace, cpu, step), trap: undefined };
  const cpus = Array.from({ length: trace.settings.cpus }, (_, index) => index);
  const own = kind === "limit" && pid !== null ? cpus.find((other) => pidOn(trace, other, step) === pid) : undefined;
  return { kind, step, cpu: own ?? cpu, pid, trap: undefined };
}

async function finalFailure(slicer: Slicer, open: readonly TrapRow[]): Promise<Failure | undefined> {
  const { timeline } = slicer;
  const { trace } = timeline;
  const kind = finalKind(trace);
  if (kind === undefined) return undefined;
  if (kind === "failed" || kind === "waiting" || kind === "limit") return programFailure(timeline, kind);
  timeline.seek(timeline.end);
  const lastTrap = trace.get<TrapRow>("SELECT * FROM traps ORDER BY step DESC LIMIT 1");
  const cpu = (kind === "triple-fault" ? lastTrap?.cpu : trace.verdict.cpu) ?? timeline.view().cpu;
  if (!Number.isInteger(cpu) || cpu < 0 || cpu >= trace.settings.cpus) return undefined;
  const storm = kind === "hang" && lastTrap ? startOfStorm(trace, lastTrap.cpu) : undefined;
  if (storm)
    return { kind: "panic", step: trace.steps - 1, cpu: storm.cpu, pid: storm.pid, trap: storm, isStorm: true };
  const onStack = backtrace(timeline, cpu).find((frame) => frame.trap?.source === "exception")?.trap;
  const step =
    kind === "panic" ? await panicStep(slicer, cpu) : Math.max(trace.steps - (kind === "unsupported" ? 0 : 1), 0);
  const pid = pidOn(trace, cpu, step);
  const trap = open.findLast((row) => row.step === onStack?.step || (pid !== null && row.pid === pid));
  return { kind, step, cpu, pid, trap: (trap && wildOuterFault(timeline, trap)) ?? trap };
}

export async function findFailures(slicer: Slicer): Promise<Failure[]> {
  const { trace } = slicer.timeline;
  const open = trace.all<TrapRow>(
    "SELECT * FROM traps WHERE source = 'exception' AND return_step IS NULL AND frame IS NOT NULL ORDER BY step",
  );
  const last = await finalFailure(slicer, open);
  // Without processes to go by, and in format 1, the table also has the exceptions whose handlers were still running.
  const isUnfinished = ({ step, pid, cpu }: TrapRow): boolean =>
    pid === null
      ? !trace.get("SELECT 1 FROM traps WHERE step > ? AND cpu = ? AND mode = 'user'", step, cpu) &&
        trace.outcome !== "killed"
      : trace.format === 1 && pidOn(trace, cpu, trace.steps) === pid;
  const intentions = new Map(
    trace
      .all<{ step: Step; intended: number }>("SELECT step, intended FROM kills")
      .map(({ step, intended }) => [step, intended === 1]),
  );
  // A kernel may also end a process for a fault that it took on the process's behalf, which then counts as the last.
  const kills = [
    ...new Map(open.filter(({ step }) => intentions.has(step)).map((trap) => [trap.pid ?? -trap.step, trap])).values(),
  ]
    .filter(({ step }) => !last?.isStorm || step < (last.trap?.step ?? 0))
    .filter((trap) => trap !== last?.trap && !isUnfinished(trap) && !wasServed(trace, trap))
    .map((trap): Failure => {
      const { step, cpu, pid } = trap;
      return { kind: "kill", step, cpu, pid, trap, isIntended: intentions.get(step) };
    })
    .sort((a, b) => a.step - b.step);
  return last ? [...kills, last] : kills;
}

/** Where the handler announced a kill: its innermost call, still in its own file, on the way to the console. */
async function killSite(slicer: Slicer, trap: TrapRow): Promise<Site> {
  const { timeline } = slicer;
  const printed = announcementOf(timeline.trace, trap);
  if (printed === undefined) return siteAt(timeline, trap.step);
  timeline.seek(printed);
  const frames = backtrace(timeline);
  const inside = frames
    .slice(0, dispatcherIn(slicer, frames, trap) + 1)
    .filter(({ inlined, tailCalled }) => !inlined && !tailCalled);
  const handler = inside.at(-1);
  timeline.seek(printed);
  const callee = handler && inside.slice(0, inside.indexOf(handler)).findLast(({ file }) => file !== handler.file);
  const call = callee && (await slicer.callThatMade(returnAddressOf(timeline, timeline.view().cpu, callee)));
  return siteAt(timeline, call && call.step > trap.step ? call.step : trap.step);
}

/** The sentence that ends a failure's story. */
export async function symptomOf(slicer: Slicer, { kind, step, cpu, pid, trap, isStorm }: Failure): Promise<Sentence> {
  const { timeline } = slicer;
  const { trace } = timeline;
  const exact = kind === "kill" && trap ? await killSite(slicer, trap) : siteAt(timeline, step, cpu);
  const site = kind === "failed" || kind === "waiting" ? inOwnCode(trace, programOf(trace, pid, step), exact) : exact;
  const texts: Record<Failure["kind"], string> = {
    kill: "The kernel killed the process.",
    panic: isStorm ? "The handler faulted too, over and over." : `The kernel panicked in ${nameOf(site)}.`,
    "triple-fault": "The CPU shut down with a triple fault.",
    hang: "The machine made no more progress.",
    unsupported: "The run stopped here.",
    limit: "The run was cut short here.",
    failed:
      trace.verdict.rejectedAt === undefined
        ? "The run ended without the expected text."
        : "This printed the line with the rejected text.",
    waiting: "The call never returned, because nothing more was typed.",
  };
  return say("symptom", site, texts[kind]);
}
