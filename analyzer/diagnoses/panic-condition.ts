/** A panic, from the condition that led to it. */
import type { Executed, MemoryUse } from "../../arch/dataflow.js";
import { blame, callSentence } from "../blame/index.js";
import { originSentence } from "../blame/origin.js";
import { unsetSentence } from "../blame/unset.js";
import { compose, listed, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { decidingBranch, enteredKernelAt } from "../evidence/calls.js";
import { pageOf } from "../evidence/entry-writes.js";
import { nameOfAddress } from "../evidence/names.js";
import { number, pointerSentence, stateTestedBy, writerSentence } from "../evidence/values.js";
import type { Sentence } from "../finding.js";
import { depthOf, lineOf, nameOf, siteAt } from "../sites.js";

import { fileBehind } from "../why/index.js";

const MAX_TOLD_INPUTS = 3;

/** What the condition read, and who had put it there. A last writer is no cause, so none of these is one. */
async function evidenceOf(
  { inquiry, slicer }: Scene,
  branch: Executed,
  inputs: readonly MemoryUse[],
): Promise<Sentence[]> {
  const { timeline, trace } = inquiry;
  const operands = await slicer.operandsOf(branch);
  // A value from a file has passed through buffers, whose names say less than the file's.
  const file = await fileBehind(inquiry, branch, inputs);
  const told = file ? [] : inputs;
  const read = told.map((input) => `${nameOfAddress(trace, input.virtual)} was ${number(input)}`);
  const tested = operands.map(number);
  const values = read.length > 0 ? `: ${listed(read)}` : tested.length > 0 ? `: it tested ${listed(tested)}` : "";
  const story: (Sentence | undefined)[] = [];
  for (const input of told) story.push(await writerSentence(slicer, "then", input));
  story.push(
    file ??
      (await (told[0]
        ? pointerSentence(slicer, told[0])
        : originSentence(slicer, operands[0], `The value ${tested[0]}`))),
  );
  return [
    ...story.flatMap((sentence): Sentence[] => (sentence ? [{ ...sentence, role: "then" }] : [])),
    say("access", siteAt(timeline, branch.step), `This condition led to the panic${values}.`),
  ];
}

export async function panicCondition(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, slicer, failure, symptom, who } = scene;
  const branch = failure.kind === "panic" ? await decidingBranch(slicer, failure) : undefined;
  if (!branch) return undefined;
  const inputs = await stateTestedBy(slicer, branch, enteredKernelAt(inquiry.trace, failure.pid, branch.step));
  const story = [...(await evidenceOf(scene, branch, inputs.slice(0, MAX_TOLD_INPUTS))), symptom];
  const words = inputs.map(({ physical }) => physical);
  const rest = { certainty: "open", frames: words.map(pageOf), words } as const;
  const site = siteAt(inquiry.timeline, branch.step);

  const caller = await blame({ ...inquiry, changes: [] }, site, { refuses: true });
  if (depthOf(caller) > depthOf(site)) {
    const summary = `${nameOf(site)} would not do what ${nameOf(caller)} asked for, and panicked.`;
    const hint = "Check this call's arguments, and what has to hold before it is made.";
    const chosen = inquiry.changes.length > 0 ? await blame(inquiry, site, { refuses: true }) : caller;
    const cause =
      depthOf(chosen) > depthOf(site)
        ? await callSentence(inquiry, chosen)
        : say("cause", site, `${nameOf(site)} has changed lines, and ${nameOf(caller)} has none before its call.`);
    return { finding: compose({ kind: "bad-call", summary, hint, ...who }, [cause, ...story]), ...rest };
  }
  for (const input of inputs) {
    const unset = await unsetSentence(slicer, input, `The value ${number(input)}`);
    const summary = `The condition at ${lineOf(site)} read a field that nobody had set.`;
    if (unset) return { finding: compose({ kind: "corruption", summary, ...who }, [unset, ...story]), ...rest };
  }
  const summary = `The condition at ${lineOf(site)} made the kernel panic.`;
  return { finding: compose({ kind: "unexplained", summary, ...who }, story), ...rest };
}
