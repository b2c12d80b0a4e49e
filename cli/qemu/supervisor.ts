import type { Watch } from "../../emulator/core/memory/watches.js";
import { SECOND, type Step } from "../../emulator/core/types.js";
import type { LiveConsole, LiveRun } from "../../recorder/record.js";
import type { Future } from "../../replay/gdb/live-target.js";
import type { StopCondition } from "../../replay/stop-condition.js";
import type { Effects } from "./effects.js";
import type { Keyboard } from "./keyboard.js";

/** A kernel throws away what is typed before it has set up its serial port. One that prints has, and so has any by this time. */
const SET_UP_TIME = 2 * SECOND;
/** Each stop costs a checkpoint, so the recording goes on for this much, in which gdb's next few moves will fall. */
const AHEAD_WORK = 2_000_000;
const AHEAD_TIME = 0.02 * SECOND;
/** A machine that is asleep uses neither work nor time. */
const AHEAD_SLICES = 200;
const ALL: Step = Number.POSITIVE_INFINITY;

/** Says when the recording runs and when it is held, and how much of it the world has seen. */
export class Supervisor implements LiveConsole, Future {
  hasQuit = false;
  ended = false;
  /** Called once the recording is over and all of it has been seen. */
  onSeenToEnd: (() => void) | undefined;
  private live: LiveRun | undefined;
  /** The last step, once the recording is over. */
  private end: Step | undefined;
  /** The effects of the steps before this one may be seen. */
  private seen: Step;
  /** The recording is held once this holds. */
  private goal: () => boolean;
  private arrivals: (() => void)[] = [];
  private proceed = (): void => {};
  private committed: Step = -1;

  constructor(
    private readonly effects: Effects,
    private readonly keyboard: Keyboard | undefined,
    startsStopped: boolean,
    private readonly onStart: (run: LiveRun) => void,
  ) {
    this.seen = startsStopped ? 0 : ALL;
    this.goal = () => startsStopped;
  }

  get isRunningFreely(): boolean {
    return this.seen === ALL;
  }

  takeInput(): Uint8Array {
    const { machine, recording } = this.live as LiveRun;
    const isReady =
      !this.hasQuit && !machine.hasPendingInput && (recording.events.console.length > 0 || machine.now >= SET_UP_TIME);
    return isReady && this.keyboard ? this.keyboard.take() : new Uint8Array();
  }

  async supervise(run: LiveRun): Promise<void> {
    if (!this.live) {
      this.live = run;
      run.machine.listeners.add(this.effects.listenerOn(run.machine));
      this.onStart(run);
    }
    this.flush();
    while (!this.hasQuit && this.goal()) {
      await this.commit(run);
      const proceeding = new Promise<void>((resolve) => {
        this.proceed = resolve;
      });
      if (this.hasQuit || !this.goal()) break;
      this.arrive();
      await proceeding;
    }
    if (this.hasQuit) this.ended = this.goal();
  }

  readonly flush = (): void => {
    if (this.hasQuit) return;
    this.effects.release(this.seen);
    if (this.end === undefined || this.seen < this.end) return;
    // The step at which a run ends may be half done.
    this.effects.release(ALL);
    const { onSeenToEnd } = this;
    this.onSeenToEnd = undefined;
    onSeenToEnd?.();
  };

  /** Ends the run. Nothing more reaches the console or the disks, and whoever waits for the recording waits for ever. */
  quit(): void {
    this.flush();
    this.hasQuit = true;
    // A grader quits as soon as it sees the prompt, when the shell has yet to wait for input.
    this.goal = this.live && this.isRunningFreely ? this.hurryAhead() : () => true;
    this.proceed();
  }

  /** The recording is over, and its trace is whole. */
  finished(steps: Step): void {
    this.end = steps;
    this.flush();
    this.arrive();
  }

  /** Resolves when the trace holds all that has happened, and nothing more does. */
  async hold(): Promise<void> {
    await this.runUntil(() => true);
    if (this.isRunningFreely) this.seen = this.present;
  }

  runFreely(): void {
    this.reveal(ALL);
    this.runUntil(() => false);
  }

  reveal(step: Step): void {
    this.seen = Math.max(this.seen, step);
    this.flush();
  }

  async runToPoint({ breakpoints = [], watches = [] }: StopCondition, signal: AbortSignal): Promise<Step | undefined> {
    if (this.end !== undefined) return undefined;
    const { machine, recording } = this.live as LiveRun;
    let met: Step | undefined;
    const meet = (): boolean => {
      if (!recording.events.isAttached || met !== undefined) return false;
      met = this.seen = machine.step;
      machine.stop();
      return true;
    };
    const armed = watches.map((range): Watch => ({ ...range, hit: meet }));
    machine.setBreakpoints(breakpoints, meet);
    for (const watch of armed) machine.watches.add(watch);
    const disarm = (): void => {
      machine.setBreakpoints([], () => false);
      for (const watch of armed.splice(0)) machine.watches.remove(watch);
    };
    let isFarEnough: (() => boolean) | undefined;
    this.reveal(ALL);
    await this.runUntil(() => {
      if (met === undefined) return signal.aborted;
      if (!isFarEnough) disarm();
      isFarEnough ??= this.hurryAhead();
      return isFarEnough();
    });
    disarm();
    this.seen = met ?? this.present;
    return this.seen;
  }

  async runAhead(): Promise<boolean> {
    if (this.end !== undefined) return false;
    await this.runUntil(this.hurryAhead());
    return true;
  }

  private get present(): Step {
    return this.end ?? (this.live as LiveRun).machine.step;
  }

  /** A goal that lies a little way on. */
  private hurryAhead(): () => boolean {
    const { machine, pace } = this.live as LiveRun;
    const { work, now } = machine;
    let slices = 0;
    pace.isHurried = true;
    return () => machine.work >= work + AHEAD_WORK || machine.now >= now + AHEAD_TIME || ++slices > AHEAD_SLICES;
  }

  private runUntil(goal: () => boolean): Promise<void> {
    if (this.hasQuit) return new Promise(() => {});
    if (this.end !== undefined) return Promise.resolve();
    this.goal = goal;
    this.live?.pace.wake();
    this.proceed();
    return new Promise((resolve) => this.arrivals.push(resolve));
  }

  private arrive(): void {
    if (this.hasQuit) return;
    this.goal = () => true;
    if (this.live) this.live.pace.isHurried = false;
    for (const resolve of this.arrivals.splice(0)) resolve();
  }

  private async commit({ machine, recording, writer }: LiveRun): Promise<void> {
    if (this.committed === machine.step) return;
    this.committed = machine.step;
    // What has just been typed has to reach the devices first, as it does in a replay.
    machine.run(machine.step);
    await recording.checkpoint();
    await writer.idle();
  }
}
