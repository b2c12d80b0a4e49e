/** What a hunt and its runners say to each other. */
import type { Suspect } from "../../analyzer/races/suspects.js";
import type { Perturbations } from "../../emulator/core/perturber.js";
import type { RecordOptions, RecordResult } from "../../recorder/record.js";

/** What all runs share. The images are read once, so rebuilding the kernel does not disturb a hunt. */
export type Workload = Pick<
  RecordOptions,
  "guest" | "sourceFolder" | "commands" | "profile" | "expect" | "reject" | "timeout" | "prompt" | "maxSteps"
>;

export interface Attempt extends Perturbations {
  cpus: number;
  seed: number;
  /** Whether to search the run for races, if it goes well. */
  surveys?: boolean;
}

export type Order =
  { kind: "skip-analysis" } | { kind: "workload"; workload: Workload } | ({ kind: "run"; output: string } & Attempt);

/** The run has failed. Its answer comes when the analyser has looked at it. */
export type Notice = { kind: "analysing" };

export type Answer = { kind: "ran"; result: RecordResult; suspects: Suspect[] } | { kind: "error"; message: string };
