/** The latest accesses to each address, and the races among them. */
import type { Mode } from "../../emulator/core/inspector.js";
import type { PhysicalAddress, Step, VirtualAddress } from "../../emulator/core/types.js";
import type { Locks } from "./locks.js";
import type { Past, Thread } from "./threads.js";

/** Beyond this many addresses all are forgotten, which can only hide a race. */
const MAX_CELLS = 400_000;
const MAX_READERS = 8;
const MAX_RACES = 256;

export interface Touch {
  thread: Thread;
  /** The same for the accesses of one system call, and for those of a program between two. */
  visit: number;
  step: Step;
  cpu: number;
  pc: VirtualAddress;
  /** Of its instruction. */
  length: number;
  mode: Mode;
  virtual: VirtualAddress;
  /** Undefined if they are not known. */
  locks: Locks | undefined;
  takesInterrupts: boolean;
  isInHandler: boolean;
  /** Only a store has one. */
  past: Past | undefined;
  /** For a load: the store that it raced with. */
  rival: Touch | undefined;
}

/**
 * `read`: one side only reads. `stores`: both store. `lost`: one stored over the other's value, which came after its own
 * load, so the race has done harm in this very run.
 */
export const GRAVITIES = ["read", "stores", "lost"] as const;

export interface Race {
  gravity: (typeof GRAVITIES)[number];
  physical: PhysicalAddress;
  first: Touch;
  second: Touch;
  /** If the second stores, the load that it had made before in the same operation. */
  load: Touch | undefined;
  /** How often these two instructions raced in this way. */
  count: number;
}

interface Cell {
  store: Touch | undefined;
  /** Each thread's last, until it stores. */
  loads: Touch[];
}

function excludes(a: Touch, b: Touch): boolean {
  if (!a.locks || !b.locks) return true;
  // With interrupts off, a CPU is a lock on its own data.
  if (a.cpu === b.cpu && !a.takesInterrupts && !b.takesInterrupts) return true;
  return a.locks.some((lock) => b.locks?.includes(lock));
}

function races(earlier: Touch, later: Touch): boolean {
  return !later.thread.comesAfter(earlier.thread, earlier.step) && !excludes(earlier, later);
}

/**
 * A thread is ordered after another by reading what that one stored, and not by merely taking the same lock: on one CPU,
 * the scheduler's lock would order everything.
 */
export class Conflicts {
  private readonly cells = new Map<PhysicalAddress, Cell>();
  private readonly found = new Map<string, Race>();
  /** The words through which threads signal, and on which they are meant to meet. */
  private readonly signals = new Set<PhysicalAddress>();

  /** The first of each sort at each pair of instructions, in time order. */
  get races(): Race[] {
    return [...this.found.values()].filter(({ physical }) => !this.signals.has(physical));
  }

  get isFull(): boolean {
    return this.cells.size > MAX_CELLS;
  }

  addSignal(physical: PhysicalAddress): void {
    this.signals.add(physical);
  }

  forget(physical: PhysicalAddress): void {
    this.cells.delete(physical);
  }

  forgetAll(): void {
    this.cells.clear();
  }

  /** Orders a thread after the last store to an address. */
  follow(thread: Thread, physical: PhysicalAddress): void {
    const past = this.cells.get(physical)?.store?.past;
    if (past) thread.learn(past);
  }

  /** The load of a split instruction is told late, and so may be older than the last store. */
  load(physical: PhysicalAddress, load: Touch): void {
    const { store, loads } = this.cellAt(physical);
    if (store?.past && (store.thread !== load.thread || store.isInHandler)) {
      if (races(store, load)) {
        load.rival = store;
        if (store.step < load.step) this.report("read", physical, store, load);
      }
      if (store.step < load.step) load.thread.learn(store.past);
    }
    let index = 0;
    while (index < loads.length && loads[index].thread !== load.thread) index++;
    if (index < MAX_READERS) loads[index] = load;
    else loads.splice(0, MAX_READERS, ...loads.slice(1), load);
  }

  store(physical: PhysicalAddress, store: Touch): void {
    const cell = this.cellAt(physical);
    const { store: last, loads } = cell;
    let own: Touch | undefined;
    for (let index = loads.length - 1; index >= 0; index--) {
      const load = loads[index];
      if (load.thread === store.thread) {
        if (load.visit === store.visit) own = load;
        loads.splice(index, 1);
      } else if (races(load, store)) {
        if (!last || last.step < load.step) this.report("read", physical, load, store);
        load.rival = store;
      }
    }
    const rival = last && races(last, store) ? last : own?.rival;
    if (rival) this.report(own && own.step <= rival.step ? "lost" : "stores", physical, rival, store, own);
    cell.store = store;
  }

  private cellAt(physical: PhysicalAddress): Cell {
    let cell = this.cells.get(physical);
    if (!cell) {
      cell = { store: undefined, loads: [] };
      this.cells.set(physical, cell);
    }
    return cell;
  }

  private report(gravity: Race["gravity"], physical: PhysicalAddress, first: Touch, second: Touch, load?: Touch): void {
    if (this.signals.has(physical)) return;
    const key = `${gravity} ${Math.min(first.pc, second.pc)} ${Math.max(first.pc, second.pc)}`;
    const known = this.found.get(key);
    if (known) known.count++;
    else if (this.found.size < MAX_RACES) this.found.set(key, { gravity, physical, first, second, load, count: 1 });
  }
}
