/** Where two runs first part ways, process by process. docs/diff-and-hunt.md says what counts as a difference. */
import type { Step } from "../../emulator/core/types.js";
import { Timeline } from "../../replay/timeline.js";
import type { Trace } from "../../replay/trace.js";
import { siteHere } from "../sites.js";
import type { ProcessDifferences, RunDifferences, Side } from "./difference.js";
import { compareFaults } from "./faults.js";
import { type Life, livesOf } from "./lives.js";
import { changesOf, compareMappings } from "./mappings.js";
import { both, type Moment, type Pair, type Parting } from "./parting.js";
import { compareSyscalls } from "./syscalls.js";

export interface DiffOptions {
  /** The most processes to list. Finding the source lines of each takes some replaying. */
  limit?: number;
  onProgress?(text: string): void;
}

interface Comparison {
  lives: Pair<Life | undefined>;
  partings: Parting[];
}

/** Process ids depend on timing, but the nth child of a process is the same in both runs. */
function pairUp(roots: Pair<Life[]>): { lives: Pair<Life | undefined>; parents?: Pair<Life> }[] {
  const siblings = (lists: Pair<Life[]>, parents?: Pair<Life>) =>
    Array.from({ length: Math.max(lists[0].length, lists[1].length) }, (_, index) => ({
      lives: both(lists, (list) => list.at(index)),
      parents,
    }));
  const pairs = siblings(roots);
  for (const { lives } of pairs) {
    const [a, b] = lives;
    if (a && b) for (const pair of siblings([a.children, b.children], [a, b])) pairs.push(pair);
  }
  return pairs;
}

function unpaired(lives: Pair<Life | undefined>, parents: Pair<Life> | undefined): Parting {
  const moments = both(lives, (life, side): Moment => {
    const settled = Number.POSITIVE_INFINITY;
    if (!life) return { step: parents?.[side].lastStep ?? 0, text: "no such process", settled };
    return { step: life.birth?.step ?? life.firstStep, text: "was created", settled };
  });
  return { kind: "process", phase: 0, moments };
}

function settledAt({ moments }: Parting, side: number): Step {
  return moments[side].settled ?? moments[side].step;
}

/** The CPU that a process was last given at a step. */
function cpuOf(trace: Trace, pid: number | null | undefined, step: Step): number | undefined {
  const sql = "SELECT cpu FROM switches WHERE step <= ? AND pid = ? ORDER BY step DESC LIMIT 1";
  return trace.get<{ cpu: number }>(sql, step, pid ?? null)?.cpu;
}

/** Adds the backtraces, in one pass forward through a trace. */
function locate(trace: Trace, sides: { side: Side; life: Life | undefined }[], options: DiffOptions): void {
  let timeline: Timeline | undefined;
  for (const { side, life } of sides.toSorted((a, b) => a.side.step - b.side.step)) {
    if (!life) continue;
    options.onProgress?.(`finding source lines in ${trace.path}: step ${side.step} of ${trace.steps}`);
    timeline ??= new Timeline(trace);
    timeline.seek(side.step);
    // A child's first pages are mapped, and the child is made, while its parent runs.
    const isRunning = side.step >= life.firstStep && life.programs.length > 0;
    side.backtrace = siteHere(timeline, isRunning ? cpuOf(trace, life.pid, side.step) : undefined).backtrace;
  }
}

export function diff(a: Trace, b: Trace, options: DiffOptions = {}): RunDifferences {
  const traces: Pair<Trace> = [a, b];
  const runs = both(traces, livesOf);
  const changes = both(runs, ({ all }, side) => changesOf(traces[side], all));
  /** Differences are put in order by the clock of the run that failed. */
  const clock = a.outcome !== "ok" && b.outcome === "ok" ? 0 : 1;
  const isLater = (x: Step, y: Step): number => Number(x > y) - Number(x < y);
  // Of several processes that wait for ever, the one that the other run woke first holds up the rest.
  const inTime = (x: Parting, y: Parting): number =>
    isLater(settledAt(x, clock), settledAt(y, clock)) || isLater(settledAt(x, 1 - clock), settledAt(y, 1 - clock));

  const compare = (lives: Pair<Life>): Parting[] => {
    const calls = compareSyscalls(lives);
    const pages = both(lives, (life, side) => changes[side].get(life) ?? []);
    // Once the calls differ, the processes are doing different things, and there is nothing more to compare.
    return [compareFaults(lives), compareMappings(lives, pages), calls]
      .flatMap((parting) => (parting && parting.phase <= (calls?.phase ?? parting.phase) ? [parting] : []))
      .sort((x, y) => x.phase - y.phase || inTime(x, y));
  };
  const comparisons = pairUp(both(runs, ({ roots }) => roots)).map(({ lives, parents }): Comparison => {
    const [ours, theirs] = lives;
    return { lives, partings: ours && theirs ? compare([ours, theirs]) : [unpaired(lives, parents)] };
  });
  const differing = comparisons
    .filter(({ partings }) => partings.length > 0)
    .sort((x, y) => inTime(x.partings[0], y.partings[0]));
  const listed = differing.slice(0, options.limit);

  const processes = listed.map(({ lives, partings }): ProcessDifferences => {
    const names = both(lives, (life, side) => {
      const step = partings[0].kind === "process" ? traces[side].steps : settledAt(partings[0], side);
      return life ? { pid: life.pid, program: life.programAt(step)?.program ?? null } : null;
    });
    const differences = partings.map(({ kind, moments }) => {
      const sides = both(moments, ({ step, text }): Side => ({ step, text, backtrace: [] }));
      return { kind, a: sides[0], b: sides[1] };
    });
    return { a: names[0], b: names[1], differences };
  });
  for (const [side, name] of (["a", "b"] as const).entries()) {
    const sides = processes.flatMap(({ differences }, index) =>
      differences.map((difference) => ({ side: difference[name], life: listed[index].lives[side] })),
    );
    locate(traces[side], sides, options);
  }
  const summaries = both(traces, ({ path, outcome, steps }) => ({ trace: path, outcome, steps }));
  return {
    a: summaries[0],
    b: summaries[1],
    alike: comparisons.length - differing.length,
    omitted: differing.length - listed.length,
    processes,
  };
}
