/** A difference before its source lines are looked up, and what the three comparisons share. */
import { PAGE_SIZE, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import type { DifferenceKind } from "./difference.js";
import type { Life } from "./lives.js";
import { isExit, requestText } from "./signatures.js";

export type Pair<T> = readonly [T, T];

export interface Moment {
  /** Where to look. */
  step: Step;
  text: string;
  /** When the difference was settled, if that is later. Infinite for a process that the end of the run cut off. */
  settled?: Step;
}

export interface Parting {
  kind: DifferenceKind;
  /** See `Life.phaseAt`. */
  phase: number;
  moments: Pair<Moment>;
}

export function both<T, U>([a, b]: Pair<T>, map: (item: T, side: number) => U): Pair<U> {
  return [map(a, 0), map(b, 1)];
}

/** Whether it had neither exited nor been killed for a fault when the run ended. */
export function isAliveAtEnd({ calls, faults }: Life): boolean {
  const [call, fault] = [calls.at(-1), faults.at(-1)];
  return !(call && isExit(call)) && !(fault?.mode === "user" && fault.return_step === null);
}

/** A moment at the last step that a process ran. If it was only waiting when the run ended, something else is to blame. */
export function lastMoment(life: Life, text: string): Moment {
  const { lastStep, trace } = life;
  const wasWaiting = isAliveAtEnd(life) && lastStep < trace.steps;
  return { step: lastStep, text, settled: wasWaiting ? Number.POSITIVE_INFINITY : lastStep };
}

/** The moment in a process's life that a phase starts at, for saying that something did not happen there. */
export function absence(life: Life, phase: number, what: string): Moment {
  const call = life.landmarks[Math.ceil(phase / 2) - 1];
  if (!call) return { step: life.calls[0]?.step ?? life.firstStep, text: `${what} at its start` };
  return {
    step: call.step,
    text: `${what} ${phase % 2 === 1 ? "during" : "after"} ${requestText(life.trace.arch, call)}`,
  };
}

/** Whether two addresses are in the same page, as they stand or counted from the ends of their programs' files. */
export function isSamePage(addresses: Pair<VirtualAddress>, imageEnds: Pair<VirtualAddress>): boolean {
  const [a, b] = both(addresses, (address) => Math.floor(address / PAGE_SIZE) * PAGE_SIZE);
  return a === b || a - imageEnds[0] === b - imageEnds[1];
}

/** Compares two lists of events in order. An event that comes in an earlier phase than its counterpart has none. */
export function firstMismatch<Event extends { step: Step }>(
  lives: Pair<Life>,
  events: Pair<readonly Event[]>,
  rules: {
    kind: DifferenceKind;
    nothing: string;
    isSame(pair: Pair<Event>): boolean;
    describe(event: Event, life: Life): Moment;
  },
): Parting | undefined {
  for (let index = 0; index < Math.max(events[0].length, events[1].length); index++) {
    const pair = both(events, (list) => list[index]);
    const phases = both(pair, (event, side) => (event ? lives[side].phaseAt(event.step) : Number.POSITIVE_INFINITY));
    if (phases[0] === phases[1] && rules.isSame(pair)) continue;
    const phase = Math.min(...phases);
    // A process that the end of its run cut off has not yet had its chance.
    const isCutOff = (life: Life, side: number): boolean =>
      !pair[side] && isAliveAtEnd(life) && life.phaseAt(life.lastStep) <= phase;
    if (lives.some(isCutOff)) return undefined;
    const moments = both(lives, (life, side) =>
      phases[side] === phase ? rules.describe(pair[side], life) : absence(life, phase, rules.nothing),
    );
    return { kind: rules.kind, phase, moments };
  }
  return undefined;
}
