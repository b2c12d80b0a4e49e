/** Finds a CPU's neighbouring steps, across the turns of the others.  */
import { setImmediate } from "node:timers/promises";
import type { Step } from "../../emulator/core/types.js";
import type { Context } from "./command.js";
import { Cancelled } from "./errors.js";

const FIRST_WINDOW = 2000;
const MAX_WINDOW = 1_000_000;
const WINDOW_GROWTH = 4;

/** Lets a long command report progress, and notice that it is cancelled. */
export async function breathe(context: Context): Promise<void> {
  context.onProgress?.(`Stepping: at step ${context.timeline.step}`);
  await setImmediate();
  if (context.signal?.aborted) throw new Cancelled();
}

/** Leaves the timeline where it was. */
export async function nextStepOf(context: Context, cpu: number): Promise<Step | undefined> {
  const { timeline } = context;
  const { step: start, end } = timeline;
  let found = start < end && timeline.cpu === cpu ? start : undefined;
  const beforeStep = (): void => {
    if (timeline.cpu !== cpu) return;
    found ??= timeline.step;
    timeline.stop();
  };
  for (let from = start; found === undefined && from < end; from += MAX_WINDOW) {
    if (from > start) await breathe(context);
    timeline.observe(from, from + MAX_WINDOW, { beforeStep });
  }
  timeline.seek(start);
  return found;
}

/** Leaves the timeline before that step, or if there is none, where it was. */
export async function previousStepOf(context: Context, cpu: number): Promise<Step | undefined> {
  const { timeline } = context;
  const { step: start } = timeline;
  if (start === 0) return undefined;
  timeline.seek(start - 1);
  if (timeline.cpu === cpu) return start - 1;
  let found: Step | undefined;
  const beforeStep = (): void => {
    if (timeline.cpu === cpu) found = timeline.step;
  };
  for (let to = start, window = FIRST_WINDOW; found === undefined && to > 0; ) {
    if (window === MAX_WINDOW) await breathe(context);
    timeline.observe(Math.max(to - window, 0), to, { beforeStep });
    to -= window;
    window = Math.min(window * WINDOW_GROWTH, MAX_WINDOW);
  }
  timeline.seek(found ?? start);
  return found;
}
