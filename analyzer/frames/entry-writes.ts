import type Database from "better-sqlite3";
import type { Architecture } from "../../arch/architecture.js";
import { PAGE_SIZE, type Step } from "../../emulator/core/types.js";
import { LEVEL_TABLE } from "../../recorder/logs/table-log.js";
import { type PteWriteRow, writeOfRun } from "../../replay/rows.js";
import type { Trace } from "../../replay/trace.js";
import type { KernelMemory } from "./kernel-memory.js";

function runsSql({ paging }: Architecture, memory: KernelMemory): string {
  const opensKernel = `${paging.isOpenSql("new_value")}
    AND ${paging.frameNumberSql("new_value")} = ${memory.physicalSql("vaddr")} / ${PAGE_SIZE}`;
  return `SELECT step, cpu, pid, pc, root, level, vaddr, entry_address, old_value, new_value, count,
    step_stride, old_stride, new_stride FROM pte_writes
    WHERE step >= @from AND step < @to AND (level = ${paging.levels} OR old_value IS NOT NULL
    AND (level > ${LEVEL_TABLE} OR ${memory.mayBeUsersSql("vaddr")} OR ${opensKernel}))
    ORDER BY step, id`;
}

/** So many runs are read at a time. A kernel that rewrites its tables in a loop has millions in one interval. */
const BATCH_RUNS = 400;
const SELECT_BATCH_END = `SELECT step FROM pte_writes WHERE step > ? ORDER BY step LIMIT 1 OFFSET ${BATCH_RUNS}`;

type Cells = number[];

/** The driver makes arrays several times faster than objects, and there is a row for every page ever mapped. */
function rowOf([
  step,
  cpu,
  pid,
  pc,
  root,
  level,
  vaddr,
  entry_address,
  old_value,
  new_value,
  count,
  step_stride,
  old_stride,
  new_stride,
]: Cells): PteWriteRow {
  return {
    step,
    cpu,
    pid,
    pc,
    function: null,
    root,
    level: level as PteWriteRow["level"],
    vaddr,
    entry_address,
    old_value,
    new_value,
    count,
    step_stride,
    old_stride,
    new_stride,
  };
}

/**
 * The stores to directories, and to the table entries of programs' pages, one at a time and in order. Of the kernel's own
 * pages there is at most the first of each run.
 */
export class EntryWrites {
  /** The latest first, so that the next is at the end. */
  private pending: PteWriteRow[] = [];
  private loadedTo: Step = 0;
  private horizon: Step = 0;
  private readonly select: Database.Statement;

  constructor(
    private readonly trace: Trace,
    private readonly memory: KernelMemory,
  ) {
    this.select = trace.guard("its tables", () => trace.db.prepare(runsSql(trace.arch, memory)).raw());
  }

  /** Offers the runs that start before `step`. Returns whether any store is waiting. */
  offerUpTo(step: Step): boolean {
    this.horizon = step;
    while (this.pending.length === 0 && this.loadedTo < step) this.loadBatch();
    return this.pending.length > 0;
  }

  takeBefore(step: Step): PteWriteRow | undefined {
    // A run that is still to be read may start before the rest of one that has been.
    while (this.loadedTo < Math.min(this.nextStep, step, this.horizon)) this.loadBatch();
    return this.nextStep < step ? this.pending.pop() : undefined;
  }

  private get nextStep(): Step {
    const { pending } = this;
    return pending.length > 0 ? pending[pending.length - 1].step : Number.POSITIVE_INFINITY;
  }

  private loadBatch(): void {
    const batchEnd = this.trace.get<{ step: Step }>(SELECT_BATCH_END, this.loadedTo)?.step;
    const step = Math.min(batchEnd ?? this.horizon, this.horizon);
    const runs = this.trace
      .guard("its tables", () => this.select.all({ from: this.loadedTo, to: step }) as Cells[])
      .map(rowOf);
    this.loadedTo = step;
    const writes = this.pending.reverse();
    for (const run of runs) {
      const isKernelPage =
        run.level === LEVEL_TABLE &&
        this.memory.isKernelEntry(run.vaddr, BigInt(run.new_value || (run.old_value ?? 0)));
      if (run.count === 1 || run.old_value === null || isKernelPage) writes.push(run);
      else for (let index = 0; index < run.count; index++) writes.push(writeOfRun(this.trace.arch.paging, run, index));
    }
    this.pending = writes.sort((a, b) => a.step - b.step).reverse();
  }
}
