import type { Step } from "../../emulator/core/types.js";
import { trapAt } from "../open-traps.js";
import type { SearchOptions, StopCondition, StopReason } from "../stop-condition.js";
import type { Timeline } from "../timeline.js";
import type { Direction, Stride } from "./single-step.js";
import { type Points, type Stop, Target } from "./target.js";
import type { ThreadId } from "./threads.js";

/** The part of a run that is still to be recorded. When a promise resolves, the trace holds all that there is. */
export interface Future {
  /**
   * Lets the guest run in the open, until a little after it has met a point, or until `signal`. Gives a step before which
   * there is no hit, or undefined if the run was over already.
   */
  runToPoint(points: StopCondition, signal: AbortSignal): Promise<Step | undefined>;
  /** Records a little more, unseen. False if the run was over already. */
  runAhead(): Promise<boolean>;
  /** The user has got as far as this step, so the guest's console and disks should too. */
  reveal(step: Step): void;
}

/** How often a step asks for more, to see its CPU take a turn or a handler return. */
const MAX_EXTENSIONS = 12;

/** A recording in progress. Behind its end it is any other recording, and going forward from there makes it longer. */
export class LiveTarget extends Target {
  /** Whether the last move was a `continue` that was interrupted. Undefined before the first. */
  wasCutOff: boolean | undefined;
  private hasRun = false;
  private refusedAt: Step | undefined;

  constructor(
    timeline: Timeline,
    private readonly future: Future,
    private readonly onRefusal: () => void,
  ) {
    super(timeline);
  }

  /** gdb tries one assignment in several ways. */
  override noteRefusal(): void {
    if (this.refusedAt !== this.timeline.step) this.onRefusal();
    this.refusedAt = this.timeline.step;
  }

  override async step(thread: ThreadId, direction: Direction, points: Points, signal: AbortSignal): Promise<Stop> {
    const stop = await super.step(thread, direction, points, signal);
    this.wasCutOff = false;
    this.future.reveal(this.timeline.step);
    return stop;
  }

  override async run(...request: Parameters<Target["run"]>): Promise<Stop> {
    const [thread, , direction, { breakpoints }, signal] = request;
    const { timeline } = this;
    const isFirst = !this.hasRun && direction === "forward" && this.resumedFrom === 0;
    this.hasRun = true;
    if (isFirst) {
      // QEMU starts in firmware, so a course's first breakpoint is often on the instruction at which we start.
      const { step } = timeline;
      timeline.seek(0);
      const { pc } = timeline.view(this.threads.cpuOf(thread));
      if (breakpoints.has(pc)) return { kind: "breakpoint", thread, address: pc };
      timeline.seek(step);
    }
    const stop = await super.run(...request);
    this.wasCutOff = signal.aborted && direction === "forward";
    this.future.reveal(timeline.step);
    return stop.kind === "end-of-history" && this.wasCutOff ? { kind: "interrupted", thread: stop.thread } : stop;
  }

  protected override async scan(condition: StopCondition, options: SearchOptions): Promise<StopReason> {
    const { timeline } = this;
    const signal = options.signal as AbortSignal;
    let reason = await super.scan(condition, options);
    while (reason.kind === "limit" && !signal.aborted) {
      const clear = await this.future.runToPoint(condition, signal);
      if (clear === undefined) break;
      timeline.catchUp();
      timeline.seek(clear);
      reason = await super.scan(condition, { signal });
      // What the guest has done in the open is not taken back.
      if (reason.kind === "cancelled") return { kind: "limit" };
    }
    return reason;
  }

  protected override async nextStride(cpu: number, signal: AbortSignal): Promise<Stride | undefined> {
    const { timeline } = this;
    const from = timeline.step;
    for (let extensions = 0; ; extensions++) {
      const stride = await super.nextStride(cpu, signal);
      const trap = trapAt(timeline.trace, stride?.step);
      const isSettled = stride !== undefined && (trap === undefined || trap.source === "software");
      if (isSettled || signal.aborted || extensions === MAX_EXTENSIONS || !(await this.future.runAhead()))
        return stride;
      timeline.catchUp();
      timeline.seek(from);
    }
  }
}
