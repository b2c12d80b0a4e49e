/** Disturbs a run's timing, to bring out races. It does nothing that real hardware could not. */
import type { Inspector } from "./inspector.js";
import { mix, RANDOM_STRIDE, type Scheduler } from "./scheduler.js";
import type { Nanoseconds, Step, VirtualAddress } from "./types.js";

/** A timer's handler has to end before the next tick. */
export const MIN_JITTER = 10_000;
export const MAX_JITTER = 1_000_000_000;
export const MAX_PREEMPTION_POINTS = 64;
/** Every other one of a point's first visits is preempted. After that the odds fall, so that a hot one stays affordable. */
const EAGER_VISITS = 64;
/** A loop that passes a point cannot be skipped, so a point is given up after this many. */
const MAX_VISITS = 50_000;

export interface Perturbations {
  /** About every so many steps, the devices' clock jumps to their next event. */
  jitter?: number;
  /** Before the instructions at these linear addresses, a CPU may lose its turn and get its next timer interrupt. */
  preempt?: readonly VirtualAddress[];
}

/** Reads `preempt` back from its JSON. */
export function parsePoints(json: unknown): VirtualAddress[] {
  const points: unknown = JSON.parse(String(json));
  if (Array.isArray(points) && points.length <= MAX_PREEMPTION_POINTS && points.every(Number.isSafeInteger))
    return points;
  throw new Error("its points of preemption are malformed");
}

/** The first half of a read-modify-write that another CPU's turn has split. */
export interface EarlyLoad {
  step: Step;
  value: number;
}

export interface PerturberState {
  random: number;
  /** How far the devices' clock is ahead of the machine's. */
  lead: Nanoseconds;
  nextJump: Step;
  /** The last step before which a point was visited. */
  visitedAt: Step;
  /** By point. */
  visits: number[];
  /** By CPU. */
  earlyLoads: (EarlyLoad | null)[];
}

/** The machine, as far as a perturber needs it. */
export interface Perturbed {
  /** The CPU that is to take the next step. */
  view(): Inspector;
  timeToNextEvent(): Nanoseconds;
  loadEarly(): number | undefined;
  /** Also fires the timers that are due. */
  chooseCpu(): void;
  pointsChanged(): void;
}

/** Everything follows from the seed and from what the guest has done. */
export class Perturber {
  private state: PerturberState;
  private readonly jitter: number | undefined;
  private readonly points: readonly VirtualAddress[];

  constructor(
    { jitter, preempt = [], cpus, seed }: Perturbations & { cpus: number; seed: number },
    private readonly scheduler: Scheduler,
    private readonly machine: Perturbed,
  ) {
    this.jitter = jitter;
    this.points = preempt;
    const [visits, earlyLoads] = [preempt.map(() => 0), new Array(cpus).fill(null)];
    this.state = { random: ~seed, lead: 0, nextJump: 0, visitedAt: -1, visits, earlyLoads };
  }

  get lead(): Nanoseconds {
    return this.state.lead;
  }

  get nextJump(): Step {
    return this.jitter === undefined ? Number.POSITIVE_INFINITY : this.state.nextJump;
  }

  get livePoints(): VirtualAddress[] {
    return this.points.filter((point) => this.isLive(point));
  }

  private isLive(pc: VirtualAddress): boolean {
    return this.state.visits[this.points.indexOf(pc)] < MAX_VISITS;
  }

  /** Whether `disturb` has yet to be called for a CPU that is at `pc` before a step. */
  awaitsVisit(pc: VirtualAddress, step: Step): boolean {
    return this.state.visitedAt !== step && this.isLive(pc);
  }

  /** Call before a step, once a CPU has been chosen. Calling it again at the same step changes nothing. */
  disturb(step: Step): void {
    const { machine, scheduler, state, jitter } = this;
    if (step === 0) machine.pointsChanged();
    if (jitter !== undefined && step >= state.nextJump) {
      state.nextJump = step + Math.ceil(jitter / 2) + (this.draw() % jitter) + scheduler.quietBonus(step);
      this.jumpClock();
    }
    const { pc, takesInterrupts, cpu } = machine.view();
    if (!this.awaitsVisit(pc, step)) return;
    state.visitedAt = step;
    const visits = ++state.visits[this.points.indexOf(pc)];
    if (visits === MAX_VISITS) machine.pointsChanged();
    if (state.earlyLoads[cpu] || this.draw() % (2 * Math.max(visits, EAGER_VISITS)) >= EAGER_VISITS) return;
    const value = machine.loadEarly();
    scheduler.endTurn(step);
    machine.chooseCpu();
    if (machine.view().cpu !== cpu && value !== undefined) state.earlyLoads[cpu] = { step, value };
    else if (takesInterrupts) this.jumpClock();
  }

  earlyLoad(cpu: number): EarlyLoad | undefined {
    return this.state.earlyLoads[cpu] ?? undefined;
  }

  finishUpdate(cpu: number): void {
    this.state.earlyLoads[cpu] = null;
  }

  save(): PerturberState {
    return structuredClone(this.state);
  }

  /** Throws if the state is not one of this perturber's. */
  restore(state: PerturberState | undefined): void {
    const isSound =
      state?.visits.length === this.points.length &&
      state.earlyLoads.length === this.state.earlyLoads.length &&
      [state.random, state.lead, state.nextJump, state.visitedAt, ...state.visits].every(Number.isSafeInteger) &&
      state.earlyLoads.every((load) => load === null || [load.step, load.value].every(Number.isSafeInteger));
    if (!isSound) throw new Error("the state of its perturbations is malformed");
    this.state = structuredClone(state);
    this.machine.pointsChanged();
  }

  private jumpClock(): void {
    const time = this.machine.timeToNextEvent();
    if (Number.isFinite(time)) this.state.lead += time;
    this.machine.chooseCpu();
  }

  private draw(): number {
    this.state.random = (this.state.random + RANDOM_STRIDE) | 0;
    return mix(this.state.random);
  }
}
