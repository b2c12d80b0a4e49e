/** The engine that follows an output, a result or a status back to its source. */
import type { Inquiry } from "../detector.js";
import { pageOf } from "../evidence/entry-writes.js";
import type { DiagnosedFailure } from "../ranking.js";
import { ownReport } from "./questions.js";
import { withRefusal } from "./refusals.js";

export { callBehind, fileBehind } from "./answer.js";
export { ask, type Question } from "./questions.js";
export { fruitlessCall, withRefusal, withUnexpectedRefusal } from "./refusals.js";

/** A failure that only the guest's own words or status show. One that comes after a graver failure is taken for its effect. */
export async function reportedFailure(
  inquiry: Inquiry,
  diagnosed: readonly DiagnosedFailure[],
): Promise<(DiagnosedFailure & { headline: string }) | undefined> {
  const { trace, scope, timeline } = inquiry;
  if (scope !== "all" || diagnosed.some(({ failure }) => failure.kind !== "kill")) return undefined;
  const report = await ownReport(inquiry, diagnosed.find(({ finding }) => finding.severity !== "note")?.failure.step);
  const symptom = report?.story.find(({ role }) => role === "symptom");
  if (!report || !symptom) return undefined;
  const { step } = symptom.site;
  timeline.seek(step);
  const failure = { kind: "failed", step, cpu: timeline.view().cpu, pid: report.finding.pid, trap: undefined } as const;
  // A run that printed what it was expected to has had its say.
  const severity = trace.meta.expect == null ? report.finding.severity : "note";
  const { headline, places } = report;
  return {
    finding: await withRefusal(inquiry, { ...report.finding, severity }, failure),
    certainty: "open",
    frames: places.map(pageOf),
    words: places,
    failure,
    symptom,
    headline,
  };
}
