import type { Step } from "./types.js";

const MIN_QUANTUM = 200;
const MAX_QUANTUM = 20_000;
/** Turns grow by this share of the time since the last activity, so that an idle machine can be skipped in long strides. */
const QUIET_SHARE = 4;
const MAX_QUIET_BONUS = 4_000_000;

export const RANDOM_STRIDE = 0x9e3779b9;

/** Turns a Weyl sequence of that stride into random numbers, so that neighbouring seeds give unrelated ones. */
export function mix(state: number): number {
  let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
  return (mixed ^ (mixed >>> 15)) >>> 0;
}

export interface SchedulerState {
  turnEnd: Step;
  random: number;
  lastActivity: Step;
}

/** Decides whose turn it is. Everything follows from the seed and from what the guest has done. */
export class Scheduler {
  state: SchedulerState;

  constructor(
    private readonly cpus: number,
    seed: number,
  ) {
    this.state = { turnEnd: 0, random: seed | 0, lastActivity: 0 };
  }

  /** The step at which the running CPU's turn is over. */
  get turnEnd(): Step {
    return this.cpus === 1 ? Number.POSITIVE_INFINITY : this.state.turnEnd;
  }

  /** Device I/O, an exception, a system call or a change of address space. */
  noteActivity(step: Step): void {
    this.state.lastActivity = step;
  }

  quietBonus(step: Step): number {
    return Math.min(Math.floor((step - this.state.lastActivity) / QUIET_SHARE), MAX_QUIET_BONUS);
  }

  endTurn(step: Step): void {
    this.state.turnEnd = step;
  }

  /** The CPU to execute `step`, or undefined if none can. Asking again at the same step changes nothing. */
  choose(step: Step, current: number, canRun: (cpu: number) => boolean): number | undefined {
    if (step < this.turnEnd && canRun(current)) return current;
    for (let offset = 1; offset <= this.cpus; offset++) {
      const cpu = (current + offset) % this.cpus;
      if (!canRun(cpu)) continue;
      this.state.turnEnd = step + MIN_QUANTUM + (this.draw() % (MAX_QUANTUM - MIN_QUANTUM)) + this.quietBonus(step);
      return cpu;
    }
    return undefined;
  }

  private draw(): number {
    this.state.random = (this.state.random + RANDOM_STRIDE) | 0;
    return mix(this.state.random);
  }
}
