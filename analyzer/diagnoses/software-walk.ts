/** A failure that follows from the kernel's own walk of a page table. The CPU raises no fault for the absent page. */

import { hex } from "../../base/numbers.js";
import { compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { addressChoice, entryBehind, type WalkedEntry } from "../evidence/absent-entry.js";
import { decidingBranch, enteredKernelAt } from "../evidence/calls.js";
import { accessWords, fatalTrap, liesBelow, pageFaultOf } from "../evidence/faults.js";
import { nameOfCall } from "../evidence/names.js";
import { whyAbsent } from "../evidence/promise.js";
import type { Finding, Sentence } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";

const PAGE_HINT =
  "With lazy allocation, a page below the process size may be absent. Code that walks the page table has to skip " +
  "such a page, or map it first.";
const TABLE_HINT =
  "With lazy allocation, a whole page table below the process size may be absent, and a walk then finds no entry at " +
  "all. Treat that like an absent page.";

/** The finding for an absent entry, and whether the page had been promised. `sequel` says what came of it. */
export async function walkFinding(
  inquiry: Inquiry,
  entry: WalkedEntry,
  who: Pick<Finding, "pid" | "process">,
  sequel: readonly (Sentence | undefined)[],
): Promise<{ finding: Finding; wasPromised: boolean }> {
  const { timeline, trace } = inquiry;
  const { load, level, address, root, process, heldAt, nullRead } = entry;
  const site = siteAt(timeline, load.step);
  const call = trace.syscallAt(who.pid ?? undefined, load.step);
  const walker = call?.name ? nameOfCall(call) : nameOf(site);
  const isOthers = process && who.pid !== null && process.pid !== who.pid;
  const owner = isOthers ? `, in the table of pid ${process.pid},` : heldAt < load.step ? ", in the old table," : "";
  const found =
    level === "table"
      ? `${walker} read the entry for ${hex(address)}${owner} and found it absent.`
      : `${walker} looked up ${hex(address)}${owner} and found its whole page table absent.`;
  const misread =
    nullRead && say("then", siteAt(timeline, nullRead.step), "The walk gave a null pointer, and this read through it.");
  const isInside = process?.size !== undefined && liesBelow(address, process.size);
  const cause = isInside ? await whyAbsent(inquiry, { process, root, address, step: heldAt }) : undefined;
  const summary = cause
    ? `A walk of the page table needed ${hex(address)}, which was promised but not mapped.`
    : `A walk of the page table needed ${hex(address)}, which was not mapped.`;
  const outside = process?.size !== undefined && !isInside ? ` The process's size was ${hex(process.size)}.` : "";
  const hint = outside
    ? "Check the address against the process size before the walk."
    : level === "table"
      ? PAGE_HINT
      : TABLE_HINT;
  const unasked = say("cause", site, `${nameOf(site)} needed a page that the process did not have.`);
  const story = [
    ...(cause ?? (process?.size === undefined ? [] : [unasked])),
    say("access", site, found + outside),
    misread,
    ...sequel,
  ];
  return { finding: compose({ kind: "unmapped-access", summary, address, hint, ...who }, story), wasPromised: !!cause };
}

export async function softwareWalk({ inquiry, slicer, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { trace } = inquiry;
  const trap = fatalTrap(failure);
  if (trap ? trap.mode === "user" : failure.kind !== "panic") return undefined;
  const decision = trap ? slicer.history.at(trap.step) : await decidingBranch(slicer, failure);
  if (!decision) return undefined;
  const roots = trap ? await addressChoice(slicer, decision) : slicer.dataflow.conditionOf(decision);
  const entry = await entryBehind(slicer, roots, enteredKernelAt(trace, failure.pid, decision.step));
  if (!entry) return undefined;
  const site = trap && siteAt(inquiry.timeline, trap.step);
  const deed =
    trap && pageFaultOf(trace, trap)
      ? `${accessWords(trace, trap)} and faulted`
      : "took a path that ends in an exception";
  const fault = site && say("then", site, `Going by that, ${nameOf(site)} ${deed}.`);
  const { finding, wasPromised } = await walkFinding(inquiry, entry, who, [fault, symptom]);
  const sequelOf = inquiry.failures.find(({ kind, pid }) => kind === "kill" && pid === entry.process?.pid);
  return { finding, certainty: wasPromised ? "whole" : "open", frames: [entry.root, entry.load.physical], sequelOf };
}
