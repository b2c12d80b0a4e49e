import type { Inspector } from "./inspector.js";
import type { Ending, Input, MachineListener, RunResult, Snapshot, StepObserver } from "./machine-types.js";
import type { PhysicalMemory } from "./memory/physical-memory.js";
import type { Watches } from "./memory/watches.js";
import type { WriteLog } from "./memory/write-log.js";
import type { Nanoseconds, Step, VirtualAddress } from "./types.js";

/** A deterministic machine. */
export interface Machine {
  readonly cpuCount: number;
  readonly memory: PhysicalMemory;
  readonly watches: Watches;
  readonly writeLog: WriteLog;
  readonly inputs: Input[];
  readonly listeners: Set<MachineListener>;
  readonly ending: Ending | null;
  readonly budgetEnd: Step;
  readonly skippedSteps: number;
  readonly step: Step;
  readonly now: Nanoseconds;
  readonly cpu: number;
  readonly instructionAddress: VirtualAddress;
  readonly work: number;
  readonly warmUpWork: number;
  readonly lastActivity: Step;
  readonly hasPendingInput: boolean;
  /** What the display shows, if there is one. */
  readonly screenText: string;
  inspect(cpu?: number): Inspector;
  run(untilStep: Step, untilTime?: Nanoseconds, untilWork?: number): RunResult;
  expectBusyUntil(step: Step): void;
  stop(): void;
  setBreakpoints(addresses: Iterable<VirtualAddress>, hit: () => boolean): void;
  observe(observer: StepObserver | undefined): void;
  takeCoverage(): Uint8Array;
  snapshot(): Snapshot;
  restore(snapshot: Snapshot): void;
}
