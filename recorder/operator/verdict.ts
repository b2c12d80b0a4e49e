import type { Step } from "../../emulator/core/types.js";
import type { Cell, Outcome } from "../format/schema.js";

/** Who was where when a run ended. The pids are empty for a kernel that fits no profile. */
export interface Attendance {
  /** Whether the shell had finished with all that was typed, and waited for more. */
  atPrompt: boolean;
  /** Whether a run that was cut short would have ended as a hang. */
  isStuck: boolean;
  /** The processes that waited for console input. */
  readers: number[];
  /** The processes that commands had left running in the background. */
  jobs: number[];
}

/** How a run ended. */
export interface Verdict {
  outcome: Outcome;
  /** In words, for the outcomes that need them. */
  detail?: string;
  /** The CPU that panicked. */
  cpu?: number;
  /** The last step at which a program ran, or anything was printed or typed. */
  lastProgress?: Step;
  /** Where the console's line with a rejected text began. */
  rejectedAt?: Step;
  /** Undefined in a recording that was killed, and in format 1. */
  attendance?: Attendance;
}

/** A verdict as the table `meta` holds it. */
export function metaOfVerdict(verdict: Verdict): Record<string, Cell | undefined> {
  const { outcome, detail, cpu, lastProgress, rejectedAt, attendance } = verdict;
  const json = attendance && JSON.stringify(attendance);
  return { outcome, detail, panic_cpu: cpu, last_progress: lastProgress, rejected_at: rejectedAt, attendance: json };
}
