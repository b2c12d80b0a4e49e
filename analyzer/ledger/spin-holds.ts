/** The holder of a spin lock. That is a CPU, so the scheduler's lock passes from one stack to the next. */

import { hex } from "../../base/numbers.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import type { Trace } from "../../replay/trace.js";
import { say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { variablePath } from "../evidence/names.js";
import type { Sentence } from "../finding.js";
import { nameOf } from "../sites.js";
import { courseOf, isExchange, locksHeld } from "./course.js";
import { exitOf, type Hold, holdFrom } from "./holds.js";
import { lockCode, usersOf } from "./routines.js";
import { routineDepth, siteIn, stackAt } from "./stacks.js";
import { type Change, lastChange, type Word } from "./words.js";

export interface SpinHold extends Hold {
  /** If it came to its owner with a change of stacks, the hold as it began. */
  inherited?: Hold;
}

export const RELEASE_ON_EVERY_PATH = "Release the lock on every path out of the function.";

export function nameOfLock(trace: Trace, word: VirtualAddress): string {
  const path = variablePath(trace, word);
  return path.length === 0 ? `the lock at ${hex(word)}` : path.slice(0, Math.max(path.length - 1, 1)).join("");
}

/** The exchange that took a lock which is held at `step`. */
export async function exchangeBefore(inquiry: Inquiry, word: Word, step: Step): Promise<Change | undefined> {
  const open = await lastChange(inquiry, word, [0, step], ({ before }) => before === 0);
  return open && isExchange(inquiry, open) ? open : undefined;
}

/** For a word that tells whose turn it is: the store beside it that handed out that ticket. */
export async function ticketBefore(
  inquiry: Inquiry,
  word: Word,
  turn: number,
  step: Step,
): Promise<Change | undefined> {
  for (const shift of [-word.length, word.length]) {
    const tickets = { physical: word.physical + shift, length: word.length };
    const latest = await lastChange(inquiry, tickets, [0, step], () => true);
    if (!latest || latest.after !== latest.before + 1 || latest.before <= turn) continue;
    return lastChange(inquiry, tickets, [0, step], ({ before, after }) => before === turn && after === turn + 1);
  }
  return undefined;
}

export async function spinHoldFrom(inquiry: Inquiry, open: Change, step: Step): Promise<SpinHold> {
  const hold = await holdFrom(inquiry, open, step);
  const { handover } = courseOf(inquiry, open.cpu, [open.step, hold.leftAt?.step ?? step], true);
  // The lock that is meant to pass is the last one taken. Any other was carried along by mistake.
  if (!handover || (await locksHeld(inquiry, open.cpu, [open.step, handover.call])).at(-1)?.step !== open.step)
    return hold;
  const stack = stackAt(inquiry.timeline, { step: handover.resumed, cpu: open.cpu });
  const users = usersOf(inquiry, inquiry.shared(lockCode).routines);
  const user = stack.frames.findIndex((frame) => users.has(frame.function));
  const owner = user < 0 ? routineDepth(stack.frames) : user;
  const leftAt = await exitOf(inquiry, stack.frames[owner], handover.resumed, step);
  return { ...hold, stack, owner, site: siteIn(stack, owner), leftAt, inherited: hold };
}

/** How the owner came by a lock, and the way by which it left with it. */
export function holdSentences(role: Sentence["role"], hold: SpinHold, lock: string, where = ""): Sentence[] {
  const { site, inherited, leftAt } = hold;
  const began = inherited
    ? [
        say("then", inherited.site, `${nameOf(inherited.site)} took ${lock}${where}.`),
        say(role, site, `The CPU changed stacks, and ${nameOf(site)} went on from here with ${lock} held.`),
      ]
    : [say(role, site, `${nameOf(site)} took ${lock}${where}.`)];
  if (!leftAt) return began;
  return [...began, say("then", leftAt, `${nameOf(leftAt)} returned by this way, with the lock still held.`)];
}
