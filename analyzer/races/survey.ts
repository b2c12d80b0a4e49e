/** One replay that looks at every access, for those that conflict with no common lock and no ordering. */
import { setImmediate } from "node:timers/promises";
import { PUSH_REACH } from "../../arch/dataflow.js";
import type { DecodedInstruction, Inspector, Mode } from "../../emulator/core/inspector.js";
import type { MachineListener, StepObserver } from "../../emulator/core/machine-types.js";
import type { MemoryAccess } from "../../emulator/core/memory/watches.js";
import type { Trap } from "../../emulator/core/trap.js";
import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import type { Inquiry } from "../detector.js";
import { WORD_SIZE } from "../ledger/words.js";
import { Conflicts, type Race, type Touch } from "./conflicts.js";
import { HeldLocks } from "./locks.js";
import { type Thread, Threads } from "./threads.js";

/** Each slice starts with a look for an idle loop. */
const SLICE_STEPS = 400_000;
/** A longer access is a part of a bulk copy or fill. */
const MAX_ACCESS_BYTES = 8;
const STRETCHES = 8;

export interface Survey {
  races: Race[];
  /** How many steps it left out. */
  unseen: number;
  /** The steps that it looked at, which leaves out the repeats of idle loops. */
  cost: number;
}

export function isOwnStack(stackPointer: VirtualAddress, address: VirtualAddress): boolean {
  const pageEnd = (Math.floor(stackPointer / PAGE_SIZE) + 1) * PAGE_SIZE;
  return address >= stackPointer - PUSH_REACH && address < pageEnd;
}

class Surveyor implements StepObserver, MachineListener {
  readonly skipsRepeats = true;
  readonly conflicts = new Conflicts();
  cost = 0;
  private readonly locks: HeldLocks;
  private threads: Threads;
  /** By CPU. */
  private readonly running: Thread[] = [];
  private readonly slots: (PhysicalAddress | undefined)[];
  private view: Inspector;
  private instruction: DecodedInstruction | undefined;
  private pc: VirtualAddress = 0;
  private stackPointer: VirtualAddress = 0;
  private mode: Mode = "kernel";
  private mayHaveSwitched = true;
  /** The last step's store to a lock. What it meant shows only in the value that it left. */
  private lockStore: { access: MemoryAccess; mayTake: boolean } | undefined;

  constructor(private readonly inquiry: Inquiry) {
    const { trace, timeline } = inquiry;
    this.locks = new HeldLocks(inquiry);
    this.threads = new Threads(trace);
    this.slots = Array.from({ length: trace.settings.cpus }, (_, cpu) => trace.kernel.currentProcessSlot(cpu));
    this.view = timeline.view();
  }

  /** What orders threads may happen in the steps between, so no access from before them is compared with a later one. */
  skipTo(step: Step): void {
    this.inquiry.timeline.seek(step);
    this.conflicts.forgetAll();
    this.locks.forgetHolds();
    this.threads = new Threads(this.inquiry.trace);
    this.running.length = 0;
    this.lockStore = undefined;
    this.mayHaveSwitched = true;
  }

  /** Until its `cost` is `enough`. Progress is measured against `mostCost`. */
  async runTo(to: Step, enough: number, mostCost: number): Promise<void> {
    const { inquiry } = this;
    const { timeline } = inquiry;
    while (timeline.step < Math.min(to, timeline.end) && this.cost < enough) {
      timeline.observe(timeline.step, Math.min(to, timeline.step + SLICE_STEPS), this);
      if (this.conflicts.isFull) this.conflicts.forgetAll();
      inquiry
        .searching("looking for races")
        .onProgress?.(Math.min(Math.max(timeline.step / to, this.cost / mostCost), 1));
      await setImmediate();
      inquiry.checkCancelled();
    }
  }

  beforeStep(instruction: DecodedInstruction | undefined): void {
    const { timeline, trace } = this.inquiry;
    if (this.lockStore) this.finishLockStore(this.lockStore);
    if (this.mayHaveSwitched) this.followSwitch();
    const view = timeline.view();
    if (view !== this.view) {
      this.view = view;
      this.followSwitch();
    }
    this.cost++;
    this.instruction = instruction;
    this.pc = view.pc;
    this.mode = view.mode;
    this.stackPointer = view.stackPointer;
    if (!this.locks.of(view.cpu) && (view.takesInterrupts || this.mode === "user"))
      this.locks.noteInterruptible(view.cpu);
    if (instruction && trace.arch.instructions.isAtomic(instruction) && this.mode === "kernel")
      this.locks.examine(view, trace.arch.dataflow.atomicAddress(view, instruction));
  }

  access(access: MemoryAccess): void {
    const { virtual, physical, length, write } = access;
    const { instruction, view, conflicts, locks } = this;
    if (!instruction || length > MAX_ACCESS_BYTES || isOwnStack(this.stackPointer, virtual) || !view.isRam(physical))
      return;
    const { instructions } = this.inquiry.trace.arch;
    if (physical === this.slots[view.cpu]) {
      this.mayHaveSwitched ||= write;
    } else if (locks.isLock(physical)) {
      if (write)
        this.lockStore = { access, mayTake: instructions.isAtomic(instruction) && !view.physicalWord(physical) };
    } else if (this.mode === "kernel" && locks.isLockCode(this.pc) && !instructions.isIndivisible(instruction)) {
      if (write) conflicts.forget(physical);
    } else if (!this.isByCpu(virtual, instruction)) {
      if (instructions.isIndivisible(instruction)) this.noteSignal(physical, instruction);
      if (write) conflicts.store(physical, this.touch(access, instruction));
      else conflicts.load(physical, this.touch(access, instruction));
    }
  }

  trapped(trap: Trap): void {
    this.running[this.view.cpu].enterTrap(trap);
  }

  returnedFromTrap(frame: number): void {
    this.running[this.view.cpu].leaveTrap(frame);
  }

  /** Whether an access is the CPU's own, to its tables, on the way into a trap or out of it. */
  private isByCpu(address: VirtualAddress, instruction: DecodedInstruction): boolean {
    const { arch, kernel } = this.inquiry.trace;
    const flow = arch.instructions.flowOf(instruction);
    return (
      flow === "trap" || flow === "trap-return" || (this.mode === "user" && kernel.loadAddress(address) !== undefined)
    );
  }

  private touch({ virtual, write }: MemoryAccess, { length }: DecodedInstruction): Touch {
    const { timeline } = this.inquiry;
    const { cpu, takesInterrupts } = this.view;
    const { mode } = this;
    const thread = this.running[cpu];
    const locks = this.locks.of(cpu);
    const step = (write ? undefined : timeline.earlyLoad?.step) ?? timeline.step;
    const past = write ? thread.pastAt(step, locks?.length !== 0) : undefined;
    const visit = 2 * thread.visit + (mode === "user" ? 1 : 0);
    return {
      thread,
      visit,
      step,
      cpu,
      pc: this.pc,
      length,
      mode,
      virtual,
      locks,
      takesInterrupts,
      isInHandler: thread.isInterrupted,
      past,
      rival: undefined,
    };
  }

  private noteSignal(physical: PhysicalAddress, instruction: DecodedInstruction): void {
    this.conflicts.addSignal(physical);
    // Beside the counter of a ticket lock lies the word that tells whose turn it is.
    if (!this.inquiry.trace.arch.instructions.isAtomic(instruction))
      for (const shift of [-WORD_SIZE, WORD_SIZE]) this.conflicts.addSignal(physical + shift);
  }

  private finishLockStore({ access, mayTake }: NonNullable<Surveyor["lockStore"]>): void {
    const { view, locks } = this;
    this.lockStore = undefined;
    if (view.physicalWord(access.physical) === 0) {
      locks.release(access);
      this.running[view.cpu].extendSection(this.inquiry.timeline.step - 1, !locks.of(view.cpu)?.length);
    } else if (mayTake) {
      locks.take(view.cpu, access);
    }
  }

  /** A thread comes after whoever made it runnable. Where that cannot be told, after all that its CPU did before. */
  private followSwitch(): void {
    const { view, threads, inquiry } = this;
    const { kernel } = inquiry.trace;
    const previous: Thread | undefined = this.running[view.cpu];
    const thread = threads.on(view);
    this.mayHaveSwitched = false;
    this.running[view.cpu] = thread;
    if (!previous || thread === previous) return;
    const step = inquiry.timeline.step - 1;
    previous.extendSection(step, true);
    const record = kernel.currentRecord(view);
    const state = record === undefined ? undefined : kernel.fieldAddress(view, record, "state");
    if (state !== undefined) this.conflicts.follow(thread, state);
    else if (record !== undefined) thread.learn(previous.pastAt(step));
  }
}

/** It stops short once it has cost `mostCost`. */
export async function survey(inquiry: Inquiry, [from, to]: [Step, Step], mostCost: number): Promise<Survey> {
  const surveyor = new Surveyor(inquiry);
  surveyor.skipTo(from);
  await surveyor.runTo(to, mostCost, mostCost);
  const { conflicts, cost } = surveyor;
  return { races: conflicts.races, unseen: Math.max(to - inquiry.timeline.step, 0), cost };
}

/**
 * All of the run, if that costs little enough. Otherwise stretches of it, spread evenly over the traps of its programs.
 * The first may use up `headStart` of the cost besides its share.
 */
export async function surveyRun(inquiry: Inquiry, mostCost: number, headStart = 0): Promise<Survey> {
  const { trace, timeline } = inquiry;
  const start = startOfWork(inquiry);
  const traps = "FROM traps WHERE step >= ? AND mode = 'user'";
  const count = trace.get<{ count: number }>(`SELECT count(*) AS count ${traps}`, start)?.count ?? 0;
  const surveyor = new Surveyor(inquiry);
  surveyor.skipTo(start);
  let unseen = 0;
  for (let stretch = 0; stretch < STRETCHES; stretch++) {
    const offset = Math.floor((count * stretch) / STRETCHES);
    const next =
      stretch > 0 && trace.get<{ step: Step }>(`SELECT step ${traps} ORDER BY step LIMIT 1 OFFSET ?`, start, offset);
    if (next && next.step > timeline.step) {
      unseen += next.step - timeline.step;
      surveyor.skipTo(next.step);
    }
    await surveyor.runTo(trace.steps, headStart + ((mostCost - headStart) * (stretch + 1)) / STRETCHES, mostCost);
  }
  return { races: surveyor.conflicts.races, unseen: unseen + trace.steps - timeline.step, cost: surveyor.cost };
}

/** Where the run's own work begins: at the first command, or else the first process. */
export function startOfWork({ trace }: Inquiry): Step {
  return (
    trace.inputs[0]?.step ??
    trace.get<{ step: Step }>("SELECT step FROM switches WHERE pid IS NOT NULL LIMIT 1")?.step ??
    0
  );
}
