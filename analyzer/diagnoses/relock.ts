/** A lock routine that panics because its CPU holds the lock already. */

import { compose } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { panicTest } from "../ledger/condition.js";
import { lockCode, mayExchange } from "../ledger/routines.js";
import { secondTaking } from "../ledger/second-taking.js";
import { exchangeBefore, nameOfLock, spinHoldFrom } from "../ledger/spin-holds.js";
import { routineDepth, stackAt } from "../ledger/stacks.js";

export async function relock({ inquiry, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  if (failure.kind !== "panic") return undefined;
  const second = stackAt(inquiry.timeline, failure);
  const { image, lookupPc, function: name } = second.frames[routineDepth(second.frames)];
  if (!image || !mayExchange(image, lookupPc) || !inquiry.shared(lockCode).routines.has(name)) return undefined;
  const touches = (await inquiry.shared(panicTest))?.touches ?? [];
  const written = new Set(touches.filter(({ write }) => write).map(({ physical }) => physical));
  const flags = touches.filter(({ value, physical }) => value === 1 && !written.has(physical));
  for (const word of new Map(flags.map((touch) => [touch.physical, touch])).values()) {
    const open = await exchangeBefore(inquiry, word, failure.step);
    if (open?.cpu !== failure.cpu) continue;
    const lock = nameOfLock(inquiry.trace, word.virtual);
    const { story, hint } = await secondTaking(inquiry, await spinHoldFrom(inquiry, open, failure.step), second, lock);
    const outline = { summary: `A CPU tried to take ${lock}, which it already held.`, address: word.virtual, hint };
    return { finding: compose({ kind: "deadlock", ...outline, ...who }, [...story, symptom]), certainty: "whole" };
  }
  return undefined;
}
