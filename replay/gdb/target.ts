import { wrapped } from "../../arch/addresses.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import type { Hit, SearchOptions, StopCondition, StopReason, WatchRange } from "../stop-condition.js";
import type { Timeline } from "../timeline.js";
import { type AwaitedCall, callsInProgress, isInCall } from "./awaited-calls.js";
import { type Direction, lastStride, nextStride, type Stride } from "./single-step.js";
import { type ThreadId, Threads } from "./threads.js";

export type Stop = { thread: ThreadId } & (
  | { kind: "stepped" | "interrupted" }
  | { kind: "breakpoint"; address: VirtualAddress }
  | { kind: "watch"; on: WatchRange["on"]; address: VirtualAddress }
  | { kind: "end-of-history"; direction: Direction }
);

/** What gdb has inserted. */
export interface Points {
  breakpoints: ReadonlySet<VirtualAddress>;
  watches: readonly WatchRange[];
}

interface TakenStep extends Stride {
  direction: Direction;
  from: Step;
  fromPc: VirtualAddress;
  to: Step;
}

/** A recording, moved in the ways that gdb asks for. */
export class Target {
  readonly threads: Threads;
  private awaited = new Map<VirtualAddress, AwaitedCall>();
  private earlierBreakpoints: ReadonlySet<VirtualAddress> = new Set();
  private lastStep: TakenStep | undefined;
  /** Whether `lastStep` may be one that gdb took for itself, to get past a breakpoint. */
  private mayBeSteppingOver = false;

  constructor(readonly timeline: Timeline) {
    this.threads = new Threads(timeline);
  }

  /** The CPU that a user wants to see on arriving at the cursor. */
  get leadingCpu(): number {
    const { cpu, step, end, trace } = this.timeline;
    const failed = step === end ? trace.verdict.cpu : undefined;
    return failed !== undefined && this.threads.on(failed) > 0 ? failed : cpu;
  }

  /** gdb has shown the last stop to its user. */
  noteStopShown(): void {
    this.mayBeSteppingOver = false;
  }

  /** gdb has tried to change the guest. */
  noteRefusal(): void {}

  async step(thread: ThreadId, direction: Direction, { watches }: Points, signal: AbortSignal): Promise<Stop> {
    const { timeline, threads } = this;
    const forward = direction === "forward";
    const from = timeline.step;
    const cpu = threads.cpuOf(thread);
    const fromPc = timeline.view(cpu).pc;
    // Straight after a step, a step back undoes it, even if it left an interrupt handler.
    const undone = !forward && this.lastStep?.direction === "forward" && this.lastStep.to === from && this.lastStep;
    const stride =
      undone && undone.cpu === cpu
        ? undone
        : await (forward ? this.nextStride(cpu, signal) : lastStride(timeline, cpu, signal));
    this.lastStep = undefined;
    if (!stride) {
      timeline.seek(signal.aborted ? from : forward ? timeline.end : 0);
      return signal.aborted ? { kind: "interrupted", thread } : { kind: "end-of-history", thread, direction };
    }

    let hit: Hit | undefined;
    if (watches.length > 0) {
      timeline.seek(stride.step);
      const reason = await timeline.scan({ watches }, { limit: stride.step + 1 });
      if (reason.kind === "hit") hit = reason.hit;
    }
    timeline.seek(forward ? stride.step + 1 : stride.step);
    threads.move(thread, stride.cpu);
    this.lastStep = { ...stride, direction, from, fromPc, to: timeline.step };
    this.mayBeSteppingOver = !hit;
    return hit ? this.stopAt(hit) : { kind: "stepped", thread };
  }

  /**
   * Runs to a breakpoint, a watchpoint or the end of history. `thread` is the one that gdb is looking at. Every CPU runs
   * as it was recorded, but only the `resumed` threads can stop.
   */
  async run(
    thread: ThreadId,
    resumed: readonly ThreadId[],
    direction: Direction,
    points: Points,
    signal: AbortSignal,
    say: (text: string) => void,
  ): Promise<Stop> {
    const { timeline, threads } = this;
    const forward = direction === "forward";
    const start = timeline.step;
    const cpu = threads.cpuOf(thread);
    this.awaitCalls(thread, direction, points.breakpoints);
    const over = this.takeStepOver(direction, points.breakpoints);
    // That step may have passed over a handler or another CPU's turn, and hits in those count now.
    if (over) timeline.seek(over.from);
    const origin = timeline.step;
    const limit = forward ? timeline.end : 0;

    let lastPassed: Step = -1;
    let found = false;
    const counts = (hit: Hit): boolean => {
      if (hit.step === over?.step || (hit.kind === "breakpoint" && over?.attempts.includes(hit.step))) return false;
      if (!resumed.includes(threads.on(hit.cpu)) && !this.callEndedBy(hit)) return false;
      if (hit.kind === "watch") return true;
      if (hit.step === start && hit.cpu === cpu) return false;
      const call = forward ? undefined : this.awaited.get(hit.address);
      if (!call || isInCall(timeline, timeline.view(hit.cpu), call)) return true;
      lastPassed = Math.max(lastPassed, hit.step);
      return false;
    };
    const accept = (hit: Hit): boolean => {
      const result = counts(hit);
      found ||= result;
      return result;
    };
    let searched = start;
    const onProgress = (fraction: number): void => {
      const reached = Math.round(origin + fraction * (limit - origin));
      if (!found) searched = forward ? Math.max(reached, start) : Math.min(reached, start);
    };
    const condition: StopCondition = { ...points, accept };
    const options = { signal, onProgress };
    const reason = await (forward ? this.scan(condition, options) : timeline.runBackward(condition, options));

    if (reason.kind === "cancelled") timeline.seek(searched);
    if (lastPassed > timeline.step) {
      say("Passed over other calls of this function, to reach the one that was in progress.\n");
    }
    if (reason.kind === "hit") return this.stopAt(reason.hit);
    const leading = [threads.on(this.leadingCpu), thread].find((id) => resumed.includes(id)) ?? resumed[0];
    return reason.kind === "limit"
      ? { kind: "end-of-history", thread: leading, direction }
      : { kind: "interrupted", thread: leading };
  }

  protected nextStride(cpu: number, signal: AbortSignal): Promise<Stride | undefined> {
    return nextStride(this.timeline, cpu, signal);
  }

  protected scan(condition: StopCondition, options: SearchOptions): Promise<StopReason> {
    return this.timeline.scan(condition, options);
  }

  /** Where the user asked to go on from: gdb may have taken a step since, to get past a breakpoint. */
  protected get resumedFrom(): Step {
    return this.mayBeSteppingOver && this.lastStep ? this.lastStep.from : this.timeline.step;
  }

  private takeStepOver(direction: Direction, breakpoints: Points["breakpoints"]): TakenStep | undefined {
    const step = this.lastStep;
    this.lastStep = undefined;
    const follows = this.mayBeSteppingOver && step?.direction === direction && step.to === this.timeline.step;
    return follows && breakpoints.has(step.fromPc) ? step : undefined;
  }

  /** Only a breakpoint that is new can be gdb's own. */
  private awaitCalls(thread: ThreadId, direction: Direction, breakpoints: Points["breakpoints"]): void {
    const fresh = [...breakpoints].filter((address) => !this.earlierBreakpoints.has(address));
    this.earlierBreakpoints = new Set(breakpoints);
    this.awaited = new Map(
      [...this.awaited].filter(([address, call]) => breakpoints.has(address) && call.direction === direction),
    );
    if (fresh.length === 0) return;
    const calls = callsInProgress(this.timeline, this.threads.cpuOf(thread), thread, direction);
    for (const [address, call] of calls) if (fresh.includes(address)) this.awaited.set(address, call);
  }

  /** The call that gdb is waiting for, if this hit is in it. Its thread follows it, to whichever CPU. */
  private callEndedBy(hit: Hit): AwaitedCall | undefined {
    const call = hit.kind === "breakpoint" ? this.awaited.get(hit.address) : undefined;
    return call && isInCall(this.timeline, this.timeline.view(hit.cpu), call) ? call : undefined;
  }

  private stopAt(hit: Hit): Stop {
    const { threads } = this;
    if (hit.kind === "watch") {
      const address = Math.max(hit.range.address, wrapped(this.timeline.trace.arch, hit.access.virtual));
      return { kind: "watch", thread: threads.on(hit.cpu), on: hit.range.on, address };
    }
    const call = this.callEndedBy(hit);
    if (call) {
      threads.move(call.thread, hit.cpu);
      this.awaited.delete(hit.address);
      // The next `next` may well use the same address, for another call.
      this.earlierBreakpoints = new Set([...this.earlierBreakpoints].filter((address) => address !== hit.address));
    }
    return { kind: "breakpoint", thread: threads.on(hit.cpu), address: hit.address };
  }
}
