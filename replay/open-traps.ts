/** Finds the traps that are in progress at a step. The table is ordered by entry alone, and can have millions of rows. */
import type { TrapQuery } from "../arch/frames.js";
import type { Step } from "../emulator/core/types.js";
import type { TrapRow } from "./rows.js";
import type { Trace } from "./trace.js";

/** A trap that lasts longer than this is kept in memory. A shorter one is among the rows just before the step. */
const LONG_TRAP_STEPS = 2_000_000;

type TrapSpan = Pick<TrapRow, "step" | "return_step" | "frame" | "source" | "pid" | "cpu" | "mode">;

const longTraps = new WeakMap<Trace["edition"], TrapSpan[]>();

/** The first call reads the whole table. */
export function longTrapsOf(trace: Trace): TrapSpan[] {
  const spans =
    longTraps.get(trace.edition) ??
    trace.all<TrapSpan>(
      "SELECT step, return_step, frame, source, pid, cpu, mode FROM traps WHERE return_step IS NULL OR return_step - step > ? ORDER BY step",
      LONG_TRAP_STEPS,
    );
  longTraps.set(trace.edition, spans);
  return spans;
}

/** Of the exceptions that one step raises, the last is the one that was delivered. */
export function trapAt(trace: Trace, step: Step | undefined): TrapRow | undefined {
  return step === undefined
    ? undefined
    : trace.get("SELECT * FROM traps WHERE step = ? ORDER BY id DESC LIMIT 1", step);
}

/** The latest trap that fits a query, and has not returned before `step`. */
export function openTrap(trace: Trace, step: Step, query: TrapQuery): TrapRow | undefined {
  const { lowest, highest, mode = null, pid = null, cpu = null, since = 0 } = query;
  const recent = trace.get<TrapRow>(
    `SELECT * FROM traps WHERE step < @step AND step >= @since AND frame BETWEEN @lowest AND @highest
       AND (return_step IS NULL OR return_step >= @step)
       AND (@mode IS NULL OR mode = @mode) AND (@pid IS NULL OR pid = @pid) AND (@cpu IS NULL OR cpu = @cpu)
       ORDER BY step DESC LIMIT 1`,
    { step, since: Math.max(since, step - LONG_TRAP_STEPS), lowest, highest, mode, pid, cpu },
  );
  if (recent || since > step - LONG_TRAP_STEPS) return recent;
  const isOpen = ({ step: entry, return_step, frame }: TrapSpan): boolean =>
    entry < step && (return_step ?? step) >= step && frame !== null && frame >= lowest && frame <= highest;
  const fits = (trap: TrapSpan): boolean =>
    trap.step >= since &&
    trap.mode === (mode ?? trap.mode) &&
    trap.pid === (pid ?? trap.pid) &&
    trap.cpu === (cpu ?? trap.cpu);
  return trapAt(trace, longTrapsOf(trace).findLast((trap) => isOpen(trap) && fits(trap))?.step);
}

/** The trap that returns at `step`. */
export function trapEndingAt(trace: Trace, step: Step): TrapRow | undefined {
  const recent = trace.get<TrapRow>(
    "SELECT * FROM traps WHERE step < @step AND step >= @since AND return_step = @step ORDER BY step DESC LIMIT 1",
    { step, since: step - LONG_TRAP_STEPS },
  );
  return recent ?? trapAt(trace, longTrapsOf(trace).find(({ return_step }) => return_step === step)?.step);
}

/** The first exception from a step on that never returns, in a process, or without one on a CPU. */
export function nextFatalFault(trace: Trace, from: Step, pid: number | null, cpu: number): TrapRow | undefined {
  const isFatal = (trap: TrapSpan): boolean =>
    trap.step >= from &&
    trap.source === "exception" &&
    trap.return_step === null &&
    trap.pid === pid &&
    (pid !== null || trap.cpu === cpu);
  return trapAt(trace, longTrapsOf(trace).find(isFatal)?.step);
}
