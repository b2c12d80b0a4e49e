/**
 * Finds out who waits for console input, by experiment: a line is typed on a copy of the present, and whoever returns
 * from a system call because of it was waiting. What such a process is blocked on is remembered, so one experiment usually does.
 */

import type { Machine } from "../../emulator/core/machine.js";
import type { Input } from "../../emulator/core/machine-types.js";
import type { Watch } from "../../emulator/core/memory/watches.js";
import { type Nanoseconds, SECOND, type VirtualAddress } from "../../emulator/core/types.js";
import type { KernelView, ProcessInfo } from "../kernel/kernel-view.js";
import type { TrapLog } from "../logs/trap-log.js";

/** How long a line has to wake its reader: a few ticks, for a kernel that polls, and a turn of each quiet CPU. */
const WAKE_TIME = 0.035 * SECOND;
const QUIET_TURN = 0.005 * SECOND;
/** How many processes may turn out to have woken by themselves. */
const MAX_BYSTANDERS = 4;
const EMPTY_LINE = Uint8Array.of(10);

/** Runs an experiment, and then puts the machine back as it was. Nothing of it is recorded. */
export type Aside = <T>(experiment: () => T) => T;

/** In a kernel that fits no profile, there is a reader but no record of it. */
export type Reader = ProcessInfo | undefined;

/** The return of a system call. */
interface Return {
  /** See `TrapLog.keyOf`. */
  key: number;
  record: VirtualAddress | undefined;
  after: Nanoseconds;
}

function waitOf({ channel, state }: ProcessInfo): string {
  return `${channel} ${state}`;
}

export class Readers {
  /** Whether input has ever been seen to wake a program. Until then, only the console's text can say who waits. */
  areKnown = false;
  private readonly waits = new Set<string>();

  constructor(
    private readonly machine: Machine,
    private readonly kernel: KernelView,
    private readonly traps: TrapLog,
    private readonly aside: Aside,
  ) {}

  /** The processes that are blocked as a reader was. */
  blocked(): ProcessInfo[] {
    if (!this.areRecognised) return [];
    return this.kernel.processes(this.machine.inspect()).filter((process) => this.waits.has(waitOf(process)));
  }

  /** Whether readers can be told by what they are blocked on, with no experiment. */
  get areRecognised(): boolean {
    return this.waits.size > 0;
  }

  /** Whom a line would wake: one process, or none. */
  probe(device: Input["device"]): Reader[] {
    const { machine, kernel, aside } = this;
    if (!this.traps.hasOpenCall) return [];
    const turns = (machine.cpuCount - 1) * QUIET_TURN;
    const bystanders = new Set<number>();
    while (bystanders.size <= MAX_BYSTANDERS) {
      const woken = aside(() => {
        machine.inputs.push({ step: machine.step, device, bytes: EMPTY_LINE });
        return this.firstReturn(WAKE_TIME + turns, (key) => this.traps.isInCall(key) && !bystanders.has(key));
      });
      if (!woken) return [];
      const reader = woken.record === undefined ? undefined : kernel.process(machine.inspect(), woken.record);
      const control = aside(() => this.withoutInput(reader, woken.key, 2 * woken.after + turns));
      if (control === "returns") {
        bystanders.add(woken.key);
        continue;
      }
      this.areKnown = true;
      // One that polls is blocked on the timer, as any sleeper is.
      if (reader?.channel && control === "stays") this.waits.add(waitOf(reader));
      return [reader];
    }
    return [];
  }

  private withoutInput(reader: Reader, key: number, time: Nanoseconds): "returns" | "polls" | "stays" {
    const { machine } = this;
    const address = reader && this.kernel.fieldAddress(machine.inspect(), reader.record, "state");
    let polls = false;
    const hit = (): void => {
      polls = true;
    };
    const watches: Watch[] = address === undefined ? [] : [{ space: "physical", address, length: 1, on: "write", hit }];
    for (const watch of watches) machine.watches.add(watch);
    try {
      return this.firstReturn(time, (other) => other === key) ? "returns" : polls ? "polls" : "stays";
    } finally {
      for (const watch of watches) machine.watches.remove(watch);
    }
  }

  private firstReturn(time: Nanoseconds, counts: (key: number) => boolean): Return | undefined {
    const { machine, kernel, traps } = this;
    const start = machine.now;
    let first: Return | undefined;
    machine.listeners.add({
      returnedFromTrap(frame) {
        const key = traps.keyOf(frame);
        if (!counts(key)) return;
        first ??= { key, record: kernel.currentRecord(machine.inspect()), after: machine.now - start };
        machine.stop();
      },
    });
    machine.run(Number.POSITIVE_INFINITY, start + time);
    return first;
  }
}
