/** The one replay that feeds the model. It starts where the first program does, so booting costs it nothing. */

import { setImmediate } from "node:timers/promises";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { MachineListener } from "../../emulator/core/machine-types.js";
import type { Watch } from "../../emulator/core/memory/watches.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import type { Attachment } from "../../replay/attachment.js";
import type { Timeline } from "../../replay/timeline.js";
import type { Inquiry } from "../detector.js";
import { EntryWrites } from "./entry-writes.js";
import { type FreePool, findFreePool, type PoolChange } from "./free-pool.js";
import type { KernelMemory } from "./kernel-memory.js";
import { Ownership } from "./ownership.js";
import type { Act, Space } from "./records.js";
import { Visits } from "./visits.js";

const ACTIVITY = "following page frames";
const SLICE_STEPS = 2_000_000;
const YIELD_INTERVAL_MS = 30;
/** A hang repeats itself, so this much of it shows as much as all of it. */
const HANG_STEPS = 5_000_000;

export class FramePass {
  readonly timeline: Timeline;
  readonly attachment: Attachment;
  readonly model: Ownership;
  readonly pool: FreePool | undefined;
  readonly visits: Visits;
  /** The entry points of the functions that have been seen to take a frame from the pool, and to give one to it. */
  readonly takers = new Set<VirtualAddress | undefined>();
  readonly givers = new Set<VirtualAddress | undefined>();
  /** Set when the model can no longer be believed, which ends the pass. */
  isLost = false;

  private readonly end: Step;
  private readonly writes: EntryWrites;
  /** The last step of each process that was killed, the latest first. */
  private readonly deaths: { pid: number | null; step: Step }[];
  private readonly poolStores = new Set<VirtualAddress>();
  /** By CPU. */
  private readonly lastStores: (Act | undefined)[] = [];
  private store: { act: Act; change: () => PoolChange } | undefined;
  private unwatchEmptyPool: (() => void) | undefined;
  private lastYield = performance.now();

  constructor(
    readonly inquiry: Inquiry,
    readonly memory: KernelMemory,
    readonly start: Step,
  ) {
    const { timeline, trace } = inquiry;
    const { outcome, lastProgress = trace.steps } = trace.verdict;
    this.end = outcome === "hang" ? Math.min(Math.max(lastProgress, start) + HANG_STEPS, trace.steps) : trace.steps;
    timeline.seek(start);
    this.timeline = timeline;
    this.pool = findFreePool(timeline.view(), memory, trace.kernel.layout?.freeFrames);
    this.model = new Ownership(trace.arch, memory, this.pool?.frames() ?? []);
    this.visits = new Visits(this.model, trace.kernel, trace.arch.traps);
    this.deaths = inquiry.failures
      .filter(({ kind }) => kind === "kill")
      .map(({ pid, step }) => ({ pid, step: trace.processAt(pid ?? 0, step)?.last_step ?? trace.steps }))
      .sort((a, b) => b.step - a.step);
    this.writes = new EntryWrites(trace, memory);
    this.writes.offerUpTo(start);
    this.catchUp(start);
    this.attachment = timeline.attach(this.listener());
  }

  /** What the step in progress is doing, for a watch or a breakpoint. */
  actNow(pc = this.timeline.instructionAddress): Act {
    const { step, trace } = this.timeline;
    const view = this.timeline.view();
    return { step, cpu: view.cpu, pc, visit: this.visits.of(trace.kernel.currentPid(view)) };
  }

  /** Every CPU. */
  views(): Inspector[] {
    return Array.from({ length: this.inquiry.trace.settings.cpus }, (_, cpu) => this.timeline.view(cpu));
  }

  /** How many CPUs are running a process. */
  busyCpus(): number {
    return this.views().filter((view) => this.inquiry.trace.kernel.currentRecord(view)).length;
  }

  /** Whether a process has an address space. Where the processes cannot be read, any may. */
  isHeld({ root }: Space): boolean {
    const { kernel } = this.inquiry.trace;
    if (!kernel.layout?.processes || !kernel.layout.fields.directory) return true;
    return kernel.processes(this.timeline.view()).some(({ directory }) => directory === this.memory.pointerTo(root));
  }

  /** Brings the model's page tables up to a step. Every event does so first, so a store needs no stop of its own. */
  catchUp(step: Step): void {
    for (let write = this.writes.takeBefore(step); write; write = this.writes.takeBefore(step)) {
      this.bury(write.step);
      this.model.write(write, { step: write.step, cpu: write.cpu, pc: write.pc, visit: this.visits.of(write.pid) });
    }
    this.bury(step);
  }

  /** Ends the faults of the processes that have died by a step, before their address spaces are taken apart. */
  private bury(step: Step): void {
    const { deaths } = this;
    while (deaths.length > 0 && deaths[deaths.length - 1].step < step) this.visits.abandonFaults(deaths.pop()?.pid);
  }

  async run(): Promise<void> {
    const { checkpoints } = this.inquiry.trace;
    const standing = this.watchPool();
    try {
      for (let from = this.start, index = checkpoints.indexAt(from) + 1; index < checkpoints.steps.length; index++) {
        if (from >= this.end) break;
        const to = Math.min(checkpoints.steps[index], this.end);
        const hasWrites = this.writes.offerUpTo(to);
        if (hasWrites || this.attachment.watchCount > standing || this.isEventful(index, from, to))
          await this.replay(from, to);
        if (this.isLost) return;
        from = to;
      }
    } finally {
      this.attachment.detach();
    }
    this.finish();
  }

  private isEventful(interval: number, from: Step, to: Step): boolean {
    const { trace } = this.inquiry;
    const { pool } = this;
    // With no switch in an interval, the CPUs run the processes that they ran at the end of the last one replayed.
    if (this.busyCpus() > 0 && pool?.tops.some((top) => this.timeline.wasWritten(interval, top))) return true;
    const crossing = `SELECT 1 FROM traps WHERE step >= @from AND step < @to AND source != 'external'
      UNION ALL SELECT 1 FROM switches WHERE step >= @from AND step < @to LIMIT 1`;
    return trace.get(crossing, { from, to }) !== undefined;
  }

  private async replay(from: Step, to: Step): Promise<void> {
    const { timeline, inquiry } = this;
    timeline.seek(from);
    while (timeline.step < to && !this.isLost) {
      const sliceEnd = Math.min(to, timeline.step + SLICE_STEPS);
      while (timeline.step < sliceEnd && !this.isLost) {
        const goesOn = this.attachment.runTo(sliceEnd);
        this.completeStore();
        if (!goesOn) this.isLost = true;
      }
      if (performance.now() - this.lastYield >= YIELD_INTERVAL_MS) {
        inquiry.searching(ACTIVITY).onProgress?.(timeline.step / inquiry.trace.steps);
        await setImmediate();
        this.lastYield = performance.now();
      }
      inquiry.checkCancelled();
    }
  }

  private finish(): void {
    const { timeline, failures } = this.inquiry;
    timeline.seek(this.end);
    this.catchUp(this.end);
    // A handler that is cut off before the end may yet have served its fault.
    for (const { pid, kind } of failures)
      if (kind === "kill" || kind === "panic" || kind === "triple-fault") this.visits.abandonFaults(pid);
    for (const check of this.model.checks) check.finished?.();
  }

  private listener(): MachineListener {
    const { timeline, visits, model } = this;
    const { paging } = this.inquiry.trace.arch;
    return {
      trapped: (trap) => {
        this.catchUp(timeline.step);
        visits.enter(trap, timeline.view(), timeline.step);
      },
      returnedFromTrap: (frame) => {
        this.catchUp(timeline.step);
        visits.leave(frame, timeline.view(), timeline.step);
      },
      controlRegisterWritten: (register, _, value) => {
        if (register !== paging.rootRegister) return;
        this.catchUp(timeline.step);
        for (const check of model.checks) check.rootLoaded?.(timeline.cpu, paging.rootOf(value));
      },
    };
  }

  /** Returns the number of watches that it takes. */
  private watchPool(): number {
    const { pool, timeline, attachment } = this;
    if (!pool) return 0;
    const hit: Watch["hit"] = (access) => {
      this.store = { act: this.actNow(), change: pool.beforeAccess(access) };
      timeline.stop();
    };
    for (const range of pool.ranges) attachment.watch({ ...range, space: "physical", hit });
    return pool.ranges.length;
  }

  private completeStore(): void {
    if (!this.store) return;
    const { act } = this.store;
    const change = this.store.change();
    const { model } = this;
    this.store = undefined;
    this.catchUp(act.step);
    if (change.kind === "irregular" || (change.kind === "taken" && !model.frameAt(change.frame).isFree)) {
      this.loseTrack(act);
      return;
    }
    if (!this.poolStores.has(act.pc)) {
      this.poolStores.add(act.pc);
      if (change.kind !== "partial")
        (change.kind === "taken" ? this.takers : this.givers).add(this.memory.functionAt(act.pc));
    }
    this.lastStores[act.cpu] = act;
    // A kernel may make room, as by evicting a page, and try again.
    if (change.kind === "taken" && act.visit?.fault) act.visit.fault.wasStarved = false;
    if (change.kind === "taken") model.allocate(change.frame, act);
    else if (change.kind === "given") model.free(change.frame, act);
    if (change.kind !== "partial") this.watchEmptyPool();
  }

  /** A store that has made plain changes before is going wrong. Any other is an allocator that the model does not know. */
  private loseTrack(act: Act): void {
    this.isLost = true;
    // Where there are several lists, a CPU may move many frames from one to another.
    if (!this.poolStores.has(act.pc) || this.pool?.tops.length !== 1) return;
    const [rival] = this.lastStores
      .filter((other): other is Act => other !== undefined && other.cpu !== act.cpu)
      .sort((a, b) => b.step - a.step);
    for (const check of this.model.checks) check.poolDamaged?.(act, rival);
  }

  /** A failed allocation stores nothing. It shows as the allocator reading the top of an empty pool. */
  private watchEmptyPool(): void {
    const { pool, timeline, model } = this;
    const view = timeline.view();
    if (
      !pool ||
      pool.tops.some(({ address, length }) => view.physicalWord(address) || view.physicalValue(address, length))
    ) {
      this.unwatchEmptyPool?.();
      this.unwatchEmptyPool = undefined;
      return;
    }
    const hit = (): void => {
      const act = this.actNow();
      if (!this.takers.has(this.memory.functionAt(act.pc))) return;
      this.catchUp(act.step);
      if (act.visit?.fault) act.visit.fault.wasStarved = true;
      for (const check of model.checks) check.allocationFailed?.(act);
    };
    if (this.unwatchEmptyPool) return;
    const stops = pool.tops.map((top) => this.attachment.watch({ space: "physical", ...top, on: "read", hit }));
    this.unwatchEmptyPool = () => {
      for (const stop of stops) stop();
    };
  }
}
