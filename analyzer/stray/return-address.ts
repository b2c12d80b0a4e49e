/** A fault that follows a return through an address which a store has overwritten. */

import { hex } from "../../base/numbers.js";
import { resolveType } from "../../debuginfo/index.js";
import { backtrace, type Frame } from "../../replay/backtrace.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { TrapRow } from "../../replay/rows.js";
import type { Timeline } from "../../replay/timeline.js";
import { say } from "../compose.js";
import { storedDestination } from "../evidence/calls.js";
import { inCaller, nameOf, siteAt } from "../sites.js";
import { targetOf } from "./chooser.js";
import type { Stray } from "./records.js";

/** The array of a frame that ends nearest below an address. */
function arrayBelow(timeline: Timeline, frame: Frame, address: number): { name: string; size: number } | undefined {
  const variables = frame.image?.debug.variablesAt(frame.lookupPc, frame.inlineDepth) ?? [];
  return variables
    .flatMap((variable) => {
      const { name, type, kind } = variable;
      if (kind !== "local" || resolveType(type).kind !== "array") return [];
      const place = variable.locate(frame.lookupPc, targetOf(timeline, frame));
      return place.kind === "memory" && place.address < address ? [{ name, size: type.size, at: place.address }] : [];
    })
    .sort((a, b) => b.at - a.at)[0];
}

export async function smashedReturn(slicer: Slicer, trap: TrapRow): Promise<Stray | undefined> {
  const { timeline } = slicer;
  const jump = slicer.previousOnCpu(trap);
  const kept = jump?.flow === "return" ? await storedDestination(slicer, jump) : undefined;
  if (!jump || !kept || kept.store.at.flow === "call") return undefined;
  const [slot, store] = [kept.slot, kept.store.at];
  const site = siteAt(timeline, store.step);
  const frames = backtrace(timeline);
  const depth = frames.findIndex(
    ({ returnAddressAt: place, mode }) =>
      mode === jump.mode && place && "address" in place && place.address === slot.virtual,
  );
  const array = depth < 0 ? undefined : arrayBelow(timeline, frames[depth], slot.virtual);
  if (!array) return undefined;
  const owner = inCaller(site, depth);
  const where = `beyond the ${array.size} bytes of its array ${array.name}`;
  const deed = `${nameOf(site)} stored over the return address of ${nameOf(owner)}, ${where}.`;
  return {
    summary: deed,
    hint: "Test the index or the length against the size of the array before storing.",
    address: slot.virtual,
    reach: jump.mode === "user" ? "program" : "kernel",
    sentences: [
      say("cause", owner, deed),
      say("access", siteAt(timeline, jump.step), `The function returned to ${hex(slot.value)}.`),
    ],
  };
}
