import type { Step } from "../../emulator/core/types.js";
import type { Outcome } from "../../recorder/format/schema.js";
import type { SourcePlace } from "../finding.js";

export type DifferenceKind = "process" | "syscall" | "fault" | "mapping";

/** What one run did where the two part ways. */
export interface Side {
  step: Step;
  text: string;
  /** Innermost first. */
  backtrace: SourcePlace[];
}

export interface Difference {
  kind: DifferenceKind;
  a: Side;
  b: Side;
}

export interface ProcessName {
  pid: number | null;
  program: string | null;
}

/** A process and its counterpart. One of them is null if only one run has it. */
export interface ProcessDifferences {
  a: ProcessName | null;
  b: ProcessName | null;
  /** The first of each kind, earliest first. */
  differences: Difference[];
}

export interface RunSummary {
  trace: string;
  outcome: Outcome;
  steps: Step;
}

/** What `diff --json` prints. */
export interface RunDifferences {
  a: RunSummary;
  b: RunSummary;
  /** How many processes did the same in both runs. */
  alike: number;
  /** How many more differ than are listed. */
  omitted: number;
  /** In the order in which they part ways. */
  processes: ProcessDifferences[];
}
