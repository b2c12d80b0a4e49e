/** Finds the root of a standstill. The kinds are tried in the order of how little else could explain them. */
import { capitalised, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { nameOfAddress } from "../evidence/names.js";
import { number } from "../evidence/values.js";
import { siteAt } from "../sites.js";
import { nameOfMember } from "./actors.js";
import { leakedReference, unfinishedOperation } from "./counts.js";
import { cycleOf, sleepsOf, type Wait, waitOf } from "./graph.js";
import { hasLeft, isProgramsLock, keptLock, lockCycle, openDescriptor } from "./holders.js";
import type { Root } from "./root.js";
import { isInRecord, rosterOf } from "./roster.js";
import { wentToSleep } from "./sleep.js";
import { starvation } from "./starvation.js";
import { stranded } from "./stranded.js";
import { testsOf } from "./tests.js";
import { idleWakeUp, lostWakeUp, strayWakeUp } from "./wakeups.js";

async function firstOf<T>(
  items: readonly T[],
  find: (item: T) => Promise<Root | undefined>,
): Promise<Root | undefined> {
  for (const item of items) {
    const root = await find(item);
    if (root) return root;
  }
  return undefined;
}

/** A search of the process table met a child that had ended, and went to sleep all the same. */
function overlookedChild(inquiry: Inquiry, { sleep }: Wait): Root | undefined {
  const { timeline, trace } = inquiry;
  const child = inquiry
    .shared(rosterOf)
    .members.find(
      ({ standing, parent, lastRan = 0 }) =>
        standing === "ended" && parent === sleep.member.pid && lastRan < (sleep.search[0]?.step ?? 0),
    );
  const test =
    child && testsOf(inquiry.shared(slicerOf), sleep.search, (address) => isInRecord(inquiry, child, address)).at(-1);
  if (!child || !test) return undefined;
  const name = nameOfMember(inquiry, child);
  const text = `This test read ${nameOfAddress(trace, test.load.virtual)}, which was ${number(test.load)}. It belongs to ${name}, a child that had ended.`;
  return {
    kind: "deadlock",
    summary: `${capitalised(nameOfMember(inquiry, sleep.member))} sleeps for ever, although its child ${name} has ended.`,
    hint: "Check which children the search accepts, and what each of them was given when it was made.",
    pid: sleep.member.pid,
    certainty: "likely",
    story: [say("cause", siteAt(timeline, test.at.step), text), wentToSleep(inquiry, "access", sleep)],
  };
}

/** With nobody to free the sleeper and nothing else to go by, the decision to sleep is all that is known to be fatal. */
function forsaken(inquiry: Inquiry, { sleep, kind, others }: Wait): Root {
  const [input] = kind === "process" ? [] : sleep.inputs;
  const name = capitalised(nameOfMember(inquiry, sleep.member));
  const why = input ? `, when ${nameOfAddress(inquiry.trace, input.virtual)} was ${number(input)}` : "";
  const reason =
    kind === "process" && others.length === 0
      ? "it waits for a process, and none that it looked at lives"
      : kind === "descriptor" && others.length === 0
        ? "no process holds the other end of its descriptor"
        : "nothing is left to wake it";
  return {
    kind: "deadlock",
    summary: `${name} sleeps for ever: ${reason}.`,
    hint: "Check that the condition is tested before each sleep, and that some code changes it and wakes this channel.",
    pid: sleep.member.pid,
    address: sleep.member.channel,
    certainty: "open",
    story: [wentToSleep(inquiry, "cause", sleep, why)],
  };
}

/** A process that could run and does not. It holds up all that wait for it, whatever they wait for. */
export async function rootAmongReady(inquiry: Inquiry, isHang: boolean): Promise<Root | undefined> {
  const ready = inquiry.shared(rosterOf).members.filter(({ standing }) => standing === "ready");
  return firstOf(ready.slice(-1), (member) => starvation(inquiry, member, isHang));
}

/** `isFinal` says that nothing runs any more, so that a sleep needs no fault of its own to be endless. */
export async function rootAmongSleepers(inquiry: Inquiry, isFinal: boolean): Promise<Root | undefined> {
  const { members } = inquiry.shared(rosterOf);
  const { sleeps, stopped } = await sleepsOf(inquiry);
  const left = members.filter(({ standing }) => standing === "stranded");
  const neglected = [...left, ...stopped].filter((member) => isFinal || member.lastRan === undefined);
  const plain = await firstOf(neglected, (member) => stranded(inquiry, member));
  if (plain) return plain;

  const waits: Wait[] = [];
  for (const sleep of sleeps) waits.push(await waitOf(inquiry, sleep));
  const locks = waits.filter((wait) => wait.kind === "lock");
  const kept = locks.find((wait) => !isProgramsLock(inquiry, wait) && hasLeft(inquiry, wait));
  if (kept) return keptLock(inquiry, kept);
  const cycle = cycleOf(waits);
  if (cycle && !cycle.some((wait) => isProgramsLock(inquiry, wait))) return lockCycle(inquiry, cycle);
  // Not every change to what a sleeper tested would have let it go on, so a lock's fault goes first.
  const lost = await firstOf(sleeps, (sleep) => lostWakeUp(inquiry, sleep, isFinal));
  if (lost || !isFinal) return lost;

  // Those who wait for nobody that lives come first. The others only queue behind them.
  const ends = waits.filter(({ others, kind }) => others.length === 0 || kind === "lock");
  const events = ends.filter(({ kind }) => kind === "event" || kind === "lock").map(({ sleep }) => sleep);
  const root =
    (await firstOf(ends, async ({ kind, sleep }) =>
      kind === "descriptor" ? leakedReference(inquiry, sleep) : undefined,
    )) ??
    (await firstOf(ends, async ({ kind, sleep }) =>
      kind === "event" ? unfinishedOperation(inquiry, sleep) : undefined,
    )) ??
    (await firstOf(events, (sleep) => strayWakeUp(inquiry, sleep))) ??
    (await firstOf(events, (sleep) => idleWakeUp(inquiry, sleep))) ??
    (await firstOf(ends, async (wait) => overlookedChild(inquiry, wait)));
  if (root) return root;
  if (cycle?.every(({ word }) => word.value !== 0n || cycle.length > 1)) return lockCycle(inquiry, cycle);
  const abandoned = locks.find((wait) => wait.word.value !== 0n && hasLeft(inquiry, wait));
  if (abandoned) return keptLock(inquiry, abandoned);
  const isFree = ({ others }: Wait): boolean =>
    !others.some((other) => ends.some(({ sleep }) => sleep.member === other));
  const descriptors = waits.filter((wait) => wait.kind === "descriptor").filter(isFree);
  const [last] = [...ends.filter(({ others }) => others.length === 0), ...ends, ...waits];
  return (
    (await firstOf(descriptors, (wait) => openDescriptor(inquiry, wait))) ??
    (await firstOf(ends.length > 0 ? [] : waits, async (wait) => overlookedChild(inquiry, wait))) ??
    (last && forsaken(inquiry, last))
  );
}
