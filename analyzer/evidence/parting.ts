/** Where the handling of a fault parted from that of a like fault that was served. */

import type { Executed } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import type { Step } from "../../emulator/core/types.js";
import { isBranch, type Slicer } from "../../replay/dataflow/slicer.js";
import type { TrapRow } from "../../replay/rows.js";
import { say } from "../compose.js";
import type { Sentence } from "../finding.js";
import { siteAt } from "../sites.js";
import { pageFaultOf } from "./faults.js";

/** How much of each handler is compared, and how far it may be spread among the turns of other CPUs. */
const MAX_PATH_STEPS = 4000;
const MAX_PATH_SPAN = 200_000;
/** A branch this soon after a call tests the call's result. */
const RESULT_TEST_STEPS = 6;

/** A trap or a system call. */
type Visit = Pick<TrapRow, "step" | "return_step" | "cpu">;

/** Reads one CPU's steps from a trap on, as far as its return. */
class Path {
  depth = 0;
  private taken = 0;
  private step: Step;

  constructor(
    private readonly slicer: Slicer,
    private readonly trap: Visit,
  ) {
    this.step = trap.step;
  }

  next(): Executed | undefined {
    const { step, return_step, cpu } = this.trap;
    const end = Math.min(return_step ?? this.slicer.timeline.end, step + MAX_PATH_SPAN);
    while (this.taken < MAX_PATH_STEPS && ++this.step < end) {
      const at = this.slicer.history.ahead(this.step);
      if (at.cpu !== cpu) continue;
      this.taken++;
      // A trampoline reaches the handler by a jump through a register.
      const isEntry = this.depth === 0 && at.flow === "jump" && this.slicer.dataflow.destinationOf(at) !== undefined;
      if (at.flow === "call" || isEntry) this.depth++;
      if (at.flow === "return") this.depth--;
      return at;
    }
    return undefined;
  }

  /** Goes on to the return that leaves the function at `depth`. */
  leave(depth: number): Executed | undefined {
    for (let at = this.next(); at; at = this.next()) if (this.depth < depth) return at;
    return undefined;
  }
}

/**
 * The first branch that went another way and mattered. One inside a function does not if both calls return and the
 * caller goes on alike, as when two CPUs look themselves up in a table. `result` is the register of a function's result.
 */
function partingBranch(failed: Path, served: Path, result: number): Executed | undefined {
  let inCallee: { branch: Executed; stepsLeft: number } | undefined;
  let latest: Executed | undefined;
  for (let a = failed.next(), b = served.next(); a && b && a.pc === b.pc; a = failed.next(), b = served.next()) {
    if (inCallee && inCallee.stepsLeft-- === 0) inCallee = undefined;
    if (!isBranch(a) || a.taken === b.taken) continue;
    const branch: Executed = inCallee?.branch ?? a;
    const { depth } = failed;
    const ours = depth > 1 ? failed.leave(depth) : undefined;
    const theirs = ours && served.leave(depth);
    if (!ours || !theirs) return branch;
    const mayShow = ours.after[result] !== theirs.after[result];
    inCallee = mayShow ? { branch, stepsLeft: RESULT_TEST_STEPS } : undefined;
    latest = branch;
  }
  return latest;
}

export function partingOf(slicer: Slicer, failed: Visit, served: Visit): Executed | undefined {
  return partingBranch(new Path(slicer, failed), new Path(slicer, served), slicer.arch.registers.result);
}

export function partingSentence(slicer: Slicer, trap: TrapRow): Sentence | undefined {
  const { timeline, arch } = slicer;
  const served = timeline.trace.get<TrapRow>(
    `SELECT * FROM traps WHERE step < @step AND ${arch.traps.isPageFaultSql} AND return_step < @step
     AND NOT (pid IS @pid AND cr2 = @cr2) ORDER BY step DESC LIMIT 1`,
    { step: trap.step, pid: trap.pid, cr2: trap.cr2 },
  );
  if (!served || !pageFaultOf(timeline.trace, trap)) return undefined;
  const branch = partingOf(slicer, trap, served);
  const other = `the ${served.mode === trap.mode ? "" : `${served.mode}-mode `}fault at ${hex(served.cr2)}`;
  const text = `This test sent the fault another way than ${other}, which was served earlier.`;
  return branch && say("branch", siteAt(timeline, branch.step), text);
}
