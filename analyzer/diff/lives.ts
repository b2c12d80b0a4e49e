/** What each process of a run did, from the event tables. */
import type { TrapFacts } from "../../arch/traps.js";
import { PAGE_SIZE, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import type { ProcessRow, SyscallRow, TrapRow } from "../../replay/rows.js";
import type { Trace } from "../../replay/trace.js";
import { isTransfer } from "./signatures.js";

export type Fault = TrapFacts & Pick<TrapRow, "step" | "return_step" | "pid" | "name">;

/** The index of the last item that starts at or before a step, or -1. */
export function lastAtOrBefore<T>(items: readonly T[], step: Step, startOf: (item: T) => Step): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (startOf(items[middle]) <= step) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** One process, through all the programs that it ran. In a kernel with no profile, all processes are one. */
export class Life {
  readonly programs: ProcessRow[] = [];
  readonly calls: SyscallRow[] = [];
  /** The calls whose order does not depend on timing: all but reads and writes. */
  readonly landmarks: SyscallRow[] = [];
  readonly faults: Fault[] = [];
  /** In the order in which it made them. */
  readonly children: Life[] = [];
  /** The call of its parent that made it. */
  birth: SyscallRow | undefined;

  constructor(
    readonly trace: Trace,
    readonly pid: number | null,
  ) {}

  get firstStep(): Step {
    return this.programs[0]?.first_step ?? 0;
  }

  get lastStep(): Step {
    return this.programs.at(-1)?.last_step ?? this.trace.steps;
  }

  programAt(step: Step): ProcessRow | undefined {
    return this.programs[
      Math.max(
        lastAtOrBefore(this.programs, step, ({ first_step }) => first_step),
        0,
      )
    ];
  }

  /** A clock that both runs share: 2n + 1 inside landmark n, and 2n before it. */
  phaseAt(step: Step): number {
    const index = lastAtOrBefore(this.landmarks, step, (call) => call.step);
    return index < 0 ? 0 : 2 * index + (step <= (this.landmarks[index].return_step ?? step) ? 1 : 2);
  }

  /** The first page above the program's file. Stack and heap move with it when a program is built differently. */
  imageEndAt(step: Step): VirtualAddress {
    const name = this.programAt(step)?.program;
    const segments = this.trace.symbols.programs.find((image) => image.name === name)?.debug.segments ?? [];
    const end = segments.reduce(
      (most, { virtualAddress, memorySize }) => Math.max(most, virtualAddress + memorySize),
      0,
    );
    return Math.ceil(end / PAGE_SIZE) * PAGE_SIZE;
  }
}

/** Every process of a run, and those that have no parent. */
export function livesOf(trace: Trace): { all: Life[]; roots: Life[] } {
  const lives = new Map<number | null, Life>();
  for (const row of trace.all<ProcessRow>("SELECT * FROM processes ORDER BY first_step")) {
    const life = lives.get(row.pid) ?? new Life(trace, row.pid);
    lives.set(row.pid, life);
    life.programs.push(row);
  }
  for (const call of trace.all<SyscallRow>("SELECT * FROM syscalls ORDER BY step")) {
    const life = lives.get(call.pid);
    life?.calls.push(call);
    if (!isTransfer(call)) life?.landmarks.push(call);
    if (!/fork|clone|spawn/.test(call.name ?? "") || call.result === null || call.result <= 0) continue;
    // A child that has not run yet still has its place among its siblings.
    const child = lives.get(call.result) ?? new Life(trace, call.result);
    lives.set(call.result, child);
    if (child !== life) child.birth ??= call;
  }
  const faults = trace.all<Fault>(
    "SELECT step, return_step, pid, mode, vector, source, pc, name, error_code, cr2 FROM traps WHERE source = 'exception' ORDER BY step, id",
  );
  for (const fault of faults) lives.get(fault.pid)?.faults.push(fault);

  const bornAt = (life: Life): Step => life.birth?.step ?? life.firstStep;
  const all = [...lives.values()].sort((a, b) => bornAt(a) - bornAt(b));
  const roots: Life[] = [];
  for (const life of all) {
    // The kernel's own record of the parent changes if that exits before the child first runs.
    const pid = life.birth?.pid ?? life.programs[0]?.parent ?? undefined;
    const parent = pid === undefined ? undefined : lives.get(pid);
    (parent && bornAt(parent) < bornAt(life) ? parent.children : roots).push(life);
  }
  return { all, roots };
}
