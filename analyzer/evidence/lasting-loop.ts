/** Of the loops on a stack, the one that keeps the run from getting on. */

import type { Executed } from "../../arch/dataflow.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { backtrace, type Frame } from "../../replay/backtrace.js";
import type { Inquiry } from "../detector.js";
import { returnAddressOf, slicerOf } from "./calls.js";
import { type Loop, loopsAround } from "./loops.js";

/** One thread of control over a stretch of the run. */
export interface Stretch {
  pid: number | null;
  cpu: number;
  /** A frame that has lived since here is a lasting one. */
  recent: Step;
  /** No search goes back further than this. */
  earliest: Step;
  end: Step;
}

export interface LastingLoop {
  loop: Loop;
  frame: Frame;
  /** The last test that could have ended it; if it has none, the last jump back. */
  last: Executed;
  hasExit: boolean;
  /** Whether its last rounds brought that test nearer to ending it. */
  isAdvancing: boolean;
  /** Whether it advances only now and then, as a wait for the clock does. */
  isWaiting: boolean;
}

/** The last time before a step that the thread ran one of some instructions of a frame's image. */
async function lastVisit(
  inquiry: Inquiry,
  { pid }: Stretch,
  { mode }: Frame,
  breakpoints: readonly VirtualAddress[],
  [from, to]: [Step, Step],
): Promise<{ step: Step; comparison: number } | undefined> {
  const { timeline, trace } = inquiry;
  const accept = ({ cpu }: { cpu: number }): boolean =>
    timeline.view(cpu).mode === mode && (trace.kernel.currentPid(timeline.view(cpu)) ?? null) === pid;
  timeline.seek(to);
  const stop = await timeline.runBackward(
    { breakpoints, accept },
    { ...inquiry.searching("Looking for the loop"), limit: from },
  );
  inquiry.checkCancelled();
  return stop.kind === "hit"
    ? { step: stop.hit.step, comparison: trace.arch.instructions.comparisonAt(timeline.view()) }
    : undefined;
}

async function examine(inquiry: Inquiry, stretch: Stretch, frame: Frame, loop: Loop): Promise<LastingLoop | undefined> {
  const { history } = inquiry.shared(slicerOf);
  const before = (pcs: readonly VirtualAddress[], step: Step) =>
    lastVisit(inquiry, stretch, frame, pcs, [stretch.earliest, step]);
  const test = loop.exits.length > 0 ? await before(loop.exits, stretch.end) : undefined;
  const visit = test ?? (await before([loop.closing], stretch.end)) ?? (await before([loop.head], stretch.end));
  const last = visit && history.at(visit.step);
  const previous = last && (await before([last.pc], last.step));
  if (!last || !previous) return undefined;
  // A test of a clock stands still from one round to the next.
  const isStill = test?.comparison === previous.comparison;
  const earlier = (isStill && (await before([last.pc], stretch.recent))) || previous;
  const isAdvancing = test !== undefined && Math.abs(test.comparison) < Math.abs(earlier.comparison);
  return { loop, frame, last, hasExit: test !== undefined, isAdvancing, isWaiting: isAdvancing && isStill };
}

/** The innermost loop that has lasted and is getting nowhere. If all are getting on, the outermost. */
export async function lastingLoop(inquiry: Inquiry, stretch: Stretch): Promise<LastingLoop | undefined> {
  const { timeline } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const { cpu, recent, end } = stretch;
  timeline.seek(end);
  const nests = backtrace(timeline, cpu)
    .filter(({ inlined, tailCalled }) => !inlined && !tailCalled)
    .map((frame) => ({
      frame,
      slot: returnAddressOf(timeline, cpu, frame),
      loops: frame.image ? loopsAround(frame.image, frame.lookupPc) : [],
    }))
    .filter(({ loops }) => loops.length > 0);

  let found: LastingLoop | undefined;
  let isLasting = false;
  for (const [index, { frame, slot, loops }] of nests.entries()) {
    // Copying a stack page, as on a write after a fork, makes all of its frames look young.
    isLasting ||= index === nests.length - 1 || !slot || !(await slicer.definitionOf(slot, recent));
    if (!isLasting) continue;
    // A loop inside one that is still going round comes to its end each time.
    let depth = 0;
    while (depth < loops.length - 1 && !(await lastVisit(inquiry, stretch, frame, [loops[depth].head], [recent, end])))
      depth++;
    for (; depth >= 0; depth--) {
      found = (await examine(inquiry, stretch, frame, loops[depth])) ?? found;
      if (found && !found.isAdvancing) return found;
    }
  }
  return found;
}
