/** A lock routine that panics because its CPU holds the lock already. */

import type { Access } from "../../arch/dataflow.js";
import { isOnStack } from "../../arch/dataflow.js";
import { backtrace } from "../../replay/backtrace.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { returnAddressOf, stepsBefore } from "../evidence/calls.js";
import { acquisitionOf, atCallerOf, exchanges, lockRoutineOf, nameOfLock, returnWithLock } from "../evidence/locks.js";
import { nameOf, siteAt } from "../sites.js";

/** A routine that checks a lock and panics is short. */
const MAX_ROUTINE_STEPS = 2000;
const LOCKED = 1;

export async function relock({ inquiry, slicer, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  if (failure.kind !== "panic") return undefined;
  timeline.seek(failure.step);
  const routine = backtrace(timeline, failure.cpu).find(({ inlined }) => !inlined);
  if (!routine?.image || !exchanges(routine.image, routine.lookupPc)) return undefined;
  const slot = returnAddressOf(timeline, failure.cpu, routine);
  const call = await slicer.callThatMade(slot);
  if (!call) return undefined;

  const words = new Map<number, Access>();
  for (const at of stepsBefore(slicer, failure, MAX_ROUTINE_STEPS)) {
    if (at.step <= call.step) break;
    for (const access of at.accesses) {
      if (!access.write && Number(access.value) === LOCKED && !isOnStack(at, access.virtual))
        words.set(access.physical, access);
    }
  }
  timeline.seek(failure.step);
  const stillHeld = [...words.values()].filter(({ physical }) => timeline.view().physicalWord(physical) === LOCKED);
  for (const { physical, virtual } of stillHeld) {
    const taken = await acquisitionOf(inquiry, physical, failure.step);
    const first = taken?.cpu === failure.cpu ? siteAt(timeline, taken.step) : undefined;
    if (!taken || !first || lockRoutineOf(routine.image.debug, first) !== routine.function) continue;
    const lock = nameOfLock(trace, virtual);
    const [holder, again] = [atCallerOf(routine.function, first), siteAt(timeline, call.step)];
    const leak = await returnWithLock(inquiry, taken, routine.function, call.step);
    const story = [
      say("cause", holder, `${nameOf(holder)} took ${lock}.`),
      leak,
      say(
        "access",
        again,
        `${nameOf(again)} asked for it again on the same CPU, which would wait for itself for ever.`,
      ),
      symptom,
    ];
    const hint = leak
      ? "Release the lock on every path out of the function."
      : "A spin lock cannot be taken twice. Release it first, or call code that expects it to be held.";
    const outline = { summary: `A CPU tried to take ${lock}, which it already held.`, address: virtual, hint };
    return { finding: compose({ kind: "deadlock", ...outline, ...who }, story), certainty: "whole" };
  }
  return undefined;
}
