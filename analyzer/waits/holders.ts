/** Roots at which somebody holds what a sleeper wants: a cycle, a holder that left, or a descriptor. */
import { capitalised, listed, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { nameOfCall, nameOfProcess, programOf } from "../evidence/names.js";
import { inOwnCode } from "../evidence/own-code.js";
import { pidOn } from "../failures.js";
import type { Sentence, Site } from "../finding.js";
import { type Habits, habitsOf } from "../ledger/habits.js";
import { nameOfLock } from "../ledger/spin-holds.js";
import { siteIn, stackAt } from "../ledger/stacks.js";
import { nameOf, siteAt } from "../sites.js";
import { nameOfMember } from "./actors.js";
import type { Wait } from "./graph.js";
import type { Root } from "./root.js";
import { fieldOf, finalStore } from "./roster.js";
import { wentToSleep } from "./sleep.js";

type LockWait = Extract<Wait, { kind: "lock" }>;

/** A call that does nothing but take the lock has the lock routine this near to its handler. */
const LOCK_CALL_DEPTH = 1;

/** Whether programs take this lock themselves, by a system call that is meant to return with it. */
export function isProgramsLock({ trace }: Inquiry, { hold: { call, stack }, sleep }: LockWait): boolean {
  if (!call?.name || call.return_step === null) return false;
  const handler = `${trace.kernel.layout?.definition.syscallPrefix}${call.name}`;
  const depth = stack.frames.findIndex((frame) => frame.function === handler);
  return (
    depth >= 0 &&
    depth <= LOCK_CALL_DEPTH &&
    trace.syscallAt(sleep.member.pid, sleep.asleep.step)?.number === call.number
  );
}

function inProgram({ trace }: Inquiry, pid: number | null, site: Site): Site {
  return inOwnCode(trace, programOf(trace, pid, site.step), site);
}

function taking(inquiry: Inquiry, role: Sentence["role"], wait: LockWait): Sentence {
  const { hold, word } = wait;
  const site = isProgramsLock(inquiry, wait) ? inProgram(inquiry, hold.pid, hold.site) : hold.site;
  const holder = capitalised(nameOfProcess(inquiry.trace, hold.pid, site.step));
  return say(role, site, `${holder} took ${nameOfLock(inquiry.trace, word.virtual)} here, and it was not released.`);
}

/** A sleeper's request, named after the frame that would have held the lock. `known` is by lock routine. */
async function requestOf(inquiry: Inquiry, wait: LockWait, known: Map<string | null, Habits>): Promise<Site> {
  const { site, member, asleep } = wait.sleep;
  if (isProgramsLock(inquiry, wait)) return inProgram(inquiry, member.pid, site);
  const habits = known.get(site.function) ?? (await habitsOf(inquiry, wait.word, asleep.step));
  known.set(site.function, habits);
  const stack = stackAt(inquiry.timeline, { step: site.step, cpu: asleep.cpu });
  return siteIn(stack, habits.ownerIn(stack.frames));
}

/** Each wait's lock is held by the sleeper of the next. The cause is the request that closed the cycle. */
export async function lockCycle(inquiry: Inquiry, cycle: readonly LockWait[]): Promise<Root> {
  const requests: Site[] = [];
  const known = new Map<string | null, Habits>();
  for (const wait of cycle) requests.push(await requestOf(inquiry, wait, known));
  const last = Math.max(...cycle.map(({ sleep }) => sleep.asleep.step));
  const locks = cycle.map(({ word }) => nameOfLock(inquiry.trace, word.virtual));
  const names = cycle.map(({ sleep }) => nameOfMember(inquiry, sleep.member));
  const story = cycle.flatMap((wait, index) => [
    taking(inquiry, "then", wait),
    say(
      wait.sleep.asleep.step === last ? "cause" : "access",
      requests[index],
      `${capitalised(names[index])} asked for ${locks[index]} here, while it held ${cycle.length > 1 ? locks.at(index - 1) : "that already"}.`,
    ),
  ]);
  const closer = cycle.find(({ sleep }) => sleep.asleep.step === last) ?? cycle[0];
  return {
    kind: "deadlock",
    summary: capitalised(
      cycle.length > 1
        ? `${listed(names)} wait for each other: each holds one of ${listed(locks)}, and wants another.`
        : `${names[0]} waits for ${locks[0]}, which it holds itself.`,
    ),
    hint:
      cycle.length > 1
        ? "Take these locks in one order everywhere, or release the first before taking the second."
        : "Release it before taking it again.",
    pid: closer.sleep.member.pid,
    address: closer.word.virtual,
    certainty: "whole",
    story,
  };
}

/** Whether the code that took a lock is over, so that nothing is left to release it. */
export function hasLeft(inquiry: Inquiry, wait: LockWait): boolean {
  const { hold, others } = wait;
  if (isProgramsLock(inquiry, wait)) return others.length === 0;
  return others.length === 0 || hold.leftAt !== undefined || (hold.call?.return_step ?? null) !== null;
}

export function keptLock(inquiry: Inquiry, wait: LockWait): Root {
  const { sleep, word, hold, others } = wait;
  const isPrograms = isProgramsLock(inquiry, wait);
  const holder = nameOfProcess(inquiry.trace, hold.pid, hold.site.step);
  const left = isPrograms ? undefined : hold.leftAt;
  return {
    kind: "deadlock",
    summary: `${capitalised(nameOfMember(inquiry, sleep.member))} waits for ever for ${nameOfLock(inquiry.trace, word.virtual)}, which ${others.includes(sleep.member) ? "it" : holder} took and did not release.`,
    hint: "Release it on every path, the early returns included.",
    pid: sleep.member.pid,
    address: word.virtual,
    certainty: left ? "whole" : "likely",
    story: [
      taking(inquiry, "cause", wait),
      left && say("then", left, `${nameOf(left)} returned by this way, with it still held.`),
      wentToSleep(inquiry, "access", sleep),
    ],
  };
}

/** The other end of what a sleeper uses is open in the sleeper itself, or in a process that waits for it. */
export async function openDescriptor(
  inquiry: Inquiry,
  wait: Extract<Wait, { kind: "descriptor" }>,
): Promise<Root | undefined> {
  const { timeline, trace } = inquiry;
  const { sleep, ends } = wait;
  const uses = ({ holder, index }: (typeof ends)[number]): boolean =>
    holder !== sleep.member &&
    holder.channel !== (holder.home ?? holder.record) &&
    trace.syscallAt(holder.pid, trace.steps)?.arg0 === index;
  const end =
    ends.find(({ holder }) => holder === sleep.member) ??
    ends
      .filter((one) => !uses(one))
      .sort((a, b) => Number(b.holder.standing === "ended") - Number(a.holder.standing === "ended"))[0];
  const call = end && trace.syscallAt(end.holder.pid, end.holder.lastRan ?? trace.steps);
  if (!end || !call) return undefined;
  const { holder, index } = end;
  const [name, sleeper] = [holder, sleep.member].map((member) => nameOfMember(inquiry, member));
  const stored = await finalStore(inquiry, trace.kernel.loadAddress(end.slot));
  const maker = stored && trace.syscallAt(pidOn(trace, stored.cpu, stored.step) ?? undefined, stored.step);
  const opened =
    maker &&
    say(
      "then",
      inProgram(inquiry, maker.pid, siteAt(timeline, maker.step)),
      `This call of ${nameOfCall(maker)} gave ${name} descriptor ${index}.`,
    );
  const hasEnded = holder.standing === "ended";
  const ending = hasEnded ? await finalStore(inquiry, fieldOf(inquiry, holder, "state")) : undefined;
  const exact = siteAt(timeline, (ending ?? call).step);
  return {
    kind: "deadlock",
    summary: `${capitalised(sleeper)} waits for ever on a descriptor whose other end ${holder === sleep.member ? "it" : name} still holds, as descriptor ${index}.`,
    hint: hasEnded
      ? "A process that ends has to close its descriptors."
      : "After a fork, each process has to close the ends that it does not use.",
    pid: sleep.member.pid,
    address: sleep.member.channel,
    certainty: "likely",
    story: [
      opened,
      hasEnded
        ? say("cause", exact, `${capitalised(name)} ended with descriptor ${index} still open.`)
        : say(
            "cause",
            inProgram(inquiry, holder.pid, exact),
            `${capitalised(name)} called ${nameOfCall(call)} here with descriptor ${index} still open, and the call never returned.`,
          ),
      wentToSleep(inquiry, "access", sleep),
    ],
  };
}
