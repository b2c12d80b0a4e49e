/** What the benchmark found, as data and as text. */

export type Unit = "seconds" | "bytes" | "ratio" | "count";

export interface Figure {
  name: string;
  unit: Unit;
  median: number;
  min: number;
  max: number;
  samples: number[];
}

export interface Check {
  name: string;
  unit: Unit;
  /** Null when something that it needs was not measured. */
  value: number | null;
  atMost: number;
  /** An aim is hoped for; a target is promised. */
  level: "target" | "aim";
  verdict: "met" | "missed" | "not measured";
}

/** The nearest-rank percentile. */
export function percentile(samples: readonly number[], percent: number): number {
  return [...samples].sort((a, b) => a - b)[Math.ceil((samples.length * percent) / 100) - 1];
}

export function median(samples: readonly number[]): number {
  const sorted = [...samples].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** Of medians. */
export function ratio(ours: Figure | undefined, theirs: Figure | undefined): number | undefined {
  return ours && theirs && ours.median / theirs.median;
}

function show(value: number, unit: Unit): string {
  const digits = (number: number): string => (number >= 1000 ? number.toFixed(0) : number.toPrecision(3));
  if (unit === "seconds") return value < 1 ? `${digits(value * 1000)} ms` : `${digits(value)} s`;
  if (unit === "bytes") return `${digits(value / 1e6)} MB`;
  return unit === "ratio" ? `${digits(value)}x` : String(value);
}

/** One workload on one kernel. */
export class Section {
  readonly figures: Figure[] = [];
  readonly checks: Check[] = [];
  readonly notes: string[] = [];
  /** Why the workload could not be finished. */
  error: string | undefined;

  constructor(
    readonly workload: string,
    readonly kernel: string,
  ) {}

  /** Undefined, and left out, if there are no samples. */
  figure(name: string, unit: Unit, taken: readonly (number | undefined)[]): Figure | undefined {
    const samples = taken.filter((sample) => sample !== undefined);
    if (samples.length === 0) return undefined;
    const [min, max] = [Math.min(...samples), Math.max(...samples)];
    this.figures.push({ name, unit, median: median(samples), min, max, samples });
    return this.figures.at(-1);
  }

  check(name: string, unit: Unit, value: number | undefined, atMost: number, level: Check["level"] = "target"): void {
    const verdict = value === undefined ? "not measured" : value <= atMost ? "met" : "missed";
    this.checks.push({ name, unit, value: value ?? null, atMost, level, verdict });
  }

  text(): string {
    const width = Math.max(...[...this.figures, ...this.checks].map(({ name }) => name.length));
    const row = (name: string, value: string, rest: string): string =>
      `  ${name.padEnd(width)}  ${value.padStart(9)}  ${rest}`.trimEnd();
    return [
      `${this.workload}, on ${this.kernel}`,
      ...this.figures.map(({ name, unit, median, min, max, samples }) => {
        const spread = `${show(min, unit)} to ${show(max, unit)}, n = ${samples.length}`;
        return row(name, show(median, unit), samples.length > 1 ? spread : "");
      }),
      ...this.checks.map(({ name, unit, value, atMost, level, verdict }) => {
        const outcome = verdict === "missed" ? "MISSED" : verdict;
        return row(name, value === null ? "-" : show(value, unit), `${level} ${show(atMost, unit)}: ${outcome}`);
      }),
      ...this.notes.map((note) => `  ${note}`),
      ...(this.error ? [`  FAILED: ${this.error}`] : []),
      "",
    ].join("\n");
  }
}
