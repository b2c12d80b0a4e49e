/** Races: a lost update that a failure depends on, and on request all that the run shows. */
import { grouped } from "../../base/numbers.js";
import type { PhysicalAddress } from "../../emulator/core/types.js";
import { inputsOf } from "../../replay/dataflow/inputs.js";
import { CHECKS } from "../checks.js";
import type { Detection, Diagnosed, Failure, Inquiry } from "../detector.js";
import { enteredKernelAt, slicerOf } from "../evidence/calls.js";
import type { Finding } from "../finding.js";
import { GRAVITIES } from "../races/conflicts.js";
import { lostUpdate } from "../races/lost-updates.js";
import { tellRace } from "../races/story.js";
import { surveyRun } from "../races/survey.js";
import { lineOf } from "../sites.js";

const MAX_WORDS = 8;
/** Half a minute's worth. */
const MAX_SURVEYED_STEPS = 100_000_000;

/** The words from which a faulting instruction got its address. */
async function wordsBehindFault(inquiry: Inquiry, { trap, pid }: Failure): Promise<PhysicalAddress[]> {
  if (!trap) return [];
  const slicer = inquiry.shared(slicerOf);
  const uses = slicer.dataflow.addressUses(slicer.history.at(trap.step));
  const words: PhysicalAddress[] = [];
  for await (const { physical } of inputsOf(slicer, uses, {
    since: enteredKernelAt(inquiry.trace, pid, trap.step - 1),
  }))
    if (words.push(physical) === MAX_WORDS) break;
  return words;
}

async function behindFailure(inquiry: Inquiry, { failure, finding, words }: Diagnosed): Promise<Detection[]> {
  const tested = [...new Set(words ?? (await wordsBehindFault(inquiry, failure)))].slice(0, MAX_WORDS);
  const { race, gap } = await lostUpdate(inquiry, tested, failure.step);
  if (gap) inquiry.skip([CHECKS.lostUpdates], gap);
  return race
    ? [
        {
          ...tellRace(inquiry, { ...race, count: 1 }, "error"),
          pid: finding.pid,
          process: finding.process,
          explains: [failure],
        },
      ]
    : [];
}

function linesOf({ cause, access }: Finding): string {
  return [cause, access]
    .map((site) => site && lineOf(site))
    .sort()
    .join();
}

/** Of the races between two lines, the gravest. Mere reads of a variable whose stores race would only repeat that. */
async function onRequest(inquiry: Inquiry, told: readonly Finding[]): Promise<Finding[]> {
  const { steps } = inquiry.trace;
  const { races, unseen } = await surveyRun(inquiry, MAX_SURVEYED_STEPS, MAX_SURVEYED_STEPS / 2);
  if (unseen > 0)
    inquiry.skip([CHECKS.races], `the run is long, so ${grouped(unseen)} of its ${grouped(steps)} steps were left out`);
  const seen = new Set(told.map(linesOf));
  const spoiled = new Set(races.filter(({ gravity }) => gravity !== "read").map(({ physical }) => physical));
  return races
    .filter(({ gravity, physical }) => gravity !== "read" || !spoiled.has(physical))
    .sort((a, b) => GRAVITIES.indexOf(b.gravity) - GRAVITIES.indexOf(a.gravity))
    .map((race) => tellRace(inquiry, race, race.gravity === "read" ? "note" : "warning"))
    .filter((finding) => !seen.has(linesOf(finding)) && seen.add(linesOf(finding)));
}

export async function race(inquiry: Inquiry, diagnosed: readonly Diagnosed[]): Promise<Detection[]> {
  const open = diagnosed.findLast(({ certainty, finding }) => certainty === "open" && finding.severity !== "note");
  const causes = open ? await behindFailure(inquiry, open) : [];
  return inquiry.asksForRaces ? [...causes, ...(await onRequest(inquiry, causes))] : causes;
}
