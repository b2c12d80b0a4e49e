/** A panic for want of a free slot: who holds the slots, and whether that is a leak or a limit. */

import type { Frame } from "../../replay/backtrace.js";
import type { SyscallRow } from "../../replay/rows.js";
import { compose, listed, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { nameOfCall, variablePath } from "../evidence/names.js";
import { pidOn } from "../failures.js";
import type { Site } from "../finding.js";
import { panicTest } from "../ledger/condition.js";
import { exitOf, ownerOf } from "../ledger/holds.js";
import { searchedPool, slotOpens, slotsPointedTo } from "../ledger/pools.js";
import { siteIn, stackAt } from "../ledger/stacks.js";
import type { Change } from "../ledger/words.js";
import { lineOf, nameOf } from "../sites.js";

const MAX_TOLD_HOLDERS = 3;

interface Slot {
  open: Change;
  /** The frame that has to give it back. */
  frame: Frame;
  site: Site;
  call: SyscallRow | undefined;
}

export async function fullPool({ inquiry, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  const test = failure.kind === "panic" ? await inquiry.shared(panicTest) : undefined;
  const pool = test && (await searchedPool(inquiry, test.touches, test.branch.step));
  if (!test || !pool) return undefined;
  const { step } = test.branch;
  const holds: Slot[] = [];
  for (const open of await slotOpens(inquiry, pool, step)) {
    const stack = stackAt(timeline, open);
    const call = trace.syscallAt(pidOn(trace, open.cpu, open.step) ?? undefined, open.step);
    const owner = await ownerOf(inquiry, pool.habits, open, stack, Math.min(call?.return_step ?? step, step));
    holds.push({ open, frame: stack.frames[owner], site: siteIn(stack, owner), call });
  }
  const byLine = new Map<string, Slot[]>();
  for (const hold of holds) byLine.set(lineOf(hold.site), [...(byLine.get(lineOf(hold.site)) ?? []), hold]);
  const groups = [...byLine.values()].sort((a, b) => b.length - a.length);
  const [most] = groups;
  if (!most) return undefined;

  // A slot is rightly held if a variable points to it, or if it is one of few in a call that is still running.
  timeline.seek(step);
  const kept = slotsPointedTo(inquiry, pool);
  const loose = most.filter(({ open }) => !kept.has(open.physical));
  const hasReturned = ({ call }: Slot): boolean => (call?.return_step ?? step) < step;
  const left = loose.filter(hasReturned);
  const hoard = loose.filter((hold) => !hasReturned(hold) && hold.call?.step === loose.at(-1)?.call?.step);
  const lost = [...left, ...hoard];
  const isLeak = 2 * lost.length > pool.counts.length;

  const path = variablePath(trace, pool.counts[0].virtual);
  const name = path.slice(0, path.indexOf("[0]")).join("");
  const total = pool.counts.length;
  const tell = (site: Site, count: number): string => `${nameOf(site)} took ${count} of them at this line`;
  const others = groups
    .slice(1, MAX_TOLD_HOLDERS)
    .map(([{ site }], index) => say("then", site, `${tell(site, groups[index + 1].length)}.`));
  const ending = [say("access", test.stack.site, `This search found all ${total} slots of ${name} in use.`), symptom];
  const [{ site, frame, call, open }] = isLeak ? lost : most;
  const taken = `${nameOf(site)} took ${most.length} of the ${total} slots of ${name} at this line`;
  if (!isLeak) {
    const holders = groups.slice(0, MAX_TOLD_HOLDERS).map((group) => `${group.length} by ${nameOf(group[0].site)}`);
    const outline = {
      summary: `All ${total} slots of ${name} were in use: taken ${listed(holders)}.`,
      hint: "No one line has lost most of them, so this looks like a limit. Make the table larger, or hold fewer at once.",
    };
    const story = [say("then", site, `${taken}.`), ...others, ...ending];
    return { finding: compose({ kind: "exhausted", ...outline, ...who }, story), certainty: "likely" };
  }
  const exit = await exitOf(inquiry, frame, open.step, Math.min(call?.return_step ?? step, step));
  const how =
    left.length > 0
      ? `For ${left.length} of them the system call has returned, and no variable points to the slot.`
      : `${call ? `One call of ${nameOfCall(call)}` : "The kernel"} holds ${hoard.length} at once.`;
  const story = [
    say("cause", site, `${taken}, and they are still in use. ${how}`),
    exit && say("then", exit, `${nameOf(exit)} returned by this way, with the slot still held.`),
    ...ending,
  ];
  const outline = {
    summary: `${nameOf(site)} takes slots of ${name} and does not give them back.`,
    hint: "Give each one back when it has been used, on every path.",
  };
  return { finding: compose({ kind: "leak", ...outline, ...who }, story), certainty: "whole" };
}
