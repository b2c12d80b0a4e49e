/** An exception in kernel mode, on anything but a page that was promised. */

import { hex } from "../../base/numbers.js";
import { blame, callSentence } from "../blame/index.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import {
  accessWords,
  fatalTrap,
  framesBehind,
  isAbsentPage,
  isDivision,
  liesBelow,
  pageFaultOf,
  trapWords,
} from "../evidence/faults.js";
import { operandSentences } from "../evidence/operands.js";
import { partingSentence } from "../evidence/parting.js";
import { depthOf, inCaller, nameOf, siteAt } from "../sites.js";

export async function kernelFault({ inquiry, slicer, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  const trap = fatalTrap(failure);
  if (trap?.mode !== "kernel") return undefined;
  const site = siteAt(timeline, trap.step);
  const size = trace.kernel.currentProcess(timeline.view())?.size;
  const isProcesses = timeline.view().root === timeline.view().userRoot;
  const frames = framesBehind(timeline, trap);
  const isAbsent = isAbsentPage(trace, trap);
  const deed = isAbsent
    ? `${accessWords(trace, trap)}, which is not mapped`
    : `raised an exception: ${trapWords(trace, trap)}`;
  const bounds =
    isAbsent && isProcesses && size !== undefined && !liesBelow(trap.cr2, size)
      ? ` The process's size was ${hex(size)}.`
      : "";
  const operands = await operandSentences(slicer, trap);
  const role = operands.some((sentence) => sentence?.role === "access") ? "then" : "access";
  const outline = {
    kind: isAbsent ? "unmapped-access" : pageFaultOf(trace, trap) ? "unexplained" : "bad-instruction",
    summary: `The kernel ${deed}.`,
    address: pageFaultOf(trace, trap)?.address ?? null,
    hint: isAbsent
      ? "Check the pointer: it may be null, a physical address, or a program's pointer that nobody checked."
      : isDivision(trace, trap)
        ? "Test the divisor first."
        : null,
  } as const;
  const isWithinProcess = liesBelow(trap.cr2, size ?? 0) && isProcesses;
  const parting = isWithinProcess ? partingSentence(slicer, trap) : undefined;
  const story = [...operands, say(role, site, `${nameOf(site)} ${deed}.${bounds}`), parting, symptom];
  const divisor = isDivision(trace, trap) ? slicer.dataflow.divisorOf(slicer.history.at(trap.step)) : undefined;
  const caller = divisor && (await blame(inquiry, site, { values: [divisor], refuses: true }));
  // A helper that was inlined has no arguments to go by, but its divisor was still made by a caller.
  const maker = divisor ? site.backtrace.findIndex((place) => place.function === operands[1]?.site.function) : -1;
  const chooser = caller && caller !== site ? caller : maker > depthOf(site) ? inCaller(site, maker) : undefined;
  if (chooser) story[0] = await callSentence(inquiry, chooser);
  return { finding: compose({ ...outline, ...who }, story), certainty: "open", frames };
}
