import { setImmediate } from "node:timers/promises";
import { hostTime } from "../base/host-time.js";
import type { Inspector } from "../emulator/core/inspector.js";
import type { Machine } from "../emulator/core/machine.js";
import type { MachineListener, Snapshot, StepObserver } from "../emulator/core/machine-types.js";
import type { Watch } from "../emulator/core/memory/watches.js";
import type { EarlyLoad } from "../emulator/core/perturber.js";
import { PAGE_SIZE, type Step, type VirtualAddress } from "../emulator/core/types.js";
import type { Cell } from "../recorder/format/schema.js";
import { RUN_NOTICE } from "../recorder/host/run-notice.js";
import { createMachine } from "../recorder/kernel/guest.js";
import { observeSteps } from "../recorder/logs/step-rows.js";
import type { WarmMachine } from "../recorder/record.js";
import type { Attachment } from "./attachment.js";
import { SnapshotCache } from "./snapshot-cache.js";
import type { Hit, Probes, SearchOptions, StopCondition, StopReason } from "./stop-condition.js";
import type { Trace } from "./trace.js";

/** On its way to a step, a seek leaves snapshots this far before it, so that the next small step back is short. */
const SNAPSHOT_DISTANCES = [4_000_000, 400_000, 30_000, 2000];
/** A backward search tries the nearest steps first, in stretches that grow by this factor. */
const FIRST_STRETCH = 2000;
const STRETCH_GROWTH = 14;
const FIRST_SLICE = 20_000;
const YIELD_INTERVAL_MS = 30;
/** A seek cannot be cancelled, so a forged trace must not make it endless. This is many times any true interval. */
export const MAX_SEEK_WORK = 4e9;
/** In fewer steps than this, looking for idle loops costs more than skipping them would save. */
const SEEK_SLICE = 2 ** 24;

class Cancelled extends Error {}

/** Lets a long search report progress and notice that it is cancelled. */
class Pacer {
  private last = hostTime();

  constructor(
    private readonly options: SearchOptions,
    private readonly from: Step,
    private readonly to: Step,
  ) {}

  async breathe(reached: Step): Promise<void> {
    if (hostTime() - this.last >= YIELD_INTERVAL_MS) {
      this.options.onProgress?.((reached - this.from) / (this.to - this.from));
      await setImmediate();
      this.last = hostTime();
    }
    if (this.options.signal?.aborted) throw new Cancelled();
  }
}

/**
 * The only way to move in time. Its cursor rests before a step: at step n, steps 0 to n - 1 have happened. One
 * operation runs at a time, and during a search the machine is wherever the search has got to.
 */
export class Timeline {
  private readonly machine: Machine;
  private readonly snapshots = new SnapshotCache();
  private isPlaced = false;

  /**
   * It starts at step 0; or at the end, when it is handed the machine that has just recorded this trace. With `atPowerOn` it
   * starts from the images alone, and owes nothing to a checkpoint until its first seek.
   */
  constructor(
    readonly trace: Trace,
    options: Partial<WarmMachine> & { translate?: boolean; atPowerOn?: boolean } = {},
  ) {
    RUN_NOTICE.publish({});
    this.machine =
      options.machine ?? trace.guard("its images", () => createMachine(trace.guest, trace.settings, options.translate));
    this.machine.findUserRoot = trace.kernel.findUserRoot;
    this.machine.inputs.length = 0;
    for (const input of trace.inputs) this.machine.inputs.push(input);
    for (const snapshot of options.snapshots ?? []) this.remember(snapshot);
    if (!options.atPowerOn) this.seek(options.machine ? this.end : 0);
  }

  get step(): Step {
    return this.machine.step;
  }

  get end(): Step {
    return this.trace.steps;
  }

  /** The CPU that takes the next step, or is in the midst of one. */
  get cpu(): number {
    return this.machine.cpu;
  }

  /** In the midst of a step, where its instruction began. */
  get instructionAddress(): VirtualAddress {
    return this.machine.instructionAddress;
  }

  /** If the step ends a read-modify-write that a perturbation has split, its first half. */
  get earlyLoad(): EarlyLoad | undefined {
    return this.machine.earlyLoad;
  }

  /** What all its running has cost, in the unit of `MAX_SEEK_WORK`. */
  get work(): number {
    return this.machine.work;
  }

  /** Takes in what a recording in progress has added. The cursor stays in place. */
  catchUp(): void {
    const { inputs } = this.machine;
    this.trace.catchUp();
    for (const input of this.trace.inputs.slice(inputs.length)) inputs.push(input);
  }

  snapshot(): Snapshot {
    return this.machine.snapshot();
  }

  /** A CPU at the cursor: by default, the one that takes the next step. */
  view(cpu?: number): Inspector {
    return this.machine.inspect(cpu);
  }

  /** Moves to a step, clamped to the trace. It costs at most one checkpoint interval. */
  seek(step: Step): void {
    const target = Math.min(Math.max(step, 0), this.end);
    this.restoreBefore(target);
    if (target - this.step < SEEK_SLICE) this.machine.expectBusyUntil(target);
    for (const distance of SNAPSHOT_DISTANCES) {
      if (target - this.step < 2 * distance) continue;
      this.runTo(target - distance);
      this.remember(this.machine.snapshot());
    }
    this.runTo(target);
  }

  /** Shows the steps from `from` up to `to` to an observer, which may also listen. The cursor ends at `to`, or where `stop` is called. */
  observe(from: Step, to: Step, observer: StepObserver & MachineListener): void {
    this.seek(from);
    this.machine.observe(observer);
    this.machine.listeners.add(observer);
    try {
      this.machine.run(Math.min(to, this.end));
    } finally {
      this.machine.listeners.delete(observer);
      this.machine.observe(undefined);
    }
  }

  /** The rows of `observeSteps` from the cursor up to `to`, where it ends. */
  stepRows(to: Step): Cell[][] {
    return observeSteps(this.machine, to, this.trace.kernel, this.trace.symbols);
  }

  /** Runs from the cursor towards `to` without yielding, for a caller that cannot wait. True if a probe stopped it. */
  probe(to: Step, { breakpoints, watches = [], resumes }: Probes): boolean {
    const { machine } = this;
    if (breakpoints) machine.setBreakpoints(breakpoints.addresses, breakpoints.stops);
    for (const watch of watches) machine.watches.add(watch);
    try {
      for (;;) {
        if (machine.run(to) !== "stopped") return false;
        if (!resumes?.()) return true;
      }
    } finally {
      for (const watch of watches) machine.watches.remove(watch);
      if (breakpoints) machine.setBreakpoints([], () => false);
    }
  }

  /** For an observer or a watch: ends the run once the step in progress is over. */
  stop(): void {
    this.machine.stop();
  }

  /**
   * Puts a listener on the machine until the result is detached. It hears all that is replayed, so meanwhile do not search,
   * and seek only to checkpoints, which replays nothing.
   */
  attach(listener: MachineListener): Attachment {
    const { machine } = this;
    const watches = new Set<Watch>();
    const unwatch = (watch: Watch): void => {
      if (watches.delete(watch)) machine.watches.remove(watch);
    };
    machine.listeners.add(listener);
    return {
      get watchCount() {
        return watches.size;
      },
      watch(watch) {
        if (machine.listeners.has(listener)) {
          watches.add(watch);
          machine.watches.add(watch);
        }
        return () => unwatch(watch);
      },
      breakAt: (addresses, hit) =>
        machine.setBreakpoints(addresses, () => {
          hit();
          return false;
        }),
      runTo: (step) => machine.run(step) === "stopped" || machine.step >= step,
      detach() {
        machine.listeners.delete(listener);
        machine.setBreakpoints([], () => false);
        watches.forEach(unwatch);
      },
    };
  }

  /** Whether the pages of a physical range were written in the interval that ends at a checkpoint. */
  wasWritten(interval: number, { address, length }: Pick<Watch, "address" | "length">): boolean {
    const offset = address - this.trace.arch.machines.ram.start;
    for (let page = Math.floor(offset / PAGE_SIZE); page * PAGE_SIZE < offset + length; page++) {
      if (this.trace.checkpoints.wasWritten(interval, page)) return true;
    }
    return false;
  }

  /**
   * Moves to the first hit, or to the limit. A breakpoint at the cursor does not count, and the cursor ends before a
   * breakpoint's step but after a watch's. Cancelling leaves the cursor in place.
   */
  runForward(stop: StopCondition, options: SearchOptions = {}): Promise<StopReason> {
    const start = this.step;
    const accept = (hit: Hit): boolean => (hit.kind === "watch" || hit.step > start) && (stop.accept?.(hit) ?? true);
    return this.scan({ ...stop, accept }, options);
  }

  /** As `runForward`, but a breakpoint at the cursor counts. With an `accept` that never does, it visits every hit. */
  scan(stop: StopCondition, options: SearchOptions = {}): Promise<StopReason> {
    const { checkpoints } = this.trace;
    const start = this.step;
    const limit = Math.max(Math.min(options.limit ?? this.end, this.end), start);
    const condition = { ...stop, breakpoints: [...(stop.breakpoints ?? [])] };
    const pacer = new Pacer(options, start, limit);
    return this.orStayPut(async () => {
      for (let from = start; from < limit; ) {
        const interval = checkpoints.indexAt(from) + 1;
        const to = Math.min(checkpoints.steps[interval], limit);
        if (this.mayHit(interval, condition)) {
          this.seek(from);
          const hit = await this.search(to, condition, true, () => pacer.breathe(this.step));
          if (hit) return { kind: "hit", hit };
        }
        from = to;
      }
      this.seek(limit);
      return { kind: "limit" };
    });
  }

  /** Moves to the step of the latest earlier hit, or to the limit. Cancelling leaves the cursor in place. */
  runBackward(stop: StopCondition, options: SearchOptions = {}): Promise<StopReason> {
    const { checkpoints } = this.trace;
    const start = this.step;
    const limit = Math.min(Math.max(options.limit ?? 0, 0), start);
    const condition = { ...stop, breakpoints: [...(stop.breakpoints ?? [])] };
    const pacer = new Pacer(options, start, limit);
    return this.orStayPut(async () => {
      for (let to = start, stretch = FIRST_STRETCH; to > limit; ) {
        const interval = checkpoints.indexAt(to - 1) + 1;
        let from = Math.max(checkpoints.steps[interval - 1], limit);
        if (this.mayHit(interval, condition)) {
          from = Math.max(from, to - stretch);
          stretch *= STRETCH_GROWTH;
          this.seek(from);
          const end = to;
          const hit = await this.search(end, condition, false, () => pacer.breathe(end));
          if (hit) {
            this.seek(hit.step);
            return { kind: "hit", hit };
          }
        }
        to = from;
      }
      this.seek(limit);
      return { kind: "limit" };
    });
  }

  private async orStayPut(move: () => Promise<StopReason>): Promise<StopReason> {
    const start = this.step;
    try {
      return await move();
    } catch (error) {
      // A failure may have left a step half done.
      this.isPlaced = false;
      this.seek(start);
      if (error instanceof Cancelled) return { kind: "cancelled" };
      throw error;
    }
  }

  private mayHit(interval: number, { breakpoints = [], watches = [] }: StopCondition): boolean {
    const { checkpoints } = this.trace;
    if ([...breakpoints].some((address) => checkpoints.mayHaveRun(interval, address))) return true;
    return watches.some(
      (range) => range.space === "virtual" || range.on !== "write" || this.wasWritten(interval, range),
    );
  }

  /** Runs from the cursor to `to`, and returns the first or the last hit that counts. */
  private async search(
    to: Step,
    stop: StopCondition,
    first: boolean,
    breathe: () => Promise<void>,
  ): Promise<Hit | undefined> {
    const { machine } = this;
    const accessed: Hit[] = [];
    let found: Hit | undefined;
    const consider = (hit: Hit): boolean => {
      if ((first && found) || !(stop.accept?.(hit) ?? true)) return false;
      found = hit;
      return first;
    };
    const watches = (stop.watches ?? []).map(
      (range): Watch => ({
        ...range,
        hit(access) {
          const start = range.space === "virtual" ? access.virtual : access.physical;
          const skipped = Math.max(range.address - start, 0);
          const length = Math.min(range.address + range.length, start + access.length) - start - skipped;
          const before = machine.inspect().readPhysical(access.physical + skipped, length);
          accessed.push({
            kind: "watch",
            step: machine.step,
            cpu: machine.cpu,
            pc: machine.instructionAddress,
            range,
            access,
            before,
          });
          machine.stop();
        },
      }),
    );
    machine.setBreakpoints(stop.breakpoints ?? [], () =>
      consider({ kind: "breakpoint", step: machine.step, cpu: machine.cpu, address: machine.inspect().pc }),
    );
    for (const watch of watches) machine.watches.add(watch);
    try {
      for (let slice = FIRST_SLICE; machine.step < to && !(first && found); ) {
        const began = hostTime();
        const sliceEnd = Math.min(to, machine.step + slice);
        while (machine.step < sliceEnd && !(first && found)) {
          this.advance(sliceEnd);
          for (const hit of accessed.splice(0)) consider(hit);
        }
        slice = hostTime() - began < YIELD_INTERVAL_MS / 4 ? slice * 2 : Math.max(slice / 2, FIRST_SLICE);
        await breathe();
      }
    } finally {
      for (const watch of watches) machine.watches.remove(watch);
      machine.setBreakpoints([], () => false);
    }
    return found;
  }

  /** Puts the machine at the latest state known that is not after `target`. */
  private restoreBefore(target: Step): void {
    const { checkpoints } = this.trace;
    const index = checkpoints.indexAt(target);
    const known = this.snapshots.latest(checkpoints.steps[index], target);
    const best = known?.state.step ?? checkpoints.steps[index];
    if (this.isPlaced && this.step <= target && this.step >= best) return;
    const snapshot = known ?? checkpoints.snapshot(index);
    this.isPlaced = false;
    this.trace.guard(`the checkpoint at step ${best}`, () => this.machine.restore(snapshot));
    this.isPlaced = true;
    this.remember(snapshot);
  }

  private remember(snapshot: Snapshot): void {
    this.snapshots.add(snapshot, this.machine.memory.pagesWritten);
  }

  private runTo(step: Step): void {
    const mostWork = this.machine.work + MAX_SEEK_WORK;
    while (this.step < step) {
      this.advance(Math.min(step, this.step + SEEK_SLICE));
      if (this.machine.work <= mostWork) continue;
      this.trace.guard("its run", () => {
        throw new Error("its checkpoints are further apart than a recording leaves them");
      });
    }
  }

  private advance(step: Step): void {
    const result = this.machine.run(step);
    if (this.step < step && result !== "stopped") {
      this.trace.guard("its run", () => {
        throw new Error(`the replay ends at step ${this.step}, before the recording did`);
      });
    }
  }
}
