import type { Machine } from "../../emulator/core/machine.js";
import type { Watch } from "../../emulator/core/memory/watches.js";
import type { PhysicalAddress, Step } from "../../emulator/core/types.js";
import type { KernelView } from "../kernel/kernel-view.js";
import type { Image, Symbols } from "../kernel/symbols.js";
import type { RowBuffer } from "./row-buffer.js";

/** A program that is paged in on demand is not there to recognise at first. One that stays unknown is not ours. */
const IDENTIFY_ATTEMPTS = 4;

/** One program image in one process. */
export interface Incarnation {
  id: number;
  /** Whether it is its process's first, and so a copy of the parent's. */
  isForked: boolean;
  wasReplaced: boolean;
  pid: number | null;
  parent: number | null;
  name: string | null;
  image: Image | undefined;
  attempts: number;
  root: PhysicalAddress | null;
  first: Step;
  last: Step;
}

interface CpuRecord {
  pid: number | null;
  /** The step after a store to its process pointer that has not been looked at yet. */
  switchedAt: Step | undefined;
  root: PhysicalAddress;
  rootLoadedAt: Step;
}

/** Follows which process each CPU runs, and which program each process runs: the tables `switches` and `processes`. */
export class ProcessLog {
  readonly watches: Watch[] = [];
  private readonly cpus: CpuRecord[];
  /** The latest incarnation of each pid; for a kernel with no profile, of each address space. */
  private readonly latest = new Map<number, Incarnation>();
  private readonly changed = new Set<Incarnation>();
  private nextId = 1;

  constructor(
    private readonly machine: Machine,
    private readonly kernel: KernelView,
    private readonly symbols: Symbols,
    private readonly rows: RowBuffer,
  ) {
    this.cpus = Array.from({ length: machine.cpuCount }, () => ({
      pid: null,
      switchedAt: undefined,
      root: 0,
      rootLoadedAt: 0,
    }));
    for (const [cpu, record] of this.cpus.entries()) {
      const address = kernel.currentProcessSlot(cpu);
      const hit = (): void => {
        machine.writeLog.drain();
        this.resolveSwitches();
        record.switchedAt = machine.step + 1;
      };
      const length = kernel.layout?.pointerSize ?? 0;
      if (address !== undefined) this.watches.push({ space: "physical", address, length, on: "write", hit });
    }
  }

  /** The process on the running CPU. */
  pid(): number | null {
    this.resolveSwitches();
    return this.cpus[this.machine.cpu].pid;
  }

  incarnationOf(pid: number): Incarnation | undefined {
    return this.latest.get(pid);
  }

  /** The living processes that have run both before a step and since. */
  activeAcross(step: Step): number[] {
    const pids = this.kernel.processes(this.machine.inspect()).map(({ pid }) => pid);
    return pids.filter((pid) => {
      const { first = step, last = 0 } = this.latest.get(pid) ?? {};
      return first < step && last > step;
    });
  }

  rootLoaded(root: PhysicalAddress): void {
    const record = this.cpus[this.machine.cpu];
    if (record.root !== root) record.rootLoadedAt = this.machine.step;
    record.root = root;
  }

  /** Call when the running CPU enters or leaves user mode. Returns the program that it runs there. */
  crossedUserBoundary(): Image | undefined {
    const pid = this.pid();
    const { rootLoadedAt, root: loaded } = this.cpus[this.machine.cpu];
    const root = this.machine.inspect().root ?? loaded;
    const key = pid ?? -root;
    let current = this.latest.get(key);
    // With no pid to go by, a reused directory shows only by its holding another program.
    const replaced =
      pid === null &&
      current?.last !== undefined &&
      current.last < rootLoadedAt &&
      current.image !== this.symbols.programIn(this.machine.inspect());
    if (!current || replaced || (current.root ?? root) !== root) {
      if (current && pid !== null) this.touch(current, rootLoadedAt - 1);
      current = this.begin(key, pid, rootLoadedAt);
    }
    current.root = root;
    this.touch(current, this.machine.step);
    if (!current.image && current.attempts++ < IDENTIFY_ATTEMPTS) {
      const view = this.machine.inspect();
      const process = this.kernel.currentProcess(view);
      current.image = this.symbols.programIn(view, view.root, process?.name);
      current.name = current.image?.name ?? process?.name ?? null;
      current.parent = process?.parent ?? null;
    }
    return current.image;
  }

  /** Writes the rows of the processes that have run since the last call. */
  flush(into: RowBuffer): void {
    this.resolveSwitches();
    for (const { pid } of this.cpus)
      if (pid !== null) this.touch(this.latest.get(pid) as Incarnation, this.machine.step);
    for (const { pid, parent, name, root, first, last, id } of this.changed) {
      into.add("processes", [pid, parent, name, root, first, last, id]);
    }
    this.changed.clear();
  }

  private resolveSwitches(): void {
    for (let cpu = 0; cpu < this.cpus.length; cpu++) {
      const record = this.cpus[cpu];
      const step = record.switchedAt;
      if (step === undefined || step > this.machine.step) continue;
      record.switchedAt = undefined;
      const pid = this.kernel.currentPid(this.machine.inspect(cpu)) ?? null;
      if (pid === record.pid) continue;
      if (record.pid !== null) this.touch(this.latest.get(record.pid) as Incarnation, step - 1);
      if (pid !== null) this.touch(this.latest.get(pid) ?? this.begin(pid, pid, step), step);
      record.pid = pid;
      this.rows.add("switches", [step, cpu, pid]);
    }
  }

  private begin(key: number, pid: number | null, first: Step): Incarnation {
    const previous = this.latest.get(key);
    if (previous) previous.wasReplaced = true;
    const incarnation = {
      id: this.nextId++,
      isForked: !previous,
      wasReplaced: false,
      pid,
      parent: null,
      name: null,
      image: undefined,
      attempts: 0,
      root: null,
      first,
      last: first,
    };
    this.latest.set(key, incarnation);
    return incarnation;
  }

  private touch(incarnation: Incarnation, step: Step): void {
    incarnation.last = step;
    this.changed.add(incarnation);
  }
}
