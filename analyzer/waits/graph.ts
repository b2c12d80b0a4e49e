/** Who waits for whom. Each process that stands still either has others who could free it, or is a root. */
import type { MemoryUse } from "../../arch/dataflow.js";
import type { Inquiry } from "../detector.js";
import { type Hold, holdFrom } from "../ledger/holds.js";
import { lastChange } from "../ledger/words.js";
import { siteAt } from "../sites.js";
import { type Descriptor, otherEnds } from "./descriptors.js";
import { fieldOf, isInRecord, type Member, rosterOf } from "./roster.js";
import { type Sleep, sleepOf } from "./sleep.js";
import { loadsOf } from "./tests.js";

const MAX_LOCK_WORDS = 2;

/** One sleeper, and `others`, the living processes that could end its sleep. */
export type Wait = { sleep: Sleep; others: Member[] } & (
  | { kind: "lock"; word: MemoryUse; hold: Hold }
  | { kind: "descriptor"; ends: Descriptor[] }
  | { kind: "process" | "event" }
);

/** A word is a lock, or a semaphore, if the routine that waits for it is also the one that last made it so. */
async function holdOf(inquiry: Inquiry, { site, asleep }: Sleep, word: MemoryUse): Promise<Hold | undefined> {
  inquiry.timeline.seek(inquiry.timeline.end);
  if (inquiry.timeline.view().physicalValue(word.physical, word.length) !== word.value) return undefined;
  const taken = await lastChange(inquiry, word, [0, asleep.step], ({ before, after }) => before !== after);
  // A count of several holders is no one holder's.
  if (!taken || (taken.before !== 0 && taken.after !== 0)) return undefined;
  if (siteAt(inquiry.timeline, taken.step).function !== site.function) return undefined;
  return holdFrom(inquiry, taken, asleep.step);
}

export async function waitOf(inquiry: Inquiry, sleep: Sleep): Promise<Wait> {
  const { members } = inquiry.shared(rosterOf);
  const living = members.filter(({ standing }) => standing !== "ended");
  const ends = otherEnds(inquiry, sleep);
  if (ends) return { kind: "descriptor", sleep, ends, others: ends.map(({ holder }) => holder) };

  const searched = new Set(sleep.search.flatMap(loadsOf).map(({ physical }) => physical));
  const awaited = living.filter(
    (other) =>
      other !== sleep.member &&
      (searched.has(fieldOf(inquiry, other, "state") ?? -1) ||
        (sleep.search.length === 0
          ? sleep.inputs.some(({ virtual }) => isInRecord(inquiry, other, virtual))
          : other.parent === sleep.member.pid)),
  );
  // A search may look at everybody's state before it asks whose child that is.
  const children = awaited.filter(({ parent }) => parent === sleep.member.pid);
  if (awaited.length > 0 || sleep.search.length > 0)
    return { kind: "process", sleep, others: children.length > 0 ? children : awaited };

  for (const word of sleep.inputs.slice(0, MAX_LOCK_WORDS)) {
    const hold = await holdOf(inquiry, sleep, word);
    const others = living.filter(({ pid }) => pid === hold?.pid);
    // A hold is known by its pid, which does not tell the threads of a process apart.
    if (hold && others.every(({ home }) => home === undefined)) return { kind: "lock", sleep, word, hold, others };
  }
  return { kind: "event", sleep, others: [] };
}

const MAX_SLEEPERS = 12;

/**
 * The sleeps that may bear on a standstill, youngest process first, and the sleepers that did not put themselves to sleep.
 * Those who wait for the console are left out, and so is a parent on its own channel while all that it could collect lives.
 */
export async function sleepsOf(inquiry: Inquiry): Promise<{ sleeps: Sleep[]; stopped: Member[] }> {
  const { members } = inquiry.shared(rosterOf);
  const readers = inquiry.trace.verdict.attendance?.readers ?? [];
  const isWaitingParent = ({ pid, channel, record, home }: Member): boolean => {
    const children = members.filter(({ parent }) => parent === pid);
    return (
      (channel === record || channel === home) &&
      children.length > 0 &&
      children.every(({ standing }) => standing !== "ended")
    );
  };
  const sleepers = members
    .filter((member) => member.standing === "asleep" && !readers.includes(member.pid) && !isWaitingParent(member))
    .sort((a, b) => b.pid - a.pid);
  const [sleeps, stopped]: [Sleep[], Member[]] = [[], []];
  for (const member of sleepers.slice(0, MAX_SLEEPERS)) {
    const sleep = await sleepOf(inquiry, member);
    if (sleep) sleeps.push(sleep);
    else stopped.push(member);
  }
  return { sleeps, stopped };
}

/** The shortest cycle of waits for locks. */
export function cycleOf(waits: readonly Wait[]): Extract<Wait, { kind: "lock" }>[] | undefined {
  const locks = waits.filter((wait) => wait.kind === "lock");
  const cycles = locks.flatMap((first) => {
    const chain = [first];
    for (const { others } of chain) {
      const next = locks.find(({ sleep }) => others.includes(sleep.member));
      if (next === first) return [chain];
      if (next && !chain.includes(next)) chain.push(next);
    }
    return [];
  });
  return cycles.sort((a, b) => a.length - b.length)[0];
}
