/** What each process did in each column of the timeline, from the trace's tables. */
import type { Step } from "../emulator/core/types.js";
import type { ProcessRow } from "../replay/rows.js";
import type { Trace } from "../replay/trace.js";

/** The most telling thing that happened in a cell. */
export type Activity = "none" | "waiting" | "running" | "syscall" | "fault";

/** A kernel without a profile has no pids, and one lane. */
export interface Lane {
  pid: number | null;
  programs: ProcessRow[];
  first: Step;
  last: Step;
}

export function lanesOf(trace: Trace): Lane[] {
  const lanes = new Map<number, Lane>();
  for (const row of trace.all<ProcessRow>("SELECT * FROM processes WHERE pid IS NOT NULL ORDER BY id")) {
    const lane = lanes.get(row.pid as number) ?? { pid: row.pid, programs: [], first: row.first_step, last: 0 };
    lane.programs.push(row);
    lane.last = Math.max(lane.last, row.last_step);
    lanes.set(row.pid as number, lane);
  }
  return lanes.size > 0 ? [...lanes.values()] : [{ pid: null, programs: [], first: 0, last: trace.steps }];
}

/** The lanes that matter most at a step, in their own order: `wanted` ones, then the living, then the nearest. */
export function chooseLanes(lanes: Lane[], step: Step, wanted: (number | null | undefined)[], count: number): Lane[] {
  const preference = ({ pid }: Lane): number => (wanted.includes(pid) ? wanted.indexOf(pid) : wanted.length);
  const distance = ({ first, last }: Lane): number => Math.max(first - step, step - last, 0);
  return lanes
    .toSorted((a, b) => preference(a) - preference(b) || distance(a) - distance(b) || b.first - a.first)
    .slice(0, count)
    .sort((a, b) => a.first - b.first);
}

type Pids = Set<number | null>;

/** A stretch of the run cut into columns. Column n holds the steps from `edges[n]` up to `edges[n + 1]`. */
export class Columns {
  private readonly columns: { running: Pids; syscall: Pids; fault: Pids }[] = [];

  constructor(
    trace: Trace,
    readonly edges: Step[],
  ) {
    const { first, last } = trace.exceptionSpan;
    const onCpu = new Map<number, number | null>();
    for (let cpu = 0; cpu < trace.settings.cpus; cpu++) {
      const sql = "SELECT pid FROM switches WHERE step < ? AND cpu = ? ORDER BY step DESC LIMIT 1";
      onCpu.set(cpu, trace.get<{ pid: number | null }>(sql, edges[0], cpu)?.pid ?? null);
    }
    for (let column = 0; column + 1 < edges.length; column++) {
      const range = [edges[column], edges[column + 1]];
      const pidsIn = (table: string, condition = "1", within = range): (number | null)[] =>
        trace
          .all<{ pid: number | null }>(
            `SELECT DISTINCT pid FROM ${table} WHERE step >= ? AND step < ? AND ${condition}`,
            ...within,
          )
          .map(({ pid }) => pid);
      this.columns.push({
        running: new Set([...onCpu.values(), ...pidsIn("switches")]),
        syscall: new Set(pidsIn("syscalls")),
        fault: new Set(
          pidsIn("traps", "source = 'exception'", [Math.max(range[0], first), Math.min(range[1], last + 1)]),
        ),
      });
      const lastSwitches = trace.all<{ cpu: number; pid: number | null }>(
        "SELECT cpu, pid, max(step) FROM switches WHERE step >= ? AND step < ? GROUP BY cpu",
        ...range,
      );
      for (const { cpu, pid } of lastSwitches) onCpu.set(cpu, pid);
    }
  }

  /** The column that holds a step, or -1. */
  columnOf(step: Step): number {
    return step < (this.edges.at(-1) as Step) ? this.edges.findLastIndex((edge) => edge <= step) : -1;
  }

  activity({ pid, first, last }: Lane, column: number): Activity {
    const { running, syscall, fault } = this.columns[column];
    if (fault.has(pid)) return "fault";
    if (syscall.has(pid)) return "syscall";
    if (running.has(pid)) return "running";
    return first < this.edges[column + 1] && last >= this.edges[column] ? "waiting" : "none";
  }
}
