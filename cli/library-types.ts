/** The library's vocabulary. It names nothing from a dependency, so its users need no further type packages. */
import type { Explanation } from "../analyzer/finding.js";
import type { Outcome } from "../recorder/format/schema.js";

export type {
  Check,
  Explanation,
  Finding,
  FindingKind,
  Sentence,
  Severity,
  Site,
  SourcePlace,
} from "../analyzer/finding.js";
export type { FailureCause, SubmissionResult, TestResult } from "./grading/results.js";
export type { Outcome };

/** As the options of `faultline record`. */
export interface RecordSettings {
  /** The trace file to write. By default, the next number in .faultline/. */
  output?: string;
  commands?: readonly string[];
  cpus?: number;
  seed?: number;
  /** The RAM of a RISC-V machine: a number of MiB, or a text such as "256M". By default, what the kernel uses. */
  memory?: number | string;
  /** Brings the next timer interrupt forward, about every so many steps. */
  jitter?: number;
  /** The addresses of instructions before which to preempt. */
  preempt?: readonly number[];
  expect?: string;
  /** The run is `failed` if the guest prints any of these. */
  reject?: string | readonly string[];
  /** Seconds on the wall clock, after which the run ends as `limit`. */
  timeout?: number;
  /** The path of a kernel profile. */
  profile?: string;
  prompt?: string;
  maxSteps?: number;
  boot?: "kernel" | "disk";
  /** False leaves the sources out of the trace. */
  sources?: boolean;
  /** Globs of the sources to leave out. */
  excludeSource?: readonly string[];
  /** Aborting finishes the trace, as `interrupted`. */
  signal?: AbortSignal;
}

/** What `faultline record --json` prints. */
export interface Recorded {
  trace: string;
  outcome: Outcome;
  steps: number;
  digest: string;
  detail?: string | undefined;
  warnings: string[];
}

/** What `faultline info --json` prints. */
export interface TraceInfo {
  trace: string;
  bytes: number;
  format: number;
  architecture: string;
  machineModel: number;
  outcome: Outcome;
  detail: string | null;
  steps: number;
  /** Null if the recording was killed. */
  digest: string | null;
  cpus: number;
  seed: number;
  /** In bytes. */
  memory: number;
  /** The version of the disk's MMIO interface, on RISC-V. */
  virtio?: 1 | 2;
  /** Only for a run that was recorded with them. */
  jitter?: number;
  preempt?: readonly number[];
  boot: "kernel" | "disk";
  commands: string[];
  profile: string | null;
  debugInfo: "dwarf" | "symbols" | "none";
  programs: string[];
  /** About the build: sources and programs that no longer matched what ran. */
  warnings: string[];
  /** By table. */
  rows: Record<string, number>;
}

export interface ExplainSettings {
  /** The git revision or the folder that the author started from. */
  base?: string;
  /** False leaves out the remedies. */
  hints?: boolean;
  /** Reports every race in the run, and not only one that a failure depends on. */
  races?: boolean;
  /** Asks only why the last line that holds this text was printed. */
  output?: string;
  /** Asks only why this system call last failed, or gave its last result. */
  syscall?: string;
  /** Aborting rejects the promise. */
  signal?: AbortSignal;
}

/** As the options of `faultline test`. */
export interface TestSettings {
  jobs?: number;
  /** As in "2/4". */
  shard?: string;
  /** The folder for the traces of failures. */
  output?: string;
  excludeSource?: readonly string[];
  /** Aborting stops the runs and rejects the promise. */
  signal?: AbortSignal;
}

export type Row = Record<string, number | bigint | string | Uint8Array | null>;

export interface OpenTrace {
  readonly info: TraceInfo;
  /** All that the guest printed, as it printed it: escape sequences too. */
  console(): string;
  explain(settings?: ExplainSettings): Promise<Explanation>;
  /** Read-only SQL, with all that `faultline sql` offers. */
  query(sql: string): Promise<Row[]>;
  close(): void;
}
