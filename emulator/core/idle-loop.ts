import { CPU_WORDS } from "./layout.js";
import type { PhysicalMemory } from "./memory/physical-memory.js";
import type { MemoryAccess } from "./memory/watches.js";
import { type i32, type PhysicalAddress, RAM_SIZE, type Step } from "./types.js";

const MAX_PERIOD = 6000;
const MAX_WORDS_WRITTEN = 96;
/** A loop that changes a new word in more of its rounds than this is filling memory, and will not come back. */
const MAX_GROWING_ROUNDS = 5;
/** A probe is worth its cost only with this many steps to skip. */
const MIN_HORIZON = 3 * MAX_PERIOD;
const MIN_PAUSE = 4096;
const MAX_PAUSE = 48_000_000;
/** Most replays are short and busy, and probing would be a large part of their cost. */
const PAUSE_AFTER_RESTORE = 3_000_000;

/** The machine, as far as a probe needs it. */
export interface Probed {
  readonly words: Int32Array;
  readonly pcWord: number;
  readonly memory: PhysicalMemory;
  step(): Step;
  spyOnStores(spy: ((access: MemoryAccess) => void) | undefined): void;
  /** Interprets one step. Returns false if anything happened in it besides changes to registers and RAM. */
  stepQuietly(): boolean;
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

  constructor(private readonly machine: Probed) {}

  reset(): void {
    this.pause = PAUSE_AFTER_RESTORE;
    this.due = this.machine.step() + PAUSE_AFTER_RESTORE;
  }

  probeNow(): void {
    this.pause = 0;
    this.due = this.machine.step();
  }

  postponeUntil(step: Step): void {
    this.due = Math.max(this.due, step);
    this.pause = Math.max(this.pause, PAUSE_AFTER_RESTORE);
  }

  /** How long to run before asking again; undefined if a probe is overdue and only waits for a long horizon. */
  stepsToProbe(): number | undefined {
    return this.due > this.machine.step() ? this.due - this.machine.step() : undefined;
  }

  wantsProbe(horizon: Step): boolean {
    return this.machine.step() >= this.due && horizon - this.machine.step() >= MIN_HORIZON;
  }

  /** Runs a few steps, and returns how many more, up to `horizon`, can be skipped. */
  probe(horizon: Step): number {
    const period = this.findPeriod();
    const step = this.machine.step();
    const skipped = period === 0 ? 0 : Math.floor((horizon - step) / period) * period;
    this.pause = period === 0 ? Math.min(Math.max(this.pause * 2, MIN_PAUSE), MAX_PAUSE) : 0;
    this.due = step + this.pause;
    return skipped;
  }

  private findPeriod(): number {
    const { words, pcWord, memory } = this.machine;
    const registers = words.slice(0, CPU_WORDS);
    const before = new Map<PhysicalAddress, i32>();
    const stored: PhysicalAddress[] = [];
    const remember = ({ physical, length }: MemoryAccess): void => {
      for (let at = physical - (physical & 3); at < Math.min(physical + length, RAM_SIZE); at += 4) {
        if (before.has(at) || before.size > MAX_WORDS_WRITTEN) continue;
        before.set(at, memory.word(at));
        stored.push(at);
      }
    };
    const isBack = (): boolean =>
      registers.every((value, word) => words[word] === value) &&
      [...before].every(([at, value]) => memory.word(at) === value);

    this.machine.spyOnStores(remember);
    try {
      for (let period = 1, known = 0, growingRounds = 0; period <= MAX_PERIOD; period++) {
        if (!this.machine.stepQuietly() || before.size > MAX_WORDS_WRITTEN) break;
        // A scan with `cmpxchg` stores to every slot what it found there, and fills nothing.
        for (let at = stored.pop(); at !== undefined; at = stored.pop())
          if (memory.word(at) === before.get(at)) before.delete(at);
        if (words[pcWord] !== registers[pcWord]) continue;
        if (isBack()) return period;
        if (before.size > known && ++growingRounds > MAX_GROWING_ROUNDS) break;
        known = before.size;
      }
      return 0;
    } finally {
      this.machine.spyOnStores(undefined);
    }
  }
}
