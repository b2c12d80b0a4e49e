/** What an architecture builds for `Machine` to drive. */

import type { IdleLimits } from "./idle-loop.js";
import type { DecodedInstruction, Inspector } from "./inspector.js";
import type { MachineState } from "./machine-types.js";
import type { FastAccesses } from "./memory/fast-accesses.js";
import type { RamShape } from "./memory/physical-memory.js";
import type { MemoryAccess } from "./memory/watches.js";
import type { Trap } from "./trap.js";
import type { Nanoseconds } from "./types.js";

export interface MachineDesign {
  /** Rises whenever the same images, options and input would run differently. The rules of each earlier model stay. */
  latestModel: number;
  /** The end of the architecture's area in shared memory. */
  layoutEnd: number;
  /** The word that holds the running CPU's program counter, or its low half. */
  pcWord: number;
  ram: RamShape;
  idle: IdleLimits;
  FastTlb: new (words: Int32Array) => FastAccesses;
}

/** Everything but the CPUs and RAM. Its state must not depend on how often `runDue` is called. */
export interface Devices {
  readonly hasPendingInput: boolean;
  /** Infinity if no timer is running. */
  nextDeadline(): Nanoseconds;
  runDue(): void;
  typeSerial(bytes: Uint8Array): void;
  typeKeys(bytes: Uint8Array): void;
  save(): MachineState["board"];
  restore(state: MachineState["board"]): void;
}

/** The state of all CPUs. The running one's registers are the first CPU_WORDS of shared memory. */
export interface Cpus {
  readonly current: number;
  switchTo(cpu: number): void;
  /** Leaves out whatever depends on the engine that ran last. */
  save(): MachineState["cpus"];
  restore(cpus: MachineState["cpus"], current: number): void;
}

/** What the running CPU asks of the machine and tells it, in mid-step. */
export interface CpuEvents {
  cpu(): number;
  /** A loop that reads the clock is never skipped. */
  now(): Nanoseconds;
  trapped(trap: Trap): void;
  /** `frame` is that of the trap; see `Trap`. */
  returnedFromTrap(frame: number): void;
  controlRegisterWritten(register: string, old: bigint, value: bigint): void;
  /** With interrupts off, the CPU halted or entered a loop that does nothing. */
  froze(): void;
}

/** The running CPU. */
export interface Processor {
  /** Set when the machine has to look at interrupts or devices before the next step. */
  attention: boolean;
  requestAttention(): void;
  /** If the next instruction reads and writes RAM without locking it, what it would read now. Not every CPU has such. */
  loadEarly?(view: Inspector): number | undefined;
  /** While it is set, such an instruction takes this for what it reads. */
  earlyOperand?: number;
  readonly mmu: {
    /** Counts the accesses that reached a device or a watch. */
    readonly noticed: number;
    /** `changes` counts those to the TLB. */
    readonly paging: { readonly changes: number };
    /** Shows every store, and every load if asked, to `spy` before it happens. For the interpreter only. */
    setSpy(spy: ((access: MemoryAccess) => void) | undefined, reads: boolean): void;
  };
}

/** Takes the running CPU's steps, each off the word BUDGET_WORD, and delivers the exceptions that they raise. */
export interface Engine {
  readonly interpretedSteps: number;
  /** Asked before an instruction at a breakpoint is fetched. Returns whether to stop there. */
  atBreakpoint: () => boolean;
  /** Shown each instruction before it runs, or undefined if it cannot be fetched. Keeps translated code out. */
  beforeInstruction?(instruction: DecodedInstruction | undefined): void;
  /**
   * Runs until the budget is spent or attention is needed. It may leave up to `reserve` steps unspent, which lets it
   * stop where translated code starts. It may overspend by `overdraft`, rather than cut short what it does in bulk.
   */
  run(mayTranslate: boolean, reserve: number, overdraft: number): void;
}
