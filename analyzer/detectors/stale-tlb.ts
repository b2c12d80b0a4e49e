/** An access went through a translation that the page table no longer holds. */

import { hex } from "../../base/numbers.js";
import { pageOf } from "../evidence/entry-writes.js";
import type { Staleness, TranslationEvidence } from "../frames/checks/translations.js";
import type { Incident } from "../frames/incidents.js";
import { type Account, frameDetector, type Narrator, say } from "../frames/narrator.js";

const CHANGES: Record<Staleness, string> = {
  unmapped: "was cleared",
  moved: "was taken from its frame",
  protected: "lost a permission",
};

function tell(narrator: Narrator, { evidence }: Incident<TranslationEvidence>): Account {
  const { reason, changed, frame, access, accessStep, cpu } = evidence;
  const deed = access.write ? "store to" : "load from";
  const freed = frame.freed && frame.freed.step < accessStep ? frame.freed : undefined;
  const outcome =
    reason === "protected"
      ? "succeeded where it should have faulted"
      : `reached the old frame at ${hex(frame.address)}`;
  return {
    summary: `a ${deed} ${hex(access.virtual)} used a translation that the page table no longer holds`,
    address: access.virtual,
    spoiled: frame.address,
    hint:
      cpu === changed.cpu
        ? `The CPU caches translations. After changing a present entry, ${narrator.inquiry.trace.arch.advice.flushing}.`
        : "Each CPU has a TLB of its own. Every CPU that has this address space loaded has to flush it.",
    sentences: [
      say(
        "cause",
        narrator.at(changed.step),
        `The entry for ${hex(pageOf(access.virtual))} ${CHANGES[reason]}. Nothing flushed the old one from the TLB of CPU ${cpu}.`,
      ),
      say("then", freed && narrator.call(freed), `The frame at ${hex(frame.address)} was freed.`),
      say("access", narrator.at(accessStep), `This ${deed} ${hex(access.virtual)} went by the TLB, and ${outcome}.`),
    ],
  };
}

export const staleTlb = frameDetector("stale-tlb", ({ translations }) => translations, tell);
