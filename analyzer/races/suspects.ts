/** Where a hunt should preempt, by the races of a run that went well. */
import type { VirtualAddress } from "../../emulator/core/types.js";
import type { Inquiry } from "../detector.js";
import { lineOf, siteAt } from "../sites.js";
import { GRAVITIES } from "./conflicts.js";
import { surveyRun } from "./survey.js";

/** A few seconds' worth. */
const MAX_SURVEYED_STEPS = 12_000_000;

export interface Suspect {
  /** Whether both sides store. */
  isGrave: boolean;
  /** The source lines of its accesses. */
  lines: string[];
  /** Before and after each of them. */
  points: VirtualAddress[];
}

/** The gravest first. */
export async function suspectsOf(inquiry: Inquiry): Promise<Suspect[]> {
  const { races } = await surveyRun(inquiry, MAX_SURVEYED_STEPS);
  return races
    .sort((a, b) => GRAVITIES.indexOf(b.gravity) - GRAVITIES.indexOf(a.gravity))
    .map(({ gravity, first, second }) => ({
      isGrave: gravity !== "read",
      lines: [...new Set([first, second].map(({ step, cpu }) => lineOf(siteAt(inquiry.timeline, step, cpu))))].sort(),
      points: [...new Set([first, second].flatMap(({ pc, length }) => [pc, pc + length]))].sort((a, b) => a - b),
    }));
}
