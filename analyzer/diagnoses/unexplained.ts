/** With no diagnosis, only where the run stopped. */

import { capitalised, compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { nameOf } from "../sites.js";

function unsupported({ inquiry: { timeline, trace }, failure, symptom, who }: Scene): Diagnosis {
  timeline.seek(failure.step);
  const view = timeline.view(failure.cpu);
  const { advice } = trace.arch;
  const refusal = advice.whyRefused(view);
  if (refusal) {
    const outline = { summary: `An invalid opcode. ${refusal}.`, hint: advice.missingInstructions, ...who };
    const cause = say("cause", symptom.site, "A real CPU would refuse this instruction too.");
    return { finding: compose({ kind: "bad-instruction", ...outline }, [cause, symptom]), certainty: "open" };
  }
  const code = view.codeAt(view.pc).subarray(0, view.instructionAt(view.pc)?.length);
  const bytes = Array.from(code, (byte) => byte.toString(16).padStart(2, "0")).join(" ");
  const outline = {
    summary: `Faultline's machine cannot go on: ${trace.verdict.detail ?? "it lacks a feature"}.`,
    hint: `This is a limit of Faultline, unless the guest had jumped into data. ${advice.missingInstructions}`,
  };
  const story = [
    say("symptom", symptom.site, `The run stopped at the instruction that begins with the bytes ${bytes}.`),
  ];
  return { finding: compose({ kind: "unexplained", ...outline, ...who }, story), certainty: "open" };
}

export async function unexplained(scene: Scene): Promise<Diagnosis> {
  const { inquiry, failure, symptom, who } = scene;
  if (failure.kind === "unsupported") return unsupported(scene);
  const outline = {
    summary:
      failure.kind === "panic"
        ? `The kernel panicked in ${nameOf(symptom.site)}.`
        : `${capitalised(inquiry.trace.verdict.detail ?? "the run failed")}, in ${nameOf(symptom.site)}.`,
  };
  return { finding: compose({ kind: "unexplained", ...outline, ...who }, [symptom]), certainty: "open" };
}
