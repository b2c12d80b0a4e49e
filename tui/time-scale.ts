/**
 * The timeline's axis. Most steps of a run are boot and idling, so width goes to where things happen: plain time and
 * each kind of event get a share of it, spread evenly over the events of that kind.
 */
import type { Step } from "../emulator/core/types.js";
import type { StepSpan, Trace } from "../replay/trace.js";

const SAMPLES = 64;

export interface Share {
  weight: number;
  /** Ascending. Steps before the first get none of this share. */
  steps: readonly Step[];
}

/** The steps of about `SAMPLES` evenly spaced rows, all of which lie in a span. */
function sample(trace: Trace, rows: string, { first, last }: StepSpan = { first: 0, last: trace.steps }): Step[] {
  const within = `FROM (${rows}) WHERE step > ? AND step <= ?`;
  const before = Math.max(first - 1, 0);
  const count = trace.get<{ count: number }>(`SELECT count(*) AS count ${within}`, before, last)?.count ?? 0;
  const skipped = Math.max(Math.ceil(count / SAMPLES) - 1, 0);
  const steps: Step[] = [];
  for (;;) {
    const sql = `SELECT step ${within} ORDER BY step LIMIT 1 OFFSET ?`;
    const row = trace.get<{ step: Step }>(sql, steps.at(-1) ?? before, last, skipped);
    if (!row) return steps;
    steps.push(row.step);
  }
}

export class TimeScale {
  private readonly shares: Share[];
  private readonly totalWeight: number;

  constructor(
    private readonly end: Step,
    shares: Share[],
  ) {
    const closed = shares.map(({ weight, steps }) => ({
      weight,
      steps: [...new Set([...steps.filter((step) => step < end), end])],
    }));
    this.shares = closed.filter(({ steps }) => steps.length > 1);
    this.totalWeight = this.shares.reduce((sum, { weight }) => sum + weight, 0) || 1;
  }

  /** `story` holds the steps that the findings speak of. */
  static of(trace: Trace, story: Step[]): TimeScale {
    const events = [
      { weight: 2, steps: sample(trace, "SELECT first_step AS step FROM processes") },
      { weight: 3, steps: sample(trace, "SELECT step FROM syscalls") },
      {
        weight: 1,
        steps: sample(trace, `SELECT step FROM traps WHERE ${trace.arch.traps.isPageFaultSql}`, trace.exceptionSpan),
      },
      { weight: 3, steps: story.toSorted((a, b) => a - b) },
    ];
    return new TimeScale(trace.steps, [{ weight: 1, steps: [0] }, ...events]);
  }

  /** From 0 at the start of the run to 1 at its end. It rises with every step. */
  positionOf(step: Step): number {
    let position = 0;
    for (const { weight, steps } of this.shares) {
      if (step < steps[0]) continue;
      const gaps = steps.length - 1;
      const gap = Math.min(
        steps.findLastIndex((knot) => knot <= step),
        gaps - 1,
      );
      position += (weight * (gap + (step - steps[gap]) / (steps[gap + 1] - steps[gap]))) / gaps;
    }
    return position / this.totalWeight;
  }

  /** The first step that is at or beyond a position. */
  stepAt(position: number): Step {
    let [low, high] = [0, this.end];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      if (this.positionOf(middle) < position) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
