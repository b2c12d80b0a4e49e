/** Which runs a hunt makes, in which order. */
import type { Suspect } from "../../analyzer/races/suspects.js";
import { hex } from "../../base/numbers.js";
import type { Perturbations } from "../../emulator/core/perturber.js";
import type { Attempt } from "./messages.js";

const SEEDS = 2 ** 32;
/** Each seed gets the next of these. */
const MANNERS = ["plain", "jitter", "preempt", "preempt"] as const;
/** A tick of xv6's comes every 10 million steps. */
const JITTERS = [100_000, 20_000, 1_000_000];
/** The runs of the first so many seeds are searched for races. */
const SURVEYED_ROUNDS = 2;
/** Preempting at one race changes the timing of the others, so a run takes on few. */
const SUSPECTS_PER_RUN = 3;

export interface Scope {
  cpuCounts: readonly number[];
  firstSeed: number;
  most: number;
  /** What every run gets. Without it, the plan chooses for each. */
  fixed?: Perturbations;
}

/** The options of `record` that make the run. */
export function flagsOf({ cpus, seed, jitter, preempt }: Attempt): string[] {
  return [
    ...["--cpus", `${cpus}`, "--seed", `${seed}`],
    ...(jitter ? ["--jitter", `${jitter}`] : []),
    ...(preempt ? ["--preempt", preempt.map((address) => hex(address)).join()] : []),
  ];
}

export class Plan {
  /** Those of earlier runs, the grave ones first. */
  readonly suspects: Suspect[] = [];

  constructor(private readonly scope: Scope) {}

  learn(suspects: readonly Suspect[]): void {
    for (const suspect of suspects) {
      const known = this.suspects.find(({ points }) => points.join() === suspect.points.join());
      if (known) known.isGrave ||= suspect.isGrave;
      else this.suspects.push({ ...suspect });
    }
    this.suspects.sort((a, b) => Number(b.isGrave) - Number(a.isGrave));
  }

  /** Each seed with each count of CPUs. Undisturbed, one CPU runs alike with every seed, so that is tried once. */
  *attempts(): Generator<Attempt> {
    const { cpuCounts, firstSeed, most, fixed } = this.scope;
    const isPlain = fixed !== undefined && !fixed.jitter && !fixed.preempt;
    let made = 0;
    for (let round = 0, preempted = 0; round < SEEDS; round++) {
      const counts = cpuCounts.filter((cpus) => cpus > 1 || round === 0 || !isPlain);
      if (counts.length === 0) return;
      const manner = MANNERS[round % MANNERS.length];
      for (const cpus of counts) {
        if (made++ === most) return;
        const attempt = { cpus, seed: (firstSeed + round) % SEEDS };
        const surveys = round < SURVEYED_ROUNDS && made < most;
        const jitter = JITTERS[(round - 1) % JITTERS.length];
        if (fixed) yield { ...attempt, ...fixed };
        else if (manner === "plain" && (cpus > 1 || round === 0)) yield { ...attempt, surveys };
        else if (manner === "preempt" && this.suspects.length > 0)
          yield { ...attempt, preempt: this.points(preempted) };
        else yield { ...attempt, jitter, surveys };
      }
      if (manner === "preempt") preempted++;
    }
  }

  private points(turn: number): number[] {
    const start = (turn % Math.ceil(this.suspects.length / SUSPECTS_PER_RUN)) * SUSPECTS_PER_RUN;
    const points = this.suspects.slice(start, start + SUSPECTS_PER_RUN).flatMap((suspect) => suspect.points);
    return [...new Set(points)].sort((a, b) => a - b);
  }
}
