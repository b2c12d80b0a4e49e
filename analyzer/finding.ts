import type { Step, VirtualAddress } from "../emulator/core/types.js";
import type { Outcome } from "../recorder/format/schema.js";

export type FindingKind =
  | "unmapped-access"
  | "bad-mapping"
  | "dirty-page"
  | "stale-tlb"
  | "not-freed"
  | "out-of-memory"
  | "use-after-free"
  | "stack-overflow"
  | "deadlock"
  | "bad-image"
  | "user-fault"
  | "endless-loop"
  | "waiting-for-input"
  | "wrong-result"
  | "unfinished-job"
  | "bad-call"
  | "bad-instruction"
  | "lock-misuse"
  | "leak"
  | "exhausted"
  | "corruption"
  | "starvation"
  | "race"
  | "unexplained";

export type Severity = "error" | "warning" | "note";

export interface SourcePlace {
  pc: VirtualAddress;
  function: string | null;
  file: string | null;
  line: number | null;
  /** `fd=3, n=512`, as they stood at that moment. Only `explain` fills them in, and only for the chain of calls that it prints. */
  arguments?: string;
}

/** A moment of the run. Seeking to `step` puts the cursor on the instruction at `pc`, or inside the call that it makes. */
export interface Site extends SourcePlace {
  step: Step;
  /** Innermost first, inlined frames included, through trap frames into user code. */
  backtrace: SourcePlace[];
}

/** One sentence of a story. */
export interface Sentence {
  /** `branch` is where this path left the one that like cases took. */
  role: "cause" | "then" | "branch" | "access" | "symptom";
  text: string;
  site: Site;
}

export interface Finding {
  kind: FindingKind;
  severity: Severity;
  summary: string;
  address: VirtualAddress | null;
  pid: number | null;
  process: string | null;
  hint: string | null;
  /** How often this root cause showed. */
  count: number;
  /** Where it became visible, the first access that went wrong, and what set that up. */
  symptom: Site | null;
  access: Site | null;
  cause: Site | null;
  /** In time order. */
  story: Sentence[];
}

/** One thing that the analyser looks for. */
export interface Check {
  name: string;
  /** Why it could not run, or could not run to the end. Null if it did. */
  skipped: string | null;
}

/** What `explain --json` prints. */
export interface Explanation {
  /** The file that was read. */
  trace: string;
  outcome: Outcome;
  /** The line of the console that announced the failure, or else the outcome in words. */
  headline: string;
  /** The most relevant first. */
  findings: Finding[];
  /** What to know before trusting the findings, such as that a source is newer than the kernel. */
  warnings: string[];
  /** Empty for the findings that are stored in a trace, which are about its failure alone. */
  checks: Check[];
}
