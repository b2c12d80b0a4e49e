import type { Diagnosis } from "../diagnosis.js";
import type { Finding, Sentence } from "../finding.js";

/** What a chain of waits ends in, and the story of that. */
export interface Root extends Pick<Finding, "kind" | "summary" | "hint" | "pid">, Pick<Diagnosis, "certainty"> {
  address?: number;
  story: (Sentence | undefined)[];
}
