/** Which of the places that a bad value passed through has to answer for it. */

import { isOnStack, type MemoryUse, type Use } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import { copyChain, type Link } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { say } from "../compose.js";
import { nameOfAddress } from "../evidence/names.js";
import type { Sentence, Site } from "../finding.js";
import { inCaller, nameOf, siteAt } from "../sites.js";
import { unsetRegister, unsetSentence } from "./unset.js";

/** A variable is used within a call or two of its own function. */
const MAX_HANDOVERS = 6;

/** The loads of a chain of copies, latest first, but for those of an epilogue. */
function loadsOf({ dataflow, history }: Slicer, start: Use, chain: readonly Link[]): MemoryUse[] {
  const copied = chain.flatMap(({ definition: { how, sources } }) => (how === "copy" ? sources : []));
  return [start, ...copied].filter(
    (use): use is MemoryUse => use.kind === "memory" && !dataflow.isRestore(history.at(use.step)),
  );
}

/** How many of a site's frames had returned by the time of a later one in the same thread. */
function returnedFrames(earlier: Site, later: Site): number {
  const [a, b] = [earlier, later].map(({ backtrace }) => backtrace.toReversed());
  const shared = a.findIndex((place, index) => place.function !== b[index]?.function);
  return shared <= 0 ? 0 : a.length - shared;
}

/** Zero is a fair answer for a search and a fair value for a variable, so a null pointer is the fault of whoever took it untested. */
function untestedNull(
  slicer: Slicer,
  use: Use,
  loads: readonly MemoryUse[],
  origin: Site | undefined,
): Sentence | undefined {
  const { timeline, history } = slicer;
  const stored = loads.find((load) => !isOnStack(history.at(load.step), load.virtual));
  const taken = stored ? siteAt(timeline, stored.step) : origin;
  const depth = taken ? returnedFrames(taken, siteAt(timeline, use.step)) : 0;
  if (taken && depth > 0) {
    const caller = inCaller(taken, depth);
    return say("cause", caller, `${nameOf(caller)} got the null pointer from ${nameOf(taken.backtrace[depth - 1])}.`);
  }
  return (
    stored &&
    taken &&
    say(
      "cause",
      taken,
      `The null pointer was read here, from ${nameOfAddress(timeline.trace, stored.virtual).replace("the value at ", "")}.`,
    )
  );
}

/** Where a value was made, or where it should have been. `name` names it, as "The divisor 0" does; without it, it is a pointer. */
export async function originSentence(
  slicer: Slicer,
  use: Use | undefined,
  name?: string,
): Promise<Sentence | undefined> {
  if (!use) return undefined;
  const isNull = name === undefined && use.value === 0n;
  const what = name ?? (isNull ? "The null pointer" : `The pointer ${hex(use.value)}`);
  const whole = await copyChain(slicer, use);
  // How the kernel came by a result, or by a file's bytes, does not help the program. What it worked out and left in memory does.
  const crossing = whole.findIndex(
    ({ definition: { at } }, index) => at.mode === "kernel" && whole[index - 1]?.definition.at.mode === "user",
  );
  const isKernelsWork = whole[crossing]?.use.kind === "memory" && whole.at(-1)?.definition.how === "computed";
  const chain = crossing < 0 || isKernelsWork ? whole : whole.slice(0, crossing);
  const loads = loadsOf(slicer, use, chain);
  for (const load of loads) {
    const unset = await unsetSentence(slicer, load, what);
    if (unset) return unset;
  }
  const user = siteAt(slicer.timeline, use.step);
  for (let index = 0; index < Math.min(chain.length, MAX_HANDOVERS); index++) {
    const unset = await unsetRegister(slicer, chain.slice(index), user, what);
    if (unset) return unset;
  }
  const origin = chain.at(-1)?.definition;
  const site = origin && siteAt(slicer.timeline, origin.at.step);
  const isOneSide = chain.every(({ definition: { at } }) => at.mode === chain[0].definition.at.mode);
  const untested = isOneSide && isNull ? untestedNull(slicer, use, loads, site) : undefined;
  return (
    untested ??
    (site && say("cause", site, `${what} ${origin.how === "computed" ? "was computed" : "comes from"} here.`))
  );
}
