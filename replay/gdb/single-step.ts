/**
 * One instruction of the code that a CPU is running. Other CPUs' turns pass unseen, and so does an interrupt or a fault
 * whose handler returns. A system call, or a trap that never returns, is entered.
 */
import { setImmediate } from "node:timers/promises";
import type { Step } from "../../emulator/core/types.js";
import type { TrapRow } from "../rows.js";
import type { Timeline } from "../timeline.js";

export type Direction = "forward" | "backward";

export interface Stride {
  /** The step that executes the instruction. */
  step: Step;
  /** The CPU that executes it, which is another one if the process moved while it was interrupted. */
  cpu: number;
  /** The steps that were passed where an instruction faulted, or was put off by an interrupt. */
  attempts: Step[];
}

const FIRST_STRETCH = 1;
const STRETCH_GROWTH = 16;
const MAX_STRETCH = 1 << 20;

/** The CPU's first step at or after `start`, or its last before it. Undefined if there is none, or on cancelling. */
async function nearestStep(
  timeline: Timeline,
  cpu: number,
  start: Step,
  direction: Direction,
  signal: AbortSignal,
): Promise<{ step: Step; leavesTrap: boolean } | undefined> {
  const forward = direction === "forward";
  let found: { step: Step; leavesTrap: boolean } | undefined;
  const observer = {
    beforeStep(): void {
      if (timeline.cpu !== cpu || (forward && found)) return;
      found = { step: timeline.step, leavesTrap: false };
      if (forward) timeline.stop();
    },
    returnedFromTrap(): void {
      if (found?.step === timeline.step) found.leavesTrap = true;
    },
  };
  let stretch = FIRST_STRETCH;
  for (let at = start; !found && !signal.aborted && at !== (forward ? timeline.end : 0); ) {
    const next = forward ? Math.min(at + stretch, timeline.end) : Math.max(at - stretch, 0);
    timeline.observe(Math.min(at, next), Math.max(at, next), observer);
    at = next;
    stretch = Math.min(stretch * STRETCH_GROWTH, MAX_STRETCH);
    if (stretch === MAX_STRETCH) await setImmediate();
  }
  return found;
}

/** The next instruction after the cursor. It leaves the cursor anywhere. */
export async function nextStride(timeline: Timeline, cpu: number, signal: AbortSignal): Promise<Stride | undefined> {
  const attempts: Step[] = [];
  for (let at = timeline.step, on = cpu; !signal.aborted; await setImmediate()) {
    const next = await nearestStep(timeline, on, at, "forward", signal);
    if (!next) break;
    const trap = timeline.trace.get<TrapRow>(
      "SELECT * FROM traps WHERE step = ? AND source <> 'software' AND return_step > step",
      next.step,
    );
    if (trap?.return_step == null) return { step: next.step, cpu: on, attempts };
    attempts.push(next.step);
    timeline.seek(trap.return_step);
    on = timeline.cpu;
    at = Math.min(trap.return_step + 1, timeline.end);
  }
  return undefined;
}

/** The last instruction before the cursor. It leaves the cursor anywhere. */
export async function lastStride(timeline: Timeline, cpu: number, signal: AbortSignal): Promise<Stride | undefined> {
  const attempts: Step[] = [];
  for (let at = timeline.step, on = cpu; !signal.aborted; await setImmediate()) {
    const last = await nearestStep(timeline, on, at, "backward", signal);
    if (!last) break;
    const trap = last.leavesTrap
      ? timeline.trace.get<TrapRow>(
          "SELECT * FROM traps WHERE step < @step AND return_step = @step ORDER BY step DESC LIMIT 1",
          { step: last.step },
        )
      : undefined;
    if (!trap || trap.source === "software") return { step: last.step, cpu: on, attempts };
    attempts.push(trap.step);
    on = trap.cpu;
    at = trap.step;
  }
  return undefined;
}
