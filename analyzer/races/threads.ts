/** The threads of a run, and what each knows of the others' past. */
import type { Inspector } from "../../emulator/core/inspector.js";
import type { Trap } from "../../emulator/core/trap.js";
import type { Step } from "../../emulator/core/types.js";
import type { Trace } from "../../replay/trace.js";

/** A vector clock: by thread, its last step that is known to come before. It is replaced, never changed. */
type Clock = readonly (Step | undefined)[];

/** What a store passes on to whoever reads it: its thread's steps so far, and all that came before those. */
export interface Past {
  readonly thread: Thread;
  step: Step;
  clock: Clock;
}

/** A process, with the interrupts that it takes; or a CPU while it runs none. */
export class Thread {
  /** Counts its system calls. */
  visit = 0;
  private clock: Clock = [];
  /** The critical section that it is in. The stores in one are seen together, so they share its end. */
  private section: Past | undefined;
  /** What it knew when each of its open interrupts came, by the trap's frame. */
  private readonly interrupted = new Map<number | undefined, Clock>();

  constructor(
    readonly index: number,
    readonly pid: number | null,
  ) {}

  comesAfter(other: Thread, step: Step): boolean {
    return other === this || (this.clock[other.index] ?? -1) >= step;
  }

  get isInterrupted(): boolean {
    return this.interrupted.size > 0;
  }

  enterTrap({ source, frame }: Trap): void {
    if (source === "software") this.visit++;
    if (source === "external") this.interrupted.set(frame, this.clock);
    else this.interrupted.delete(frame);
  }

  /** An interrupt can come anywhere, so what its handler and the scheduler have read orders nothing that it interrupted. */
  leaveTrap(frame: number): void {
    this.clock = this.interrupted.get(frame) ?? this.clock;
    this.interrupted.delete(frame);
  }

  learn({ thread, step, clock }: Past): void {
    if (thread === this ? clock === this.clock : this.comesAfter(thread, step)) return;
    const joined = this.clock.slice();
    clock.forEach((known = -1, index) => {
      joined[index] = Math.max(joined[index] ?? -1, known);
    });
    joined[thread.index] = step;
    this.clock = joined;
  }

  pastAt(step: Step, isUnderLock = false): Past {
    if (!isUnderLock) return { thread: this, step, clock: this.clock };
    this.section ??= this.pastAt(step);
    this.extendSection(step, false);
    return this.section;
  }

  extendSection(step: Step, ends: boolean): void {
    if (!this.section) return;
    this.section.step = step;
    this.section.clock = this.clock;
    if (ends) this.section = undefined;
  }
}

export class Threads {
  private readonly known = new Map<string, Thread>();

  constructor(private readonly trace: Trace) {}

  /** Threads may share a pid, and a record serves one after another, so it takes both to tell them apart. */
  on(view: Inspector): Thread {
    const { kernel } = this.trace;
    const pid = kernel.currentPid(view) ?? null;
    const key = pid === null ? `cpu ${view.cpu}` : `${kernel.currentRecord(view)} ${pid}`;
    const thread = this.known.get(key) ?? new Thread(this.known.size, pid);
    this.known.set(key, thread);
    return thread;
  }
}
