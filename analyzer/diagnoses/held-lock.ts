/** A panic over the depth to which a CPU has turned interrupts off, as when a process sleeps with one lock too many. */

import { compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { enteredKernelAt } from "../evidence/calls.js";
import { nameOfAddress } from "../evidence/names.js";
import { type Condition, panicTest, type Touch } from "../ledger/condition.js";
import { locksHeld } from "../ledger/course.js";
import { exitOf } from "../ledger/holds.js";
import { lockCode, outsideLockCode } from "../ledger/routines.js";
import { holdSentences, nameOfLock, RELEASE_ON_EVERY_PATH, spinHoldFrom } from "../ledger/spin-holds.js";
import { kernelFrames, siteIn, stackAt } from "../ledger/stacks.js";
import { type Change, lastChange, visitChanges } from "../ledger/words.js";
import { nameOf } from "../sites.js";

const MAX_DEPTH = 64;
const MAX_CHANGES = 20_000;
const PAIR_THEM = "Match each call that turns interrupts off with one that turns them back on, on every path.";

function isInLockCode(inquiry: Inquiry, { pc }: Pick<Change, "pc">): boolean {
  return inquiry.shared(lockCode).files.has(inquiry.trace.symbols.kernel?.placeOf(pc)?.file);
}

/** The rises of a depth that no lock routine made and that nothing has undone. */
async function bareRises(inquiry: Inquiry, base: Change, until: number): Promise<Change[]> {
  const { routines } = inquiry.shared(lockCode);
  const rises: Change[] = [];
  let count = 0;
  await visitChanges(inquiry, [base], [base.step, until], (change) => {
    const frames = kernelFrames(inquiry.timeline, change.cpu);
    if (outsideLockCode(inquiry, frames) === 1 && !routines.has(frames[0].function)) {
      if (change.after > change.before) rises.push(change);
      else rises.pop();
    }
    return ++count === MAX_CHANGES;
  });
  return count < MAX_CHANGES ? rises : [];
}

async function tooDeep(scene: Scene, test: Condition, depth: Touch): Promise<Diagnosis | undefined> {
  const { inquiry, failure, symptom, who } = scene;
  const { timeline, trace } = inquiry;
  const latest = await lastChange(inquiry, depth, [0, depth.step], () => true);
  if (!latest || !isInLockCode(inquiry, latest) || Math.abs(latest.after - latest.before) !== 1) return undefined;
  const base = await lastChange(inquiry, depth, [0, depth.step], ({ before }) => before === 0);
  if (!base) return undefined;
  const held = await locksHeld(inquiry, failure.cpu, [base.step, failure.step]);
  if (held.length === depth.value) {
    // One of them is rightly held: the one that the function has checked for, or else the last.
    const isChecked = ({ physical }: Change): boolean => test.touches.some((touch) => touch.physical === physical);
    const extra = held.find((open) => !isChecked(open)) ?? held[0];
    const hold = await spinHoldFrom(inquiry, extra, failure.step);
    const lock = nameOfLock(trace, extra.virtual);
    const found = `This test found the CPU holding ${held.length} locks, that one among them.`;
    const outline = {
      summary: `The CPU still held ${lock} when it came to ${nameOf(symptom.site)}.`,
      hint: hold.leftAt
        ? RELEASE_ON_EVERY_PATH
        : "Release a spin lock before anything that can sleep or yield: whoever wants it next would spin for ever.",
      address: extra.virtual,
    };
    const story = [...holdSentences("cause", hold, lock), say("access", test.stack.site, found), symptom];
    return { finding: compose({ kind: "deadlock", ...outline, ...who }, story), certainty: "whole" };
  }
  const rises = await bareRises(inquiry, base, failure.step);
  if (rises.length === 0 || rises.length + held.length !== depth.value) return undefined;
  const stack = stackAt(timeline, rises[0]);
  const site = siteIn(stack, 1);
  const left = await exitOf(inquiry, stack.frames[1], site.step, failure.step);
  const name = nameOfAddress(trace, depth.virtual);
  const story = [
    say("cause", site, `${nameOf(site)} raised ${name} through ${nameOf(stack.site)}, and nothing undid that.`),
    left && say("then", left, `${nameOf(left)} returned by this way.`),
    say("access", test.stack.site, `This test found it at ${depth.value}, of which locks account for ${held.length}.`),
    symptom,
  ];
  const summary = `A call of ${nameOf(stack.site)} was still not undone when the CPU came to ${nameOf(symptom.site)}.`;
  return { finding: compose({ kind: "lock-misuse", summary, hint: PAIR_THEM, ...who }, story), certainty: "whole" };
}

async function belowZero({ inquiry, failure, symptom, who }: Scene, test: Condition, depth: Touch): Promise<Diagnosis> {
  // An unlock routine that finds nothing left to undo comes after the call that undid too much.
  const isBare = ({ before, after, cpu }: Change): boolean =>
    after < before && after <= 0 && outsideLockCode(inquiry, kernelFrames(inquiry.timeline, cpu)) === 1;
  const since = enteredKernelAt(inquiry.trace, failure.pid, depth.step);
  const fall = await lastChange(inquiry, depth, [since, depth.step + 1], isBare);
  const stack = fall ? stackAt(inquiry.timeline, fall) : test.stack;
  const caller = outsideLockCode(inquiry, stack.frames);
  const [site, routine] = [siteIn(stack, caller), nameOf(siteIn(stack, Math.max(caller - 1, 0)))];
  const name = nameOfAddress(inquiry.trace, depth.virtual);
  const story = [
    say("cause", site, `${nameOf(site)} lowered ${name} through ${routine}.`),
    say("access", test.stack.site, `This test found that it had fallen to ${depth.value}.`),
    symptom,
  ];
  const summary = `${name} was lowered more often than it was raised.`;
  return { finding: compose({ kind: "lock-misuse", summary, hint: PAIR_THEM, ...who }, story), certainty: "likely" };
}

export async function heldLock(scene: Scene): Promise<Diagnosis | undefined> {
  const test = scene.failure.kind === "panic" ? await scene.inquiry.shared(panicTest) : undefined;
  const depth = test?.own[0];
  if (!test || !depth) return undefined;
  if (depth.write && depth.value === -1 && isInLockCode(scene.inquiry, depth)) return belowZero(scene, test, depth);
  return !depth.write && depth.value > 1 && depth.value <= MAX_DEPTH ? tooDeep(scene, test, depth) : undefined;
}
