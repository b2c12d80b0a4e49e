/** Why a CPU came to ask for a spin lock that it held: the path from the first taking to the second. */

import type { Step } from "../../emulator/core/types.js";
import { callersOf, isShared, lineRanBefore, ranBefore } from "../blame/routines.js";
import { say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Sentence } from "../finding.js";
import { nameOf } from "../sites.js";
import { courseOf } from "./course.js";
import { lockCode, outsideLockCode, usersOf } from "./routines.js";
import { holdSentences, RELEASE_ON_EVERY_PATH, type SpinHold } from "./spin-holds.js";
import { depthOf, pathOf, routineDepth, type Stack, siteIn, stackAt } from "./stacks.js";

export interface Account {
  story: Sentence[];
  hint: string;
}

export const KEEP_INTERRUPTS_OFF = "Interrupts have to stay off for as long as a CPU holds a spin lock.";
const NOT_TWICE = "A spin lock cannot be taken twice. Release it first, or call code that expects it to be held.";

export function enablingSentence(inquiry: Inquiry, step: Step, cpu: number, lock: string): Sentence {
  const stack = stackAt(inquiry.timeline, { step, cpu });
  const site = siteIn(stack, outsideLockCode(inquiry, stack.frames));
  return say("cause", site, `${nameOf(site)} turned interrupts on while the CPU held ${lock}.`);
}

/** Of the calls from the holder in to the second taker, the one that should not be there. */
async function wrongCall(
  inquiry: Inquiry,
  { open }: SpinHold,
  { frames }: Stack,
  taker: number,
  holder: number,
): Promise<number> {
  const callers = callersOf(inquiry, frames[taker].function);
  const users = usersOf(inquiry, inquiry.shared(lockCode).routines);
  // A helper that has never got the lock, and whose callers all take one, is meant to run under it.
  if (callers.every((name) => users.has(name)) && !(await lineRanBefore(inquiry, frames[taker], open.step)))
    return taker;
  // A line that prints can be spared, and the calls that led to it cannot. What prints is what a panic calls.
  const failure = inquiry.failures.find(({ kind }) => kind === "panic");
  const panic = failure && stackAt(inquiry.timeline, { ...failure, step: failure.step + 1 }).frames[0].function;
  if (panic !== undefined && callers.includes(panic)) return taker + 1;
  // A function that several others call, all of which take a lock, is rightly called with it held.
  const runsUnderLock = (depth: number): boolean =>
    isShared(inquiry, frames[depth], frames[depth + 1]) &&
    callersOf(inquiry, frames[depth].function).every((name) => users.has(name));
  let depth = holder;
  while (depth - 1 > taker && runsUnderLock(depth - 1)) depth--;
  return depth;
}

/** `second` is a moment inside the lock routine. */
export async function secondTaking(inquiry: Inquiry, hold: SpinHold, second: Stack, lock: string): Promise<Account> {
  const { frames } = second;
  const { cpu } = hold.open;
  const taker = routineDepth(frames) + 1;
  const again = siteIn(second, taker);
  const holder = hold.leftAt ? -1 : depthOf(hold.stack.frames[hold.owner], frames);
  const path = holder > taker ? ` The path from the holder is ${pathOf(second, holder, taker - 1)}.` : "";
  const asked = `${nameOf(again)} asked for it again on the same CPU, which would wait for itself for ever.${path}`;
  const access = say("access", again, asked);
  if (holder < taker) {
    const hint = hold.leftAt ? RELEASE_ON_EVERY_PATH : NOT_TWICE;
    return { story: [...holdSentences("cause", hold, lock), access], hint };
  }

  const told = (cause: Sentence, hint: string): Account => ({
    story: [...holdSentences("then", hold, lock), cause, access],
    hint,
  });
  const trap = frames.slice(0, holder + 1).findLast((frame) => frame.trap)?.trap;
  const owner = siteIn(second, holder);
  if (trap?.source === "external") {
    const [enabled] = courseOf(inquiry, cpu, [hold.open.step, trap.step + 1]).enablings;
    if (enabled !== undefined) return told(enablingSentence(inquiry, enabled, cpu, lock), KEEP_INTERRUPTS_OFF);
    const came = say("then", stackAt(inquiry.timeline, trap).site, "An interrupt came here, with the lock held.");
    return { story: [...holdSentences("cause", hold, lock), came, access], hint: KEEP_INTERRUPTS_OFF };
  }
  if (trap) {
    const text = `The CPU took an exception under this line of ${nameOf(owner)}, with the lock held.`;
    return told(say("cause", owner, text), "Code that holds a lock must not fault, if the handler needs that lock.");
  }
  if (holder === taker) {
    const hasLooped = hold.inherited
      ? await ranBefore(inquiry, [frames[taker].pc], again.step)
      : hold.stack.frames[hold.owner].pc === frames[taker].pc;
    const text = `${nameOf(again)} came ${hasLooped ? "round to this line again" : "to this line"} without having released it.`;
    return told(say("cause", again, text), hasLooped ? "Release the lock on every path round the loop." : NOT_TWICE);
  }
  const depth = await wrongCall(inquiry, hold, second, taker, holder);
  const site = siteIn(second, depth);
  const text =
    depth === taker
      ? `${nameOf(site)} takes the lock itself, although ${nameOf(owner)} holds it for the call.`
      : `${nameOf(site)} called ${nameOf(siteIn(second, depth - 1))} while the CPU held the lock.`;
  return told(say("cause", site, text), NOT_TWICE);
}
