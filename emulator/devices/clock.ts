import { type Nanoseconds, SECOND } from "../core/types.js";
import { integer, list, type Shape, type Stateful } from "./state.js";
import type { BoardHost } from "./wiring.js";

const UNARMED = -1;

export interface Timer {
  /** Replaces any earlier deadline. */
  set(deadline: Nanoseconds): void;
  cancel(): void;
  armed(): boolean;
}

/** Guest time, and the devices' deadlines in it. */
export class Clock implements Stateful<number[]> {
  /** Each timer's deadline, in order of creation. */
  state: number[] = [];
  /** The earliest deadline, or Infinity. */
  next: Nanoseconds = Infinity;
  private readonly handlers: ((due: Nanoseconds) => void)[] = [];

  constructor(private readonly host: Pick<BoardHost, "now" | "attention">) {}

  get shape(): Shape<number[]> {
    return list(integer(UNARMED, Number.MAX_SAFE_INTEGER), this.handlers.length);
  }

  now(): Nanoseconds {
    return this.host.now();
  }

  /** `fire` may run late, though never after a later guest access. It must leave the same state however late it runs. */
  timer(fire: (due: Nanoseconds) => void): Timer {
    const index = this.handlers.push(fire) - 1;
    this.state.push(UNARMED);
    return {
      // A time too large to count exactly never comes.
      set: (deadline) => this.setDeadline(index, Number.isSafeInteger(deadline) ? deadline : UNARMED),
      cancel: () => this.setDeadline(index, UNARMED),
      armed: () => this.state[index] !== UNARMED,
    };
  }

  /** Fires the timers that are due, earliest first; of equals, the one created first. */
  runDue(): void {
    const now = this.host.now();
    while (this.next <= now) {
      const due = this.next;
      const index = this.state.indexOf(due);
      this.setDeadline(index, UNARMED);
      this.handlers[index](due);
    }
  }

  restored(): void {
    this.findNext();
  }

  private setDeadline(index: number, deadline: Nanoseconds): void {
    if (this.state[index] === deadline) return;
    this.state[index] = deadline;
    this.findNext();
  }

  private findNext(): void {
    let next = Infinity;
    for (let index = 0; index < this.state.length; index++) {
      const deadline = this.state[index];
      if (deadline !== UNARMED && deadline < next) next = deadline;
    }
    if (next === this.next) return;
    this.next = next;
    this.host.attention();
  }
}

/** Whole cycles of an oscillator in `elapsed`. Seconds are split off so that the product stays exact. */
export function cyclesIn(elapsed: Nanoseconds, hertz: number): number {
  return Math.floor(elapsed / SECOND) * hertz + Math.floor(((elapsed % SECOND) * hertz) / SECOND);
}

/** The shortest time that holds `cycles` whole cycles. */
export function timeFor(cycles: number, hertz: number): Nanoseconds {
  return Math.floor(cycles / hertz) * SECOND + Math.ceil(((cycles % hertz) * SECOND) / hertz);
}
