import type { Inspector } from "../../emulator/core/inspector.js";
import type { Nanoseconds, Step } from "../../emulator/core/types.js";
import type { Cell } from "../format/schema.js";
import type { Guest, Hardware } from "../kernel/guest.js";

/** What the recorder has to know of a machine and of the habits of its kernels, besides their architecture. */
export interface Platform {
  hasBootDisk: boolean;
  /** How long a sound kernel may take, in silence, to start its first program. */
  bootTime: Nanoseconds;
  /** The most that an idle CPU runs from one interrupt to the next. The rounds of its loop that are skipped do not count. */
  stepsPerTick: Step;
  /** How many times as fast as its guest believes the machine's timer runs. */
  timerSpeed: number;
  /** Whether an interrupt wakes a halted CPU that has interrupts off. */
  wakesWhileMasked: boolean;
  /** Where a run ends that has been given no limit. */
  maxSteps(cpus: number): Step;
  /** Completes what was asked for with what the kernel needs. Throws BadInput if the machine cannot be built so. */
  hardwareFor(guest: Guest, asked: Hardware): { hardware: Hardware; warnings: string[] };
  /** What the user should know of a kernel that has left its first CPU like this. */
  warningsAfter(view: Inspector): string[];
  /** Whether a trap from user mode has a `frame` of its own thread, which it still has when it returns. */
  hasUserFrames: boolean;
  /** Whether a trap's `frame` shows that firmware takes it, even while the kernel has interrupts off. */
  isBeneathKernel(frame: number | undefined): boolean;
  /** The row of `trap_registers`, where `traps` has no room for them all. */
  registerRow?(step: Step, view: Inspector): Cell[];
  /** The registers from which an address that is no exact `number` may have come, the likeliest first. */
  addressRegisters: readonly string[];
}
