/** Puts Blame's answer into a story. */
import { backtrace } from "../../replay/backtrace.js";
import { compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { returnAddressOf, slicerOf } from "../evidence/calls.js";
import type { Finding, FindingKind, Sentence, Site } from "../finding.js";
import { depthOf, nameOf } from "../sites.js";
import { blame } from "./blame.js";
import { argumentsOf } from "./call-chain.js";

/** The causes of these are single stores and calls, which may lie in a routine. Other kinds' engines choose the frame themselves. */
const MEMORY_KINDS: readonly FindingKind[] = [
  "unmapped-access",
  "bad-mapping",
  "dirty-page",
  "use-after-free",
  "user-fault",
  "corruption",
];

/** For a site that is named after a caller: the call that it waits in, with the arguments as they were on entry. */
export async function callSentence(inquiry: Inquiry, site: Site): Promise<Sentence> {
  const { timeline } = inquiry;
  const depth = depthOf(site) - 1;
  timeline.seek(site.step);
  const callee = backtrace(timeline)[depth];
  const isReal = callee && !callee.inlined && !callee.tailCalled;
  const address = isReal ? returnAddressOf(timeline, timeline.cpu, callee) : undefined;
  const call = await inquiry.shared(slicerOf).callThatMade(address);
  if (call) timeline.seek(call.step + 1);
  const frames = call ? backtrace(timeline, call.cpu, 8) : [];
  const entered = frames.findIndex(({ inlined }) => !inlined);
  const isKnown = call && frames[entered]?.function === callee.function;
  const values = isKnown ? argumentsOf(timeline.trace, timeline.view(call.cpu), frames, entered) : undefined;
  return say("cause", site, `${nameOf(site)} called ${nameOf(site.backtrace[depth])}${values ? `(${values})` : ""}.`);
}

const pinnedSites = new WeakSet<Site>();

/** Marks a cause whose own function lacks a line, so that no caller is blamed in its place. */
export function pinned(site: Site): Site {
  pinnedSites.add(site);
  return site;
}

export async function withBlame<F extends Finding>(inquiry: Inquiry, finding: F): Promise<F> {
  const { cause, kind, story } = finding;
  const site = cause && MEMORY_KINDS.includes(kind) && !pinnedSites.has(cause) ? await blame(inquiry, cause) : cause;
  if (!site || site === cause) return finding;
  const call = await callSentence(inquiry, site);
  const told = story.map(
    (sentence): Sentence => (sentence.role === "cause" ? { ...sentence, role: "then" } : sentence),
  );
  return { ...finding, cause: site, story: compose(finding, [call, ...told]).story };
}
