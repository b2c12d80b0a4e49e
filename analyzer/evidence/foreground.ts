/** Who was at work when a run ended. */
import type { Step } from "../../emulator/core/types.js";
import type { TrapRow } from "../../replay/rows.js";
import type { Timeline } from "../../replay/timeline.js";
import type { Trace } from "../../replay/trace.js";

const RECENT_TRAPS = 20_000;

/** The last time that a process left user mode; with `back`, an earlier time. */
export function lastUserTrap(trace: Trace, pid: number | null, back = 0): TrapRow | undefined {
  const { first_step = 0, last_step = trace.steps } = (pid !== null && trace.processAt(pid, trace.steps)) || {};
  return trace.get(
    "SELECT * FROM traps WHERE step BETWEEN ? AND ? AND pid IS ? AND mode = 'user' ORDER BY step DESC LIMIT 1 OFFSET ?",
    ...[first_step, last_step, pid, back],
  );
}

/**
 * The living process that the last command was waiting for: the one that was busiest towards the end or, if none ran
 * then, the youngest. Null in a kernel that fits no profile, and while it boots.
 */
export function foregroundProcess(timeline: Timeline): number | null {
  const { trace } = timeline;
  timeline.seek(timeline.end);
  const living = trace.kernel.processes(timeline.view()).filter((process) => !trace.kernel.hasEnded(process));
  const background = new Set(trace.verdict.attendance?.jobs);
  for (const pid of background) for (const child of living) if (child.parent === pid) background.add(child.pid);
  const candidates = living
    .map(({ pid }) => pid)
    .filter((pid) => !background.has(pid) && trace.processAt(pid, trace.steps)?.root != null);
  const halfway: Step = ((trace.inputs.at(-1)?.step ?? 0) + trace.steps) / 2;
  const busiest = trace.all<{ pid: number }>(
    `SELECT pid FROM (SELECT pid FROM traps WHERE step > ? AND mode = 'user' ORDER BY step DESC LIMIT ${RECENT_TRAPS})
     GROUP BY pid ORDER BY count(*) DESC, pid`,
    halfway,
  );
  const pid = busiest.find(({ pid }) => candidates.includes(pid))?.pid ?? Math.max(...candidates);
  return candidates.length > 0 ? pid : null;
}
