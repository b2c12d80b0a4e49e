/** What a detector is given and what it returns. docs/findings.md shows how to add one. */
import type { PhysicalAddress, Step } from "../emulator/core/types.js";
import type { Change } from "../recorder/sources/changes.js";
import type { TrapRow } from "../replay/rows.js";
import type { SearchOptions } from "../replay/stop-condition.js";
import type { Timeline } from "../replay/timeline.js";
import type { Trace } from "../replay/trace.js";
import type { Finding } from "./finding.js";

/** `failure` asks only why the run failed, and quickly. `all` looks for silent mistakes too. */
export type Scope = "failure" | "all";

/** Something that went wrong in plain view: a process that a trap ended, or the end of a run that failed. */
export interface Failure {
  /** A run that was cut short, by whatever means, is a `limit`; or a `hang` or `waiting`, if it had come to that. */
  kind: "kill" | "panic" | "triple-fault" | "hang" | "unsupported" | "limit" | "failed" | "waiting";
  /** For a kill, whether the process's parent meant it to happen. */
  isIntended?: boolean;
  /** A hang in which the handler of `trap` faults for ever is a panic that could not be told. */
  isStorm?: boolean;
  /** The trap, the call of the panic routine, or else the last step. */
  step: Step;
  cpu: number;
  pid: number | null;
  /** The exception that was being handled, and never returned. */
  trap: TrapRow | undefined;
}

export interface Inquiry {
  readonly trace: Trace;
  /** A detector may leave it anywhere. */
  readonly timeline: Timeline;
  readonly scope: Scope;
  /** Whether to report the races that bear on no failure too. */
  readonly asksForRaces: boolean;
  /** In time order. Empty for a run in which nothing visibly failed. */
  readonly failures: readonly Failure[];
  /** For one that only a program's own words show. */
  addFailure(failure: Failure): void;
  /** The lines that the author has changed, if those are known. */
  readonly changes: readonly Change[];
  /** Options for one of the timeline's searches, which report progress as `activity` and carry the signal. */
  searching(activity: string): SearchOptions;
  /** Throws if the user has cancelled. Call it after a search. */
  checkCancelled(): void;
  /** Says that some checks could not run, or not to the end, and why. */
  skip(checks: readonly string[], reason: string): void;
  /** The result of `build`, made once for all the detectors that pass the same function. */
  shared<T>(build: (inquiry: Inquiry) => T): T;
}

/** A finding, with what is needed to merge it with others. */
export interface Detection extends Finding {
  /** The failures that this is known to have caused. It takes the first one's symptom if it has none. */
  explains?: readonly Failure[];
  /** The page frames whose contents or ownership it spoiled. A later failure that depends on one is put down to it. */
  spoiledFrames?: readonly PhysicalAddress[];
}

/** What a detector is told of a failure's own diagnosis. */
export interface Diagnosed {
  failure: Failure;
  finding: Finding;
  certainty: "whole" | "likely" | "open";
  words?: readonly PhysicalAddress[];
}

/** Detections of one kind whose causes are on the same line are merged afterwards, and their counts added. */
export type Detector = (inquiry: Inquiry, diagnosed: readonly Diagnosed[]) => Promise<Detection[]>;
