/** The vocabulary of `Machine`. */
import type { DecodedInstruction } from "./inspector.js";
import type { PageMap } from "./memory/page-map.js";
import type { MemoryAccess } from "./memory/watches.js";
import type { Perturbations, PerturberState } from "./perturber.js";
import type { SchedulerState } from "./scheduler.js";
import type { Trap } from "./trap.js";
import type { Nanoseconds, Step, u8 } from "./types.js";

export interface MachineOptions extends Perturbations {
  /** The rules of execution. A machine keeps those of every model that it has had. */
  model?: number;
  disks: [Uint8Array | undefined, Uint8Array | undefined];
  cpus: number;
  seed: number;
  /** Where a board has the choice: the bytes of RAM, and whether its virtio disk speaks the legacy interface. */
  memory?: number;
  legacyVirtio?: boolean;
  /** These change the speed and nothing else. */
  translate?: boolean;
  warmThreshold?: number;
  hotThreshold?: number;
  skipIdleLoops?: boolean;
}

/** The only thing that comes from outside. It arrives before its step. */
export interface Input {
  step: Step;
  device: "serial" | "keyboard";
  bytes: Uint8Array;
}

/** Why the machine cannot go on. */
export type Ending =
  { kind: "triple-fault" } | { kind: "off" } | { kind: "reset" } | { kind: "unsupported"; what: string };

/** `asleep`: every CPU is halted, and only input can wake one. */
export type RunResult = "reached" | "stopped" | "asleep" | "ended";

/** Called in mid-step: `Machine.step`, `cpu` and `instructionAddress` say where. A listener may inspect, and `stop`. */
export interface MachineListener {
  trapped?(trap: Trap): void;
  returnedFromTrap?(frame: number): void;
  controlRegisterWritten?(register: string, old: bigint, value: bigint): void;
  serialOutput?(byte: u8): void;
  /** `bytes` is one sector, and lasts only for the call. */
  diskWritten?(disk: number, sector: number, bytes: Uint8Array): void;
  froze?(): void;
}

/** Sees every step, at the cost of the translator and of idle skipping. */
export interface StepObserver {
  /** It sees an idle loop go round once, and lets the machine skip the other rounds. */
  skipsRepeats?: boolean;
  /** Before a step. There is no instruction when an interrupt is delivered or the fetch faults. */
  beforeStep(instruction: DecodedInstruction | undefined): void;
  /** Before each data access of the step, the CPU's own to its tables and the stack included. */
  access?(access: MemoryAccess): void;
}

/** Everything but memory and disks, as plain data. Equal machines give equal data. */
export interface MachineState {
  step: Step;
  /** Time that passed with every CPU halted. */
  haltedTime: Nanoseconds;
  asleep: boolean;
  ending: Ending | null;
  inputsTaken: number;
  cpu: number;
  scheduler: SchedulerState;
  /** Only in a run with perturbations. */
  perturber?: PerturberState;
  cpus: { words: Int32Array; tlb: Int32Array }[];
  /** Each device's state under its name: integers, booleans, strings, byte arrays, lists and records. */
  board: Record<string, unknown>;
}

export interface Snapshot {
  state: MachineState;
  /** RAM, then the written pages of each disk. */
  pages: [PageMap, PageMap, PageMap];
}
