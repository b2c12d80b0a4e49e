/** A panic because interrupts are on in code that needs them off. */

import { ranBefore } from "../blame/routines.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { panicTest, testsCpuState } from "../ledger/condition.js";
import { courseOf, locksHeld, MAX_COURSE_STEPS } from "../ledger/course.js";
import { outsideLockCode } from "../ledger/routines.js";
import { enablingSentence, KEEP_INTERRUPTS_OFF } from "../ledger/second-taking.js";
import { holdSentences, nameOfLock, spinHoldFrom } from "../ledger/spin-holds.js";
import { routineDepth, siteIn } from "../ledger/stacks.js";
import { nameOf } from "../sites.js";

export async function interruptible({ inquiry, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  const { cpu } = failure;
  const test = failure.kind === "panic" ? await inquiry.shared(panicTest) : undefined;
  if (!test) return undefined;
  const { branch, stack } = test;
  timeline.seek(branch.step);
  if (!timeline.view(cpu).takesInterrupts || !(await testsCpuState(inquiry, branch))) return undefined;
  const ending = [say("access", stack.site, "This test found interrupts on."), symptom];
  const outline = { kind: "lock-misuse", ...who } as const;

  const from = Math.max(branch.step - MAX_COURSE_STEPS, 0);
  const { enablings } = courseOf(inquiry, cpu, [from, branch.step]);
  const [open] = enablings.length > 0 ? await locksHeld(inquiry, cpu, [from, enablings[enablings.length - 1]]) : [];
  const enabled = open && enablings.find((step) => step > open.step);
  if (enabled !== undefined) {
    const lock = nameOfLock(trace, open.virtual);
    const hold = await spinHoldFrom(inquiry, open, enabled);
    const story = [...holdSentences("then", hold, lock), enablingSentence(inquiry, enabled, cpu, lock), ...ending];
    const summary = `Interrupts were turned on while the CPU held ${lock}.`;
    return { finding: compose({ ...outline, summary, hint: KEEP_INTERRUPTS_OFF }, story), certainty: "whole" };
  }

  // A call that has come back before was made with interrupts off then, so it relies on its callers for that.
  const { frames } = stack;
  const innermost = Math.max(routineDepth(frames) + 1, outsideLockCode(inquiry, frames));
  let depth = innermost;
  while (depth < frames.length && (await ranBefore(inquiry, [frames[depth].pc], branch.step))) depth++;
  if (depth >= frames.length) depth = innermost;
  const site = siteIn(stack, depth);
  const cause = say("cause", site, `${nameOf(site)} called ${nameOf(siteIn(stack, depth - 1))} with interrupts on.`);
  const summary = `${nameOf(stack.site)} needs interrupts off, and they were on.`;
  const hint = "Turn interrupts off around the call, or make it while a spin lock is held.";
  return { finding: compose({ ...outline, summary, hint }, [cause, ...ending]), certainty: "likely" };
}
