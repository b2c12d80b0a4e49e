/** Puts each failure down to its first mistake, merges findings with one root cause, and orders them. */

import type { Step } from "../emulator/core/types.js";
import { inTimeOrder } from "./compose.js";
import type { Detection, Failure } from "./detector.js";
import type { Diagnosis } from "./diagnosis.js";
import { pageOf } from "./evidence/entry-writes.js";
import type { Finding, FindingKind, Sentence, Severity } from "./finding.js";
import { lineOf } from "./sites.js";

/** After one of these, a kernel can fail in any way at all. */
const CORRUPTING: readonly FindingKind[] = [
  "bad-mapping",
  "stale-tlb",
  "use-after-free",
  "stack-overflow",
  "out-of-memory",
];
const SEVERITIES: readonly Severity[] = ["error", "warning", "note"];

export interface DiagnosedFailure extends Diagnosis {
  failure: Failure;
  symptom: Sentence;
}

/** What ended the run comes first, and is an error. Of the others with one severity, the lower comes first. */
enum Relevance {
  EndedRun,
  MayHaveCausedFailure,
  EndedProcess,
  Silent,
}

interface Ranked {
  finding: Finding;
  relevance: Relevance;
}

/** When the mistake took effect. */
function onset({ access, cause, symptom }: Finding): Step {
  return (access ?? cause ?? symptom)?.step ?? 0;
}

function mayHaveCaused(mistake: Detection, { failure }: DiagnosedFailure): boolean {
  const began = Math.min(onset(mistake), mistake.cause?.step ?? Number.POSITIVE_INFINITY);
  return mistake.severity === "error" && CORRUPTING.includes(mistake.kind) && began <= failure.step;
}

function isSaidToExplain({ explains }: Detection, { failure }: DiagnosedFailure): boolean {
  return explains?.some(({ step, kind }) => step === failure.step && kind === failure.kind) ?? false;
}

/** Whether the evidence ties a failure to an earlier mistake: by the detector's word, the same page or the same frame. */
function isConsequence(diagnosed: DiagnosedFailure, mistake: Detection): boolean {
  const { finding, certainty, frames = [] } = diagnosed;
  if (certainty === "whole") return mistake.kind === finding.kind && isSaidToExplain(mistake, diagnosed);
  if (isSaidToExplain(mistake, diagnosed)) return true;
  // A complaint that leads back into the very call which the mistake made fail is the end of its story.
  const blamed = diagnosed.failure.kind === "failed" ? finding.cause?.step : undefined;
  if (
    blamed !== undefined &&
    mistake.kind === "unmapped-access" &&
    blamed >= onset(mistake) &&
    blamed <= (mistake.symptom?.step ?? 0)
  )
    return true;
  // A test that fails after the kernel has wronged that very process, or one that it forked, has noticed it.
  if (diagnosed.failure.kind === "failed" && onset(mistake) <= diagnosed.failure.step && mistake.pid !== null) {
    const isOwn = mistake.pid === finding.pid || (mistake.process !== null && mistake.process === finding.process);
    if (isOwn && finding.severity === "error" && mistake.severity !== "note") return true;
  }
  // Old bytes do no damage elsewhere, but a loop that waits for them to change has been misled by them.
  const hasMisled = mistake.kind === "dirty-page" && finding.kind === "endless-loop" && frames.length > 0;
  if (!hasMisled && !mayHaveCaused(mistake, diagnosed)) return false;
  const addresses = [mistake.address, finding.address].map((address) =>
    address === null ? Number.NaN : pageOf(address),
  );
  if (mistake.pid === finding.pid && addresses[0] === addresses[1]) return true;
  return frames.some((frame) => mistake.spoiledFrames?.includes(pageOf(frame)));
}

/** The mistake's story, with the failure as its end. A triple fault's chain of exceptions comes along. */
function withSymptom(mistake: Finding, { failure, finding, symptom }: DiagnosedFailure): Finding {
  const chain = failure.kind === "triple-fault" ? finding.story.filter(({ role }) => role === "access") : [];
  const end = finding.story.find(({ role }) => role === "symptom") ?? symptom;
  const earlier = [
    ...mistake.story.filter(({ role, site }) => role !== "symptom" || site.step < failure.step),
    ...chain,
  ].map((sentence): Sentence => {
    const isTaken = sentence.role === "symptom" || (chain.includes(sentence) && mistake.access !== null);
    return isTaken ? { ...sentence, role: "then" } : sentence;
  });
  return {
    ...mistake,
    access: mistake.access ?? chain[0]?.site ?? null,
    symptom: end.site,
    story: inTimeOrder([...earlier, end]),
  };
}

function relevanceOf({ failure }: DiagnosedFailure): Relevance {
  return failure.kind === "kill" ? Relevance.EndedProcess : Relevance.EndedRun;
}

/** Whether a process waits in vain, with no fault of its own to show, after another of its program was killed. */
function isBereft({ failure, finding, certainty }: DiagnosedFailure, all: readonly DiagnosedFailure[]): boolean {
  const isWaiting =
    finding.kind === "endless-loop" || (certainty === "open" && ["hang", "limit"].includes(failure.kind));
  const isPartner = ({ failure: { kind }, finding: { severity, process } }: DiagnosedFailure): boolean =>
    kind === "kill" && severity === "error" && (finding.process === null || process === finding.process);
  return isWaiting && all.some(isPartner);
}

/** Findings share a root cause if they are of one kind and blame one line. */
function rootCause({ kind, cause, access, symptom }: Finding): string {
  // One promise can be broken in several places, and each of those needs its own mend.
  const sites = kind === "unmapped-access" ? [cause, symptom] : [cause ?? access ?? symptom];
  if (kind === "race") sites.push(access);
  return [kind, ...sites.map((site) => site && lineOf(site))].join(" ");
}

/** Tells a failure together with the kill that it followed from, as when a parent trips over its dead child's table. */
function joinSequels(all: readonly DiagnosedFailure[]): DiagnosedFailure[] {
  const sequel = all.find(({ sequelOf }) => sequelOf);
  const first = all.find(({ failure }) => failure === sequel?.sequelOf);
  const cause = first?.finding.cause;
  if (!sequel || !cause || cause.step !== sequel.finding.cause?.step) return [...all];
  const passing = (sentence: Sentence, role: Sentence["role"]): Sentence =>
    sentence.role === role ? { ...sentence, role: "then" } : sentence;
  const story = [
    ...first.finding.story.map((sentence) => passing(sentence, "symptom")),
    ...sequel.finding.story
      .filter(({ site }) => site.step > first.symptom.site.step)
      .map((sentence) => passing(sentence, "access")),
  ];
  const hint = [first, sequel].flatMap(({ finding }) => finding.hint ?? []).join(" ");
  const finding = { ...first.finding, symptom: sequel.finding.symptom, story, hint };
  return all.filter((other) => other !== first).map((other) => (other === sequel ? { ...sequel, finding } : other));
}

export function rank(mistakes: readonly Detection[], failures: readonly DiagnosedFailure[]): Finding[] {
  const diagnosed = joinSequels(failures);
  const inOrder = [...mistakes].sort((a, b) => onset(a) - onset(b));
  const culprits = new Map(
    diagnosed.map((failure) => [failure, inOrder.find((mistake) => isConsequence(failure, mistake))]),
  );
  const unclaimed = diagnosed.filter((failure) => !culprits.get(failure));
  const ranked = inOrder.flatMap((mistake): Ranked[] => {
    const { explains, spoiledFrames, ...finding } = mistake;
    const last = diagnosed.findLast((failure) => culprits.get(failure) === mistake);
    // It led to a failure that an earlier mistake led to as well, so it is a link in that one's chain.
    if (!last && diagnosed.some((failure) => culprits.get(failure) && isSaidToExplain(mistake, failure))) return [];
    const isSuspect = diagnosed.some((failure) => {
      const culprit = culprits.get(failure);
      const isOpen = failure.certainty === "open" && failure.finding.severity !== "note";
      return isOpen && mayHaveCaused(mistake, failure) && (!culprit || onset(mistake) < onset(culprit));
    });
    const own = last ? relevanceOf(last) : Relevance.Silent;
    const relevance = isSuspect ? Math.min(own, Relevance.MayHaveCausedFailure) : own;
    const severity = own === Relevance.EndedRun ? "error" : finding.severity;
    return [{ finding: last ? { ...withSymptom(finding, last), severity } : finding, relevance }];
  });
  ranked.push(
    ...unclaimed.map((failure) => ({
      finding: failure.finding,
      relevance: isBereft(failure, diagnosed) ? Relevance.Silent : relevanceOf(failure),
    })),
  );
  ranked.sort(
    (a, b) =>
      SEVERITIES.indexOf(a.finding.severity) - SEVERITIES.indexOf(b.finding.severity) ||
      a.relevance - b.relevance ||
      onset(a.finding) - onset(b.finding),
  );
  const merged = new Map<string, Finding>();
  for (const { finding } of ranked) {
    const same = merged.get(rootCause(finding));
    merged.set(rootCause(finding), same ? { ...same, count: same.count + finding.count } : finding);
  }
  return [...merged.values()];
}
