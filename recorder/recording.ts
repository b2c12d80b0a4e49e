import type { Machine } from "../emulator/core/machine.js";
import type { Snapshot } from "../emulator/core/machine-types.js";
import type { Step } from "../emulator/core/types.js";
import { joinContents, listChanges, packCheckpoint } from "./format/checkpoint-format.js";
import { type Cell, MAX_CHECKPOINTS } from "./format/schema.js";
import type { KernelView } from "./kernel/kernel-view.js";
import type { Symbols } from "./kernel/symbols.js";
import { EventLog } from "./logs/event-log.js";
import { RowBuffer } from "./logs/row-buffer.js";
import { observeSteps } from "./logs/step-rows.js";
import type { WriterQueue } from "./writer/writer-queue.js";

/** Checkpoints are this much work apart: little in a short run, where seeks should be instant, and more in a long one. */
const MIN_CHECKPOINT_WORK = 10_000_000;
const MAX_CHECKPOINT_WORK = 17_000_000;
const CHECKPOINT_GROWTH = 28;
/** What a seek has to translate and load first brings the next one forward by at most this share. */
const MAX_WARM_UP_SHARE = 0.85;
/** In a run of many minutes the distance doubles after each so many, up to a point. */
const CHECKPOINTS_PER_DOUBLING = 5000;
const MAX_DOUBLINGS = 6;
const BATCH_CELLS = 60_000;
const PAGES_PER_BATCH = 1024;

export const FAULT_WINDOW = 100;
export const END_WINDOW = 1000;
export const MAX_FAULT_WINDOWS = 1000;
const SNAPSHOTS_BEFORE_END = [5_000_000, 2_000_000, 400_000, 60_000, 15_000, END_WINDOW];
const STEPS_PER_BATCH = 10_000;
/** Each pass can reveal tables that only the tables found in the one before point to. */
const MAX_TABLE_PASSES = 3;
/** In such a pass, the rows of this much work are sent at a time, and all other events are dropped. */
const TABLE_PASS_SLICE_WORK = 1_000_000;

export interface StepRange {
  from: Step;
  /** The first step after it. */
  to: Step;
}

/** The part of a recording that fills the file: events, checkpoints and stored instructions. */
export class Recording {
  readonly events: EventLog;
  /** Once it has finished, states from near the end, where an analysis will look first. */
  readonly lastSnapshots: Snapshot[] = [];
  private readonly start: Snapshot;
  /** The last two checkpoints, from which the instructions before a fault are replayed. */
  private recent: Snapshot[] = [];
  private checkpoints = 0;
  private checkpointInterval = 0;
  private checkpointDue = 0;
  private inputsWritten = 0;
  private faultWindows = 0;
  private instructionsDone: Step = 0;

  constructor(
    private readonly machine: Machine,
    private readonly kernel: KernelView,
    readonly symbols: Symbols,
    private readonly writer: WriterQueue,
    private readonly instructions: StepRange | undefined,
    private readonly format: number,
  ) {
    this.start = machine.snapshot();
    this.events = new EventLog(machine, kernel, symbols, new Set(), format);
    this.events.attach();
  }

  /** Whether there is room only for the checkpoint at the end. */
  get isFull(): boolean {
    return this.checkpoints >= MAX_CHECKPOINTS - 1;
  }

  get wantsCheckpoint(): boolean {
    // Stored instructions are made at checkpoints, and the limit on the trace's size has to see them as they come.
    const stored =
      this.instructions &&
      Math.min(this.machine.step, this.instructions.to) - Math.max(this.instructionsDone, this.instructions.from);
    const warmUp = Math.min(this.machine.warmUpWork, MAX_WARM_UP_SHARE * this.checkpointInterval);
    return this.machine.work + warmUp >= this.checkpointDue || (stored ?? 0) > 50 * STEPS_PER_BATCH;
  }

  sendRowsIfMany(): void {
    if (this.events.rows.cells >= BATCH_CELLS) this.sendRows();
  }

  setMeta(values: Record<string, Cell | undefined>): void {
    const meta = Object.entries(values).flatMap(([key, value]) => (value === undefined ? [] : [key, value]));
    this.writer.sendRows("meta", meta);
  }

  /** Runs an experiment on the machine with nobody listening, and then puts the machine back as it was. */
  readonly aside = <T>(experiment: () => T): T => {
    const { machine } = this;
    const [present, inputs] = [machine.snapshot(), machine.inputs.length];
    const resume = this.stopListening();
    try {
      return experiment();
    } finally {
      machine.inputs.length = inputs;
      resume(present);
    }
  };

  private stopListening(): (present: Snapshot) => void {
    const { machine, events } = this;
    const listeners = [...machine.listeners];
    const wasAttached = events.isAttached;
    if (wasAttached) events.detach();
    machine.listeners.clear();
    return (present) => {
      machine.listeners.clear();
      machine.restore(present);
      if (wasAttached) events.attach();
      for (const listener of listeners) machine.listeners.add(listener);
    };
  }

  /** Makes everything up to the present step a whole trace. */
  async checkpoint(): Promise<void> {
    const unfinished = new RowBuffer();
    this.events.flush(unfinished);
    this.sendRows();
    this.writer.send({ kind: "rows", batch: unfinished.take(), final: false });
    const snapshot = this.saveState();
    await this.storeInstructions(snapshot, false);
    this.writer.send({ kind: "commit" });
    this.recent = [...this.recent.slice(-1), snapshot];
    const { work } = this.machine;
    const interval = Math.min(Math.max(work / CHECKPOINT_GROWTH, MIN_CHECKPOINT_WORK), MAX_CHECKPOINT_WORK);
    const doublings = Math.min(Math.floor(++this.checkpoints / CHECKPOINTS_PER_DOUBLING), MAX_DOUBLINGS);
    this.checkpointInterval = interval * 2 ** doublings;
    this.checkpointDue = work + this.checkpointInterval;
  }

  /**
   * Completes the trace, and returns once all of it can be read but the last stored instructions. An analysis does without
   * those, so they are left for the next commit.
   */
  async finish(ending: Record<string, Cell | undefined>): Promise<void> {
    const { machine, events, writer } = this;
    if (events.console.length === 0) {
      const screen = machine.screenText;
      for (const byte of Buffer.from(screen && `${screen}\n`))
        events.console.add(byte, Math.max(machine.step - 1, 0), null);
    }
    events.finish();
    this.sendRows();
    const end = this.saveState();
    await this.sendEndState(end);
    const pinned = new Set<number>();
    for (let pass = 0, log = events; pass < MAX_TABLE_PASSES && log.pageTables.missed.size > 0; pass++) {
      for (const page of log.pageTables.missed) pinned.add(page);
      log = await this.repeatPageTables(pinned, end.state.step);
    }
    this.setMeta(ending);
    writer.send({ kind: "digest" });
    writer.send({ kind: "commit" });
    const committed = writer.mark();
    await this.storeInstructions(end, true);
    await committed();
  }

  private async sendEndState({ state, pages }: Snapshot): Promise<void> {
    const { writer } = this;
    const { list, full } = listChanges(pages, []);
    writer.send({ kind: "end-state", state, list });
    for (let at = 0; at < full.length; at += PAGES_PER_BATCH) {
      const contents = joinContents(full.slice(at, at + PAGES_PER_BATCH), (bytes) => writer.allocate(bytes));
      writer.send({ kind: "end-pages", contents });
      await writer.ready();
    }
  }

  private sendRows(): void {
    this.writer.send({ kind: "rows", batch: this.events.rows.take(), final: true });
  }

  private saveState(): Snapshot {
    const { machine, writer } = this;
    const snapshot = machine.snapshot();
    const previous = this.recent.at(-1);
    // A run can end at the step of its last checkpoint, whose list of changes this one must not replace.
    if (previous?.state.step !== machine.step) {
      const checkpoint = packCheckpoint(snapshot, previous, machine.takeCoverage(), (bytes) => writer.allocate(bytes));
      writer.send({ kind: "checkpoint", checkpoint });
    }
    const inputs = machine.inputs
      .slice(this.inputsWritten)
      .flatMap(({ step, device, bytes }) => [++this.inputsWritten, step, device, bytes]);
    writer.sendRows("inputs", inputs);
    this.setMeta({ steps: machine.step });
    return snapshot;
  }

  /** The stretches to store that end by `now`, in order. They may overlap. */
  private windows(now: Step, isEnd: boolean): StepRange[] {
    const faults = this.events.faults.splice(0).slice(0, MAX_FAULT_WINDOWS - this.faultWindows);
    this.faultWindows += faults.length;
    const windows = faults.map((step) => ({ from: step + 1 - FAULT_WINDOW, to: step + 1 }));
    if (isEnd) windows.push({ from: now - END_WINDOW, to: now });
    if (this.instructions) {
      windows.push({
        from: Math.max(this.instructions.from, this.instructionsDone),
        to: Math.min(this.instructions.to, now),
      });
    }
    this.instructionsDone = now;
    return windows.filter(({ from, to }) => from < to).sort((a, b) => a.from - b.from);
  }

  /** Goes back, replays the windows with nobody listening, and returns to the present. */
  private async storeInstructions(present: Snapshot, isEnd: boolean): Promise<void> {
    const { machine } = this;
    const windows = this.windows(present.state.step, isEnd);
    if (windows.length === 0 || this.recent.length === 0) return;
    const resume = this.stopListening();
    const earlier = this.recent.findLast(({ state }) => state.step <= windows[0].from) ?? this.recent[0];
    machine.restore(earlier);
    const stops = isEnd ? SNAPSHOTS_BEFORE_END.map((distance) => present.state.step - distance) : [];
    if (isEnd) this.lastSnapshots.push(this.start, ...this.recent, present);
    for (const { from, to } of windows) {
      for (; stops[0] <= from; stops.shift()) {
        if (stops[0] <= machine.step) continue;
        machine.run(stops[0]);
        this.lastSnapshots.push(machine.snapshot());
      }
      machine.run(from);
      while (machine.step < to && !machine.ending) {
        const rows = new RowBuffer();
        const end = Math.min(to, machine.step + STEPS_PER_BATCH);
        for (const row of observeSteps(machine, end, this.kernel, this.symbols)) rows.add("instructions", row);
        this.writer.send({ kind: "rows", batch: rows.take(), final: false });
        await this.writer.ready();
      }
    }
    resume(present);
  }

  private async repeatPageTables(pinned: ReadonlySet<number>, end: Step): Promise<EventLog> {
    const { machine, writer } = this;
    const events = new EventLog(machine, this.kernel, this.symbols, pinned, this.format);
    const send = (): void => writer.send({ kind: "rows", batch: events.rows.take("pte_writes"), final: true });
    writer.send({ kind: "clear", table: "pte_writes" });
    machine.listeners.clear();
    machine.restore(this.start);
    events.attach();
    while (machine.step < end && machine.run(end, undefined, machine.work + TABLE_PASS_SLICE_WORK) === "reached") {
      events.flush(new RowBuffer());
      events.faults.length = 0;
      send();
      await writer.ready();
    }
    events.finish();
    send();
    return events;
  }
}
