/** With no diagnosis, the evidence alone: the condition that led to a panic, or where the run stopped. */

import { capitalised, compose, listed, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { decidingBranch, enteredKernelAt } from "../evidence/calls.js";
import { pageOf } from "../evidence/entry-writes.js";
import { nameOfAddress } from "../evidence/names.js";
import { number, originSentence, pointerSentence, stateTestedBy, writerSentence } from "../evidence/values.js";
import type { Sentence } from "../finding.js";
import { lineOf, nameOf, siteAt } from "../sites.js";

const MAX_TOLD_INPUTS = 3;

export async function panicCondition({ inquiry, slicer, failure, symptom, who }: Scene): Promise<Diagnosis> {
  const { timeline, trace } = inquiry;
  const outline = { kind: "unexplained" as const, summary: `The kernel panicked in ${nameOf(symptom.site)}.`, ...who };
  const branch = await decidingBranch(slicer, failure);
  if (!branch) return { finding: compose(outline, [symptom]), certainty: "open" };
  const site = siteAt(timeline, branch.step);
  const inputs = await stateTestedBy(slicer, branch, enteredKernelAt(trace, failure.pid, branch.step));
  const told = inputs.slice(0, MAX_TOLD_INPUTS);
  const operands = await slicer.operandsOf(branch);
  const read = told.map((input) => `${nameOfAddress(trace, input.virtual)} was ${number(input)}`);
  const tested = operands.map(number);
  const values = read.length > 0 ? `: ${listed(read)}` : tested.length > 0 ? `: it tested ${listed(tested)}` : "";
  const story: (Sentence | undefined)[] = [];
  for (const input of told) story.push(await writerSentence(slicer, story.some(Boolean) ? "then" : "cause", input));
  if (told.length > 0) story.push(await pointerSentence(slicer, told[0]));
  else story.push(await originSentence(slicer, operands[0], `The value ${tested[0]}`));
  story.push(say("access", site, `This condition led to the panic${values}.`), symptom);
  const summary = `The condition at ${lineOf(site)} made the kernel panic.`;
  const frames = inputs.map(({ physical }) => pageOf(physical));
  return { finding: compose({ ...outline, summary }, story), certainty: "open", frames };
}

function unsupported({ inquiry: { timeline, trace }, failure, symptom, who }: Scene): Diagnosis {
  timeline.seek(failure.step);
  const view = timeline.view(failure.cpu);
  const code = view.codeAt(view.pc).subarray(0, view.instructionAt(view.pc)?.length);
  const bytes = Array.from(code, (byte) => byte.toString(16).padStart(2, "0")).join(" ");
  const outline = {
    summary: `Faultline's machine cannot go on: ${trace.verdict.detail ?? "it lacks a feature"}.`,
    hint: `This is a limit of Faultline, unless the guest had jumped into data. ${trace.arch.advice.missingInstructions}`,
  };
  const story = [
    say("symptom", symptom.site, `The run stopped at the instruction that begins with the bytes ${bytes}.`),
  ];
  return { finding: compose({ kind: "unexplained", ...outline, ...who }, story), certainty: "open" };
}

export async function unexplained(scene: Scene): Promise<Diagnosis> {
  const { inquiry, failure, symptom, who } = scene;
  if (failure.kind === "panic") return panicCondition(scene);
  if (failure.kind === "unsupported") return unsupported(scene);
  const outline = {
    summary: `${capitalised(inquiry.trace.verdict.detail ?? "the run failed")}, in ${nameOf(symptom.site)}.`,
  };
  return { finding: compose({ kind: "unexplained", ...outline, ...who }, [symptom]), certainty: "open" };
}
