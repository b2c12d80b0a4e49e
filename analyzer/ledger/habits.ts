/** How a kernel uses one kind of pair, learnt from the pairs that it has completed. */

import type { Step } from "../../emulator/core/types.js";
import type { Frame } from "../../replay/backtrace.js";
import type { Inquiry } from "../detector.js";
import { kernelFrames, partingDepth, routineDepth } from "./stacks.js";
import { peersOf, visitChanges, type Word } from "./words.js";

/** Enough to see each user of a lock at work, and little beside a recording. */
export const STUDIED_STEPS = 60_000_000;
const MAX_STORES = 100_000;
/** Opens with the same stack pointer have most likely come the same way, so few of them are unwound. */
const SAMPLES_PER_STACK = 4;

const BRACKETS_PER_OTHER = 4;

export class Habits {
  /** The functions that have returned with the pair open, for a caller that then closed it. */
  readonly openers = new Set<string | undefined>();
  /** The calls, by return address, whose pair was passed up in that way, and those whose own frame closed it. */
  private readonly passedUp = new Set<string>();
  private readonly closed = new Set<string>();

  /** How many of the sampled pairs a routine opened for its caller, to be closed in the same system call; and how many not. */
  brackets = 0;
  others = 0;
  /** How many changes were a fall by one, and how many were by more than one. */
  falls = 0;
  jumps = 0;

  /** Whether the word brackets stretches of code, as a lock does, and unlike the count of an open file. */
  get isBracket(): boolean {
    return this.brackets > BRACKETS_PER_OTHER * this.others;
  }

  get isCount(): boolean {
    return this.falls > 0 && this.jumps === 0;
  }

  learn(open: readonly Frame[], close: readonly Frame[], isInOneCall: boolean): void {
    const owner = partingDepth(open, close);
    if (isInOneCall && owner > routineDepth(open)) this.brackets++;
    else this.others++;
    for (const frame of open.slice(0, owner)) {
      this.openers.add(frame.function);
      this.passedUp.add(callOf(frame));
    }
    this.closed.add(callOf(open[owner]));
  }

  /** Whether a call's own frame has been seen to close what the call opened. */
  closes(frame: Frame): boolean {
    return this.closed.has(callOf(frame));
  }

  /** The depth of the innermost frame that is not known to open pairs for its callers. */
  ownerIn(frames: readonly Frame[]): number {
    const routine = routineDepth(frames);
    const opensForCaller = (frame: Frame, depth: number): boolean =>
      depth < routine ||
      this.passedUp.has(callOf(frame)) ||
      (!this.closes(frame) && (depth === routine || this.openers.has(frame.function)));
    const owner = frames.findIndex((frame, depth) => !opensForCaller(frame, depth));
    return owner < 0 ? Math.min(routine + 1, frames.length - 1) : owner;
  }
}

function callOf({ pc, function: name }: Frame): string {
  return `${pc} ${name}`;
}

/** Only pairs that one thread opened and closed on one stack teach anything. */
export async function habitsOf(inquiry: Inquiry, word: Word, until: Step): Promise<Habits> {
  const { timeline, trace } = inquiry;
  const habits = new Habits();
  const samples = new Map<string, number>();
  const open = new Map<string, ({ frames: Frame[]; step: Step } | undefined)[]>();

  await visitChanges(
    inquiry,
    peersOf(trace, word),
    [Math.max(until - STUDIED_STEPS, 0), until],
    (change) => {
      const view = timeline.view(change.cpu);
      const pid = trace.kernel.currentPid(view);
      const holder = `${change.physical} ${pid ?? `cpu ${change.cpu}`}`;
      const holds = open.get(holder) ?? [];
      open.set(holder, holds);
      if (change.after === change.before - 1) habits.falls++;
      else if (change.after !== change.before + 1) habits.jumps++;
      if (change.before === 0 || (change.after !== 0 && change.after > change.before)) {
        if (change.before === 0) holds.length = 0;
        const way = `${change.pc} ${view.stackPointer}`;
        const seen = samples.get(way) ?? 0;
        samples.set(way, seen + 1);
        holds.push(
          seen < SAMPLES_PER_STACK ? { frames: kernelFrames(timeline, change.cpu), step: change.step } : undefined,
        );
      } else {
        const opened = holds.pop();
        const closed = opened && kernelFrames(timeline, change.cpu);
        if (opened && closed && opened.frames.at(-1)?.cfa === closed.at(-1)?.cfa)
          habits.learn(opened.frames, closed, (trace.syscallAt(pid, change.step)?.step ?? 0) <= opened.step);
      }
      return false;
    },
    MAX_STORES,
  );
  return habits;
}
