import { CPU_WORDS } from "./layout.js";
import type { PhysicalMemory } from "./memory/physical-memory.js";
import type { MemoryAccess } from "./memory/watches.js";
import type { i32, PhysicalAddress, Step } from "./types.js";

/** A loop of up to this many steps, such as one that waits for a lock, is found before an earlier period is tried. */
const SHORT_PERIOD = 16;
/** Time for an interrupt to be taken, or for its handler to return and the loop to overwrite what that left on the stack. */
const INTERRUPT_PAUSE = 4096;
/** A probe looks only for a period that fits so often before the horizon. It takes at most two, and so stays within them. */
const MIN_HORIZON_PERIODS = 3;
/** It is worth its cost only where a period of this length would fit, and where it saves more than following the CPU's usual one takes. */
const LIKELY_PERIOD = 6000;
const MIN_PAUSE = 4096;
/** In the longest periods, since a probe that fails may take one. */
const MAX_PAUSE_PERIODS = 8000;
/** What a step of a probe costs, in translated steps. */
const PROBED_STEP_COST = 50;
/** Most replays are short and busy, and probing would be a large part of their cost. */
const PAUSE_AFTER_RESTORE = 3_000_000;

/** The largest idle loop to look for. A scheduler that locks each process in turn has a long one. */
export interface IdleLimits {
  maxPeriod: number;
  maxWordsWritten: number;
  /** A loop that changes a new word in more of its rounds than this is filling memory, and will not come back. */
  maxGrowingRounds: number;
}

/** The machine, as far as a probe needs it. */
export interface Probed extends IdleLimits {
  readonly words: Int32Array;
  readonly pcWord: number;
  readonly memory: PhysicalMemory;
  step(): Step;
  spyOnStores(spy: ((access: MemoryAccess) => void) | undefined): void;
  /** Interprets so many steps. Gives up and returns false if anything happens besides changes to registers and RAM. */
  runQuietly(steps: number): boolean;
}

/** A state of the running CPU and of RAM, to compare later ones with. */
class Baseline {
  readonly step: Step;
  private readonly registers: Int32Array;
  private readonly before = new Map<PhysicalAddress, i32>();
  private readonly stored: PhysicalAddress[] = [];
  private isIncomplete = false;

  constructor(private readonly machine: Probed) {
    this.step = machine.step();
    this.registers = machine.words.slice(0, CPU_WORDS);
  }

  /** Call before each store. */
  remember({ physical, length }: MemoryAccess): void {
    const { before } = this;
    const { start, size } = this.machine.memory.shape;
    const offset = physical - start;
    for (let at = Math.max(offset - (offset & 3), 0); at < Math.min(offset + length, size); at += 4) {
      if (before.has(at)) continue;
      // Stores that change nothing are only sorted out after each stride, so far more words may be noted for a while.
      this.isIncomplete ||= before.size === this.machine.maxPeriod;
      if (this.isIncomplete) return;
      before.set(at, this.machine.memory.word(at));
      this.stored.push(at);
    }
  }

  /** Between steps: how many words have been changed, if only for a time. */
  countWritten(): number {
    const { before, stored } = this;
    // A scan with an atomic compare-and-exchange may store to every slot what it found there, and fills nothing.
    for (let at = stored.pop(); at !== undefined; at = stored.pop())
      if (this.machine.memory.word(at) === before.get(at)) before.delete(at);
    return this.isIncomplete ? Number.POSITIVE_INFINITY : before.size;
  }

  get hasSamePc(): boolean {
    const { words, pcWord } = this.machine;
    return words[pcWord] === this.registers[pcWord];
  }

  get hasSameRegisters(): boolean {
    const { words } = this.machine;
    return this.registers.every((value, word) => words[word] === value);
  }

  get hasSameMemory(): boolean {
    return [...this.before].every(([at, value]) => this.machine.memory.word(at) === value);
  }
}

/**
 * Finds loops that bring one CPU's registers and all of RAM back to exactly where they were, with no effect on a
 * device, the TLB or a listener. Until the next outside event, running such a loop and counting its steps are the same.
 * When and whether it probes is therefore a matter of speed alone.
 */
export class IdleLoopFinder {
  /** When to probe next. */
  private due: Step = 0;
  private pause = MIN_PAUSE;
  /** The last period found that was not short, or 0. A CPU mostly comes back to the same loop. */
  private usualPeriod = 0;
  private hasYieldedToInterrupt = false;

  constructor(private readonly machine: Probed) {}

  /** Call after a restore. A CPU that was idle before it gets one early probe. */
  reset(): void {
    const wasIdle = this.pause === 0;
    this.pause = PAUSE_AFTER_RESTORE;
    this.due = this.machine.step() + (wasIdle ? INTERRUPT_PAUSE : PAUSE_AFTER_RESTORE);
  }

  probeSoon(): void {
    this.pause = 0;
    this.due = Math.min(this.due, this.machine.step() + INTERRUPT_PAUSE);
  }

  postponeUntil(step: Step): void {
    this.due = Math.max(this.due, step);
    this.pause = Math.max(this.pause, PAUSE_AFTER_RESTORE);
  }

  /** Call when the CPU enters an interrupt's handler, which a probe would only follow at great cost. */
  noteInterrupt(): void {
    this.hasYieldedToInterrupt = false;
    this.due = Math.max(this.due, this.machine.step() + INTERRUPT_PAUSE);
  }

  /** Call while an interrupt waits. It is probably about to be taken, but only once: the CPU may never let it in. */
  noteInterruptWaiting(): void {
    if (this.hasYieldedToInterrupt) return;
    this.noteInterrupt();
    this.hasYieldedToInterrupt = true;
  }

  /** How long to run before asking again; undefined if a probe is overdue and only waits for a long horizon. */
  stepsToProbe(): number | undefined {
    return this.due > this.machine.step() ? this.due - this.machine.step() : undefined;
  }

  /** `isTranslated` says how the steps would run otherwise. */
  wantsProbe(horizon: Step, isTranslated: boolean): boolean {
    const step = this.machine.step();
    const cost = this.usualPeriod * (isTranslated ? PROBED_STEP_COST : MIN_HORIZON_PERIODS);
    return step >= this.due && horizon - step >= Math.max(MIN_HORIZON_PERIODS * LIKELY_PERIOD, cost);
  }

  /** Runs a few steps, and returns how many more, up to `horizon`, can be skipped. */
  probe(horizon: Step): number {
    const period = this.findPeriod(
      Math.min(this.machine.maxPeriod, (horizon - this.machine.step()) / MIN_HORIZON_PERIODS),
    );
    const step = this.machine.step();
    const skipped = period === 0 ? 0 : Math.floor((horizon - step) / period) * period;
    this.pause =
      period === 0 ? Math.min(Math.max(this.pause * 2, MIN_PAUSE), MAX_PAUSE_PERIODS * this.machine.maxPeriod) : 0;
    this.due = step + this.pause;
    if (period > SHORT_PERIOD) this.usualPeriod = period;
    return skipped;
  }

  private findPeriod(maxPeriod: number): number {
    const { machine, usualPeriod } = this;
    let baseline = new Baseline(machine);
    const first = baseline.step;
    machine.spyOnStores((access) => baseline.remember(access));
    try {
      for (let period = 0, known = 0, growingRounds = 0; period < maxPeriod; ) {
        // One stride costs a fraction of its single steps.
        const stride = period === SHORT_PERIOD && usualPeriod > 0 ? usualPeriod - period : 1;
        if (!machine.runQuietly(stride)) break;
        period += stride;
        const written = baseline.countWritten();
        if (written > machine.maxWordsWritten) break;
        const { hasSamePc } = baseline;
        const hasSameRegisters = hasSamePc && baseline.hasSameRegisters;
        if (hasSameRegisters && baseline.hasSameMemory) return period;
        if (baseline.step === first && (hasSameRegisters || period === usualPeriod)) {
          // The first round may have overwritten what earlier code left behind, which never comes back.
          baseline = new Baseline(machine);
          period = known = 0;
        } else if (hasSamePc) {
          if (written > known && ++growingRounds > machine.maxGrowingRounds) break;
          known = written;
        }
      }
      return 0;
    } finally {
      machine.spyOnStores(undefined);
    }
  }
}
