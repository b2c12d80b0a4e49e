/** Finds what went wrong in plain view. */
import type { TrapRow } from "../replay/rows.js";
import type { Timeline } from "../replay/timeline.js";
import type { Failure } from "./detector.js";

export function findFailures({ trace }: Timeline): Failure[] {
  const open = trace.all<TrapRow>(
    "SELECT * FROM traps WHERE source = 'exception' AND return_step IS NULL AND frame IS NOT NULL ORDER BY step",
  );
  const { outcome, cpu = 0 } = trace.verdict;
  const kills = open.filter(({ mode }) => mode === "user");
  const failures = kills.map(
    (trap): Failure => ({ kind: "kill", step: trap.step, cpu: trap.cpu, pid: trap.pid, trap }),
  );
  if (outcome === "ok" || outcome === "killed" || outcome === "interrupted") return failures;
  const pid =
    trace.get<{ pid: number | null }>("SELECT pid FROM switches WHERE cpu = ? ORDER BY step DESC LIMIT 1", cpu)?.pid ??
    null;
  const trap = open.findLast((candidate) => candidate.pid === pid);
  return [...failures.filter((kill) => kill.trap !== trap), { kind: outcome, step: trace.steps - 1, cpu, pid, trap }];
}
