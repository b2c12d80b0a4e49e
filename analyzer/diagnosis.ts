/** A diagnosis starts from one failure and works backward. */
import type { PhysicalAddress } from "../emulator/core/types.js";
import type { Slicer } from "../replay/dataflow/slicer.js";
import type { Failure, Inquiry } from "./detector.js";
import type { Finding, Sentence } from "./finding.js";

export interface Scene {
  readonly inquiry: Inquiry;
  readonly slicer: Slicer;
  readonly failure: Failure;
  readonly symptom: Sentence;
  /** The failing process, for a finding's outline. */
  readonly who: Pick<Finding, "pid" | "process">;
}

export interface Diagnosis {
  finding: Finding;
  /**
   * `whole`: the chain from cause to symptom has no gap, so no earlier mistake is needed to explain it. `likely`: an
   * earlier mistake on the same page would be the better explanation. `open`: damage anywhere could be behind it.
   */
  certainty: "whole" | "likely" | "open";
  /** The page frames that the failure depended on. */
  frames?: readonly PhysicalAddress[];
  /** The variables that it depended on. */
  words?: readonly PhysicalAddress[];
  /** The kill of the process whose remains this failure came from. If the two have one cause, they are one story. */
  sequelOf?: Failure | undefined;
}

/** Undefined if the evidence is not of its kind. */
export type Diagnoser = (scene: Scene) => Promise<Diagnosis | undefined>;
