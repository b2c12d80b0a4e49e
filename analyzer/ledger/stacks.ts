/** Kernel stacks, as the ledger compares them. */

import type { Step } from "../../emulator/core/types.js";
import { backtrace, type Frame } from "../../replay/backtrace.js";
import type { Timeline } from "../../replay/timeline.js";
import type { Site } from "../finding.js";
import { inCaller, isHeader, nameOf, siteHere } from "../sites.js";

export interface Stack {
  site: Site;
  /** Those of the kernel, innermost first. */
  frames: Frame[];
  /** How many of the site's backtrace come before the first of them. */
  skipped: number;
}

export function kernelFrames(timeline: Timeline, cpu: number): Frame[] {
  const frames = backtrace(timeline, cpu);
  const end = frames.findIndex(({ mode }) => mode === "user");
  return end <= 0 ? frames : frames.slice(0, end);
}

export function stackAt(timeline: Timeline, { step, cpu }: { step: Step; cpu: number }): Stack {
  timeline.seek(step);
  return { site: siteHere(timeline, cpu), frames: kernelFrames(timeline, cpu), skipped: 0 };
}

export function siteIn({ site, skipped }: Stack, depth: number): Site {
  return inCaller(site, skipped + depth);
}

/** The depth of the function that a step belongs to. A wrapper from a header is not one. */
export function routineDepth(frames: readonly Frame[]): number {
  return Math.max(
    frames.findIndex(({ file }) => !isHeader(file)),
    0,
  );
}

/** The depth in `stack` of the outermost frame that is not as it is in `other`: where the two part. */
export function partingDepth(stack: readonly Frame[], other: readonly Frame[]): number {
  let [depth, otherDepth] = [stack.length - 1, other.length - 1];
  // A frame into which its callee was inlined has that one's address, and stays on its own line.
  const isAlike = ([inner, a]: readonly Frame[], [otherInner, b]: readonly Frame[]): boolean =>
    a.function === b.function &&
    (a.pc === b.pc || (inner.inlined && inner.function === otherInner.function && a.line === b.line));
  while (depth > 0 && otherDepth > 0 && isAlike(stack.slice(depth - 1), other.slice(otherDepth - 1)))
    [depth, otherDepth] = [depth - 1, otherDepth - 1];
  return depth;
}

/** Where a frame is in a later stack, or -1. */
export function depthOf({ cfa, function: name }: Frame, frames: readonly Frame[]): number {
  return frames.findIndex((frame) => frame.cfa === cfa && frame.function === name);
}

/** `wakeup → wakeup1 → cprintf`, from the frame at `outer` in to that at `inner`. */
export function pathOf({ site, skipped }: Stack, outer: number, inner: number): string {
  return site.backtrace
    .slice(skipped + inner, skipped + outer + 1)
    .reverse()
    .map(nameOf)
    .join(" → ");
}
