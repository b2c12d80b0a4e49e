/** Finds a CPU's neighbouring steps, across the turns of the others.  */
import { setImmediate } from "node:timers/promises";
import type { Step } from "../../emulator/core/types.js";
import { Cancelled, type Context } from "./command.js";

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
  const { machine, step: start, end } = timeline;
  let found = start < end && machine.cpu === cpu ? start : undefined;
  const beforeStep = (): void => {
    if (machine.cpu !== cpu) return;
    found ??= machine.step;
    machine.stop();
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
  const { machine, step: start } = timeline;
  if (start === 0) return undefined;
  timeline.seek(start - 1);
  if (machine.cpu === cpu) return start - 1;
  let found: Step | undefined;
  const beforeStep = (): void => {
    if (machine.cpu === cpu) found = machine.step;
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
