/** Running in either direction until one of the user's breakpoints, or a goal of the command's own. */

import type { Inspector } from "../../emulator/core/inspector.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { ExpressionError, evaluateCondition } from "../expressions/index.js";
import type { Hit } from "../stop-condition.js";
import { type Breakpoint, type Direction, type Report, type Trigger, titleOf } from "./breakpoint.js";
import type { Context } from "./command.js";
import { visibleFrames } from "./cursor.js";
import { printStop } from "./describe.js";
import { Cancelled } from "./errors.js";
import { sessionScope } from "./scope.js";

/** Enough for the inlined calls at one address, and the caller that gives their entry values. */
const CONDITION_FRAMES = 8;

export interface Goal {
  addresses: Iterable<VirtualAddress>;
  isReached(view: Inspector): boolean;
}

export interface SearchRequest {
  direction: Direction;
  /** Going forward, it may be reached without moving. */
  goal?: Goal | undefined;
  limit?: Step | undefined;
  /** The user's breakpoints count only on a CPU for which this holds. */
  within?: ((view: Inspector) => boolean) | undefined;
}

export interface Interruption {
  kind: "interrupted";
  cpu: number | undefined;
  reports: Report[];
}

export type SearchResult = { kind: "goal"; cpu: number } | { kind: "limit" } | Interruption;

interface Armed {
  breakpoint: Breakpoint;
  trigger: Trigger;
}

export function interruption(message: string, cpu?: number): Interruption {
  return { kind: "interrupted", cpu, reports: [{ lines: [message] }] };
}

export function endOfHistory(direction: Direction): Interruption {
  return interruption(`Reached the ${direction === "forward" ? "end" : "start"} of the recording.`);
}

/** Whether a breakpoint's process, program and condition allow a stop. A condition that fails gives its error. */
function verdictOf(context: Context, breakpoint: Breakpoint, cpu: number): boolean | string {
  const { timeline, trace } = context;
  const { pid, program, condition, locations } = breakpoint;
  const view = timeline.view(cpu);
  if (pid !== undefined && trace.kernel.currentPid(view) !== pid) return false;
  if (program !== undefined && trace.symbols.programIn(view, view.userRoot, program)?.name !== program) return false;
  if (!condition) return true;
  const entered = locations.find(({ address }) => address === view.pc)?.entered;
  const scope =
    breakpoint.conditionScope?.(cpu) ??
    sessionScope(context, view, visibleFrames(timeline, cpu, entered, CONDITION_FRAMES), 0);
  try {
    return evaluateCondition(condition, scope);
  } catch (error) {
    if (!(error instanceof ExpressionError)) throw error;
    return `Error in testing the condition of ${titleOf(breakpoint).toLowerCase()}: ${error.message}`;
  }
}

function count({ breakpoints }: Context, breakpoint: Breakpoint, report: Report, verdict: true | string): Report {
  breakpoint.hits++;
  if (breakpoint.temporary) breakpoints.delete(breakpoint);
  return verdict === true ? report : { ...report, lines: [verdict, ...report.lines] };
}

/** The reports of the recorded events at the timeline's step. */
function reportEvents(context: Context, armed: Armed[], within: SearchRequest["within"]): Interruption | undefined {
  const found: Interruption = { kind: "interrupted", cpu: undefined, reports: [] };
  for (const { breakpoint, trigger } of armed) {
    const { event } = trigger;
    if (event?.step !== context.timeline.step) continue;
    if (event.expires) context.breakpoints.delete(breakpoint);
    const counts = within?.(context.timeline.view(event.cpu)) ?? true;
    const verdict = event.expires || (counts && verdictOf(context, breakpoint, event.cpu));
    if (!verdict) continue;
    found.cpu = event.cpu;
    found.reports.push(count(context, breakpoint, event.report(), verdict));
  }
  return found.reports.length > 0 ? found : undefined;
}

/** Leaves the timeline where it stopped. A breakpoint at the cursor's own step does not count. */
export async function search(context: Context, request: SearchRequest): Promise<SearchResult> {
  const { timeline, signal } = context;
  const { direction, goal, within } = request;
  const isForward = direction === "forward";
  const origin = context.cursor.position.step;
  const limit = Math.min(Math.max(request.limit ?? (isForward ? timeline.end : 0), 0), timeline.end);
  const goals = new Set(goal?.addresses);
  const onProgress = (): void =>
    context.onProgress?.(`Searching ${direction}: at step ${timeline.step} of ${timeline.end}`);
  for (let passed = origin; ; ) {
    const armed = context.breakpoints.all
      .filter(({ enabled }) => enabled)
      .map((breakpoint) => ({ breakpoint, trigger: breakpoint.arm(direction, breakpoint, limit) }));
    const nearest = (isForward ? Math.min : Math.max)(
      limit,
      ...armed.map(({ trigger }) => trigger.event?.step ?? limit),
    );
    let accepted: (Armed & { verdict: true | string })[] = [];
    const accept = (hit: Hit): boolean => {
      const view = timeline.view(hit.cpu);
      const isFresh = hit.kind === "watch" || hit.step !== passed;
      const stopping = (isFresh && (within?.(view) ?? true) ? armed : []).flatMap((one) => {
        const verdict = one.trigger.accepts?.(hit) && verdictOf(context, one.breakpoint, hit.cpu);
        return verdict ? [{ ...one, verdict }] : [];
      });
      const isGoal = hit.kind === "breakpoint" && goals.has(hit.address) && goal?.isReached(view);
      if (stopping.length === 0 && !isGoal) return false;
      accepted = stopping;
      return true;
    };
    const stop = {
      breakpoints: [...goals, ...armed.flatMap(({ trigger }) => trigger.addresses ?? [])],
      watches: armed.flatMap(({ trigger }) => trigger.watches ?? []),
      accept,
    };
    const options = { limit: nearest, signal, onProgress };
    const reason = await (isForward ? timeline.scan(stop, options) : timeline.runBackward(stop, options));
    if (reason.kind === "cancelled" || signal?.aborted) throw new Cancelled();
    const atEvent = reportEvents(context, armed, within);
    if (reason.kind === "limit") {
      if (atEvent) return isForward ? withBreakpointsHere(context, atEvent) : atEvent;
      if (nearest === limit) return { kind: "limit" };
      continue;
    }
    const { hit } = reason;
    const reports = accepted.flatMap(({ breakpoint, trigger, verdict }) => {
      const report = trigger.report?.(hit);
      return report ? [count(context, breakpoint, report, verdict)] : [];
    });
    reports.push(...(atEvent?.reports ?? []));
    const stopped: Interruption = { kind: "interrupted", cpu: hit.cpu, reports };
    if (reports.length > 0) return isForward && hit.kind === "watch" ? withBreakpointsHere(context, stopped) : stopped;
    const view = timeline.view(hit.cpu);
    if (hit.kind === "breakpoint" && goals.has(hit.address) && goal?.isReached(view))
      return { kind: "goal", cpu: hit.cpu };
    if (hit.kind === "breakpoint") passed = hit.step;
  }
}

/** The breakpoints on the instruction at which a step has ended. */
export function reportsHere(context: Context, cpu: number): Interruption | undefined {
  const { timeline, cursor, breakpoints } = context;
  if (timeline.step === cursor.position.step) return undefined;
  const hit: Hit = { kind: "breakpoint", step: timeline.step, cpu, address: timeline.view(cpu).pc };
  const reports = breakpoints.all.flatMap((breakpoint) => {
    const trigger =
      breakpoint.enabled && breakpoint.kind === "breakpoint"
        ? breakpoint.arm("forward", breakpoint, timeline.step)
        : undefined;
    const verdict = trigger?.accepts?.(hit) && verdictOf(context, breakpoint, cpu);
    const report = verdict && trigger?.report?.(hit);
    return report ? [count(context, breakpoint, report, verdict)] : [];
  });
  return reports.length > 0 ? { kind: "interrupted", cpu, reports } : undefined;
}

/** The next search will pass over a breakpoint at this step, so it is reported with whatever else stopped here. */
function withBreakpointsHere(context: Context, stopped: Interruption): Interruption {
  const here = stopped.cpu === context.timeline.cpu ? reportsHere(context, stopped.cpu) : undefined;
  return { ...stopped, reports: [...stopped.reports, ...(here?.reports ?? [])] };
}

/** Brings the cursor to an interruption, and says what it was. */
export function printInterruption(context: Context, { cpu, reports }: Interruption): void {
  context.cursor.follow(cpu, reports.find(({ entered }) => entered)?.entered);
  const headings = reports.flatMap(({ heading }) => heading ?? []);
  for (const line of reports.flatMap(({ lines }) => lines)) context.print(line);
  printStop(context, headings.join(""));
}
