/** Runs in which nothing broke, but which did not go as they had to. */
import { capitalised, compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { pageOf } from "../evidence/entry-writes.js";
import { nameOfProcess } from "../evidence/names.js";
import type { Sentence } from "../finding.js";
import { failedOutput } from "../why/questions.js";

export async function unansweredInput({ inquiry, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  if (failure.kind !== "waiting") return undefined;
  const name =
    failure.pid === null ? "A program" : capitalised(nameOfProcess(inquiry.trace, failure.pid, failure.step));
  const outline = {
    summary: `${name} waits for console input, and there is none left to type.`,
    hint: "If it is meant to read from the console, give each line of its input as a further command.",
  };
  const story = [say("cause", symptom.site, "This asked for input."), symptom];
  return { finding: compose({ kind: "waiting-for-input", ...outline, ...who }, story), certainty: "whole" };
}

export async function failedTest({ inquiry, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  if (failure.kind !== "failed") return undefined;
  const summary = `${capitalised(inquiry.trace.verdict.detail ?? "the guest's output is not what it had to be")}.`;
  const { story = [], places = [] } = (await failedOutput(inquiry)) ?? {};
  const printed = story.find(({ role }) => role === "symptom");
  // The call that printed a rejected line is its symptom already.
  const earlier = story.flatMap((sentence): Sentence[] => {
    if (sentence !== printed) return [sentence];
    return inquiry.trace.verdict.rejectedAt === undefined ? [{ ...sentence, role: "access" }] : [];
  });
  const finding = compose({ kind: "wrong-result", summary, ...who }, [...earlier, symptom]);
  return { finding, certainty: "open", frames: places.map(pageOf), words: places };
}
