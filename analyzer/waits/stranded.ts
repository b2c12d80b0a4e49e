/** A process that is left in a state in which it neither runs nor waits for a wake-up. */
import { capitalised, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { lastStore, slicerOf } from "../evidence/calls.js";
import { nameOfCall } from "../evidence/names.js";
import { pidOn } from "../failures.js";
import { inCaller, siteAt } from "../sites.js";
import { actorAt, nameOfMember } from "./actors.js";
import type { Root } from "./root.js";
import { fieldOf, finalStore, type Member } from "./roster.js";

export async function stranded(inquiry: Inquiry, member: Member): Promise<Root | undefined> {
  const { timeline, trace } = inquiry;
  const state = fieldOf(inquiry, member, "state");
  // In a run that was cut short nothing has settled, and the record may have been in this state many times.
  const isCutShort = inquiry.failures.at(-1)?.kind === "limit";
  timeline.seek(timeline.end);
  const store =
    isCutShort && state !== undefined
      ? (await lastStore(inquiry.shared(slicerOf), state))?.at
      : await finalStore(inquiry, state);
  if (!store) return undefined;
  const call = trace.syscallAt(pidOn(trace, store.cpu, store.step) ?? undefined, store.step);
  const isNew = member.lastRan === undefined;
  // Its maker has not finished with it, and is the one to ask about.
  if (isNew && call?.return_step === null) return undefined;
  const name = nameOfMember(inquiry, member);
  const exact = siteAt(timeline, store.step);
  // The store that claims a vacant record is right. What is missing belongs to the code that asked for the record.
  const isClaim = isNew && trace.kernel.field(timeline.view(), member.record, "state") === 0;
  const site = isClaim ? inCaller(exact) : exact;
  const text = isClaim
    ? `${actorAt(inquiry, site, store)} got a record for ${name} here, and ${call ? `${nameOfCall(call)} returned with it` : "left it"} ${member.state}.`
    : `${actorAt(inquiry, site, store)} made ${name} ${member.state}, and it stayed so.`;
  return {
    kind: "deadlock",
    summary: `${capitalised(name)} is left ${member.state}, on no CPU, and nothing makes it runnable.`,
    hint: "Every path that puts a process in this state needs one that makes it runnable.",
    pid: member.pid,
    certainty: "likely",
    story: [say("cause", site, text)],
  };
}
