import type { BoardHost } from "../devices/wiring.js";
import { Coverage } from "./coverage.js";
import { IdleLoopFinder, type Probed } from "./idle-loop.js";
import type { Inspector } from "./inspector.js";
import { BUDGET_WORD, INTERRUPT_WAITING_WORD, PAGES_DIRTIED_WORD, SharedMemory } from "./layout.js";
import type { CpuEvents, Cpus, Devices, Engine, MachineDesign, Processor } from "./machine-parts.js";
import type {
  Ending,
  Input,
  MachineListener,
  MachineOptions,
  RunResult,
  Snapshot,
  StepObserver,
} from "./machine-types.js";
import { DiskOverlay } from "./memory/disk-overlay.js";
import type { FastAccesses } from "./memory/fast-accesses.js";
import { PageMap } from "./memory/page-map.js";
import { PhysicalMemory } from "./memory/physical-memory.js";
import { createSweeps } from "./memory/sweeps.js";
import { Watches } from "./memory/watches.js";
import { WriteLog } from "./memory/write-log.js";
import { type EarlyLoad, Perturber } from "./perturber.js";
import { Scheduler } from "./scheduler.js";
import { MAX_UNCHECKED_STEPS } from "./tiers/block.js";
import type { BlockTable } from "./tiers/block-table.js";
import type { Tiers } from "./tiers/tiers.js";
import { type Nanoseconds, type PhysicalAddress, type Step, Unsupported, type VirtualAddress } from "./types.js";

/** A running translation is replaced by its optimised version only when it is entered again. */
const MAX_SLICE = 1 << 17;
/** With every CPU halted, this many device events that wake none of them mean that nothing will. */
const MAX_FRUITLESS_EVENTS = 10_000;
/** What things cost in a machine that has only just started, in steps of a region. */
const INTERPRETED_STEP_COST = 20;
const THREADED_STEP_COST = 5;
const REGION_COST = 1_200_000;
const PAGE_LOAD_COST = 4000;
const PAGE_PEEK_COST = 1800;
const TRAP_COST = 20_000;
const TLB_CHANGE_COST = 20;
const PAGE_COST = 50;

/**
 * A deterministic machine. Between calls of `run` it rests before a step, in a state that depends only on the options, the
 * input and that step's number: not on how the run was divided, nor on who was watching.
 *
 * An architecture supplies the abstract members, and ends its constructor with `settle`.
 */
export abstract class Machine {
  readonly model: number;
  readonly cpuCount: number;
  readonly memory: PhysicalMemory;
  readonly watches: Watches;
  readonly writeLog: WriteLog;
  /** In step order. Append to type more. */
  readonly inputs: Input[] = [];
  readonly listeners = new Set<MachineListener>();
  ending: Ending | null = null;
  /** For a CPU whose kernel has a table of its own: the running process's, which only the kernel's records can tell. */
  findUserRoot: ((view: Inspector) => PhysicalAddress | undefined) | undefined;
  /** The step at which the running slice's budget would be spent. */
  budgetEnd: Step = 0;
  /** Steps that were counted instead of run. */
  skippedSteps = 0;

  protected readonly shared: SharedMemory;
  protected readonly words: Int32Array;
  protected readonly fastTlb: FastAccesses;
  protected readonly disks: [DiskOverlay | undefined, DiskOverlay | undefined];
  protected readonly coverage = new Coverage();
  private readonly scheduler: Scheduler;
  private readonly perturber: Perturber | undefined;
  private readonly idleFinders: IdleLoopFinder[];
  private haltedTime: Nanoseconds = 0;
  private asleep = false;
  private inputsTaken = 0;
  private stopping = false;
  private observer: StepObserver | undefined;
  private breakpoints = { addresses: new Set<number>(), hit: (): boolean => false };
  private lastBreakpointStep: Step = -1;
  /** Counts what a loop must not do if it is to be skipped. */
  private effects = 0;
  protected trapCount = 0;
  private executedSteps = 0;

  protected abstract readonly processor: Processor;
  protected abstract readonly bank: Cpus;
  protected abstract readonly board: Devices;
  protected abstract readonly cache: Pick<BlockTable, "setBreakpoints">;
  /** Undefined if everything is interpreted. */
  protected abstract readonly tiers: Tiers | undefined;
  protected abstract readonly executor: Engine;

  constructor(options: MachineOptions, { latestModel, layoutEnd, pcWord, ram, idle, FastTlb }: MachineDesign) {
    const { model = latestModel, cpus } = options;
    if (model < 1 || model > latestModel) throw new Error(`there is no machine model ${model}`);
    const shared = new SharedMemory(layoutEnd);
    const { words } = shared;
    this.model = model;
    this.cpuCount = cpus;
    this.shared = shared;
    this.words = words;
    this.fastTlb = new FastTlb(words);
    this.memory = new PhysicalMemory(shared, this.fastTlb, createSweeps(shared.wasm), ram);
    this.watches = new Watches(words, this.memory, this.fastTlb);
    this.writeLog = new WriteLog(shared);
    this.scheduler = new Scheduler(cpus, options.seed);
    if (options.jitter || options.preempt?.length)
      this.perturber = new Perturber(options, this.scheduler, {
        view: () => this.inspect(),
        timeToNextEvent: () => this.board.nextDeadline() - this.deviceTime,
        loadEarly: () => this.processor.loadEarly?.(this.inspect()),
        chooseCpu: () => this.chooseCpu(),
        pointsChanged: () => this.armBreakpoints(),
      });
    const [first, second] = options.disks.map((image, disk) => image && new DiskOverlay(image, disk, this.listeners));
    this.disks = [first, second];
    const probed: Probed = {
      ...idle,
      words,
      pcWord,
      memory: this.memory,
      step: () => this.step,
      runQuietly: (steps) => this.runQuietly(steps),
      spyOnStores: (spy) => this.spyOnStores(spy),
    };
    this.idleFinders = Array.from(
      { length: options.skipIdleLoops === false ? 0 : cpus },
      () => new IdleLoopFinder(probed),
    );
  }

  /** During a callback, the program counter as it was before the step. */
  abstract get instructionAddress(): VirtualAddress;
  /** What the display shows, if there is one. */
  abstract get screenText(): string;
  /** By default, the CPU that executes the next step. */
  abstract inspect(cpu?: number): Inspector;

  /** Whether a CPU has a step to take: it is running, or halted with something to wake it. */
  protected abstract canRun(cpu: number): boolean;
  /** With no CPU able to run, whether a device could still wake one. */
  protected abstract mayBeWoken(): boolean;
  /**
   * Takes the next step, with `deliver` or `runSlice`, if it is not simply the first of a run of instructions: a trap is
   * due, or will be right after it. Returns whether that was so. It also brings INTERRUPT_WAITING_WORD up to date.
   */
  protected abstract takeSpecialStep(): boolean;
  /** After a step: whether the CPU goes straight on to another instruction, rather than halt or take a trap. */
  protected abstract carriesOn(): boolean;

  /** The next step; during a callback, the one in progress. */
  get step(): Step {
    return this.budgetEnd - this.words[BUDGET_WORD];
  }

  get now(): Nanoseconds {
    return this.step + this.haltedTime;
  }

  /** The time that the guest sees. Perturbations put it ahead, and must not use up the patience of whoever goes by `now`. */
  protected get deviceTime(): Nanoseconds {
    return this.now + (this.perturber?.lead ?? 0);
  }

  /** If that step ends a read-modify-write that was split, its first half. */
  get earlyLoad(): EarlyLoad | undefined {
    return this.perturber?.earlyLoad(this.cpu);
  }

  /** The CPU that executes that step. */
  get cpu(): number {
    return this.bank.current;
  }

  /** Roughly the host time spent so far, in translated steps. It depends on the engine, so no guest may see it. */
  get work(): number {
    const interpreted = this.tiers ? this.executor.interpretedSteps : 0;
    const paging = this.processor.mmu.paging.changes * TLB_CHANGE_COST + this.memory.pagesWritten * PAGE_COST;
    const threaded = this.threadedSteps * THREADED_STEP_COST;
    return this.executedSteps + interpreted * INTERPRETED_STEP_COST + threaded + this.trapCount * TRAP_COST + paging;
  }

  /** What a new machine, with no translations or pages yet, would add to the `work` done since the last checkpoint. */
  get warmUpWork(): number {
    const pages = this.words[PAGES_DIRTIED_WORD] * PAGE_LOAD_COST + this.fastTlb.pagesRead * PAGE_PEEK_COST;
    return (this.tiers?.busyRegions ?? 0) * REGION_COST + pages;
  }

  /** The last step with device I/O, an exception, a system call or a write to a control register. */
  get lastActivity(): Step {
    return this.scheduler.state.lastActivity;
  }

  /** Whether anything that was typed has yet to be read from its device. */
  get hasPendingInput(): boolean {
    return this.inputsTaken < this.inputs.length || this.board.hasPendingInput;
  }

  get translations(): number {
    return this.tiers?.translations ?? 0;
  }

  get threadedSteps(): number {
    return this.tiers?.threadedSteps ?? 0;
  }

  /** Runs until `untilStep` is next, or the clock has reached `untilTime`, or `work` about `untilWork`, or something stops it. */
  run(
    untilStep: Step,
    untilTime: Nanoseconds = Number.POSITIVE_INFINITY,
    untilWork = Number.POSITIVE_INFINITY,
  ): RunResult {
    this.stopping = false;
    try {
      for (;;) {
        this.settle();
        if (this.ending) return "ended";
        if (this.stopping) return "stopped";
        if (this.step >= untilStep || this.now >= untilTime || this.work >= untilWork) return "reached";
        if (this.asleep) return "asleep";
        const { lead = 0, nextJump = untilStep } = this.perturber ?? {};
        const nextEvent = Math.min(Math.min(untilTime, this.board.nextDeadline() - lead) - this.haltedTime, nextJump);
        this.advance(
          Math.min(untilStep, nextEvent, this.scheduler.turnEnd, this.inputs[this.inputsTaken]?.step ?? untilStep),
        );
      }
    } catch (error) {
      this.endSlice();
      if (!(error instanceof Unsupported)) throw error;
      this.ending = { kind: "unsupported", what: error.message };
      return "ended";
    }
  }

  /** Saves the cost of looking for idle loops before a step. */
  expectBusyUntil(step: Step): void {
    for (const finder of this.idleFinders) finder.postponeUntil(step);
  }

  /** From a callback: makes `run` return once the step in progress is complete. */
  stop(): void {
    this.stopping = true;
    this.processor.requestAttention();
  }

  /** `hit` is called before each instruction at one of the linear addresses. If it returns true, `run` stops there. */
  setBreakpoints(addresses: Iterable<VirtualAddress>, hit: () => boolean): void {
    this.breakpoints = { addresses: new Set(addresses), hit };
    this.lastBreakpointStep = -1;
    this.armBreakpoints();
  }

  /** A point of preemption is a breakpoint that only ends the slice, so that `settle` sees it. */
  private armBreakpoints(): void {
    const { perturber } = this;
    const { addresses, hit } = this.breakpoints;
    this.cache.setBreakpoints(new Set([...addresses, ...(perturber?.livePoints ?? [])].map((address) => address | 0)));
    this.executor.atBreakpoint = () => {
      this.effects++;
      if (perturber?.awaitsVisit(this.inspect().pc, this.step)) return true;
      if (this.lastBreakpointStep === this.step || !addresses.has(this.inspect().pc)) return false;
      this.lastBreakpointStep = this.step;
      if (hit()) this.stopping = true;
      return this.stopping;
    };
  }

  observe(observer: StepObserver | undefined): void {
    this.observer = observer;
    if (observer?.skipsRepeats) for (const finder of this.idleFinders) finder.probeSoon();
    this.executor.beforeInstruction = observer?.beforeStep.bind(observer);
    this.spyOnStores(undefined);
  }

  /** Shows stores to `spy`, besides all accesses to the observer. */
  private spyOnStores(spy: StepObserver["access"]): void {
    const seen = this.observer?.access?.bind(this.observer);
    const both: typeof spy = (access) => {
      seen?.(access);
      if (access.write) spy?.(access);
    };
    this.processor.mmu.setSpy(spy && seen ? both : (spy ?? seen), seen !== undefined);
  }

  /** A superset of the instructions run since the last call; see `mayHaveRun`. */
  takeCoverage(): Uint8Array {
    this.tiers?.reportCoverage();
    return this.coverage.take();
  }

  snapshot(): Snapshot {
    const pages = this.memory.snapshot();
    const [first, second] = this.disks.map((disk) => disk?.snapshot() ?? PageMap.EMPTY);
    const { step, haltedTime, asleep, ending, inputsTaken, cpu } = this;
    const rest = { scheduler: { ...this.scheduler.state }, cpus: this.bank.save(), board: this.board.save() };
    return {
      state: {
        step,
        haltedTime,
        asleep,
        ending,
        inputsTaken,
        cpu,
        ...rest,
        ...(this.perturber && { perturber: this.perturber.save() }),
      },
      pages: [pages, first, second],
    };
  }

  restore({ state, pages }: Snapshot): void {
    this.budgetEnd = state.step;
    this.haltedTime = state.haltedTime;
    this.asleep = state.asleep;
    this.ending = state.ending;
    this.inputsTaken = state.inputsTaken;
    this.scheduler.state = { ...state.scheduler };
    this.perturber?.restore(state.perturber);
    this.memory.restore(pages[0]);
    for (const [index, disk] of this.disks.entries()) disk?.restore(pages[index + 1]);
    this.bank.restore(state.cpus, state.cpu);
    this.board.restore(state.board);
    this.lastBreakpointStep = -1;
    for (const finder of this.idleFinders) finder.reset();
    this.settle();
  }

  private runQuietly(steps: number): boolean {
    const { mmu } = this.processor;
    const before = this.effects + mmu.noticed + mmu.paging.changes;
    for (let { step } = this, end = step + steps; step < end; step = this.step) {
      this.runSlice(end - step, false);
      if (this.step === step || this.stopping || !this.carriesOn()) return false;
      if (before !== this.effects + mmu.noticed + mmu.paging.changes) return false;
    }
    return true;
  }

  /** Does all that comes before the next step: device events, input, and the choice of a CPU. */
  protected settle(): void {
    if (this.ending) return;
    if (!this.asleep) this.prepareStep();
    for (; this.inputs[this.inputsTaken]?.step <= this.step; this.inputsTaken++) {
      const { device, bytes } = this.inputs[this.inputsTaken];
      if (device === "serial") this.board.typeSerial(bytes);
      else this.board.typeKeys(bytes);
      this.prepareStep();
    }
  }

  private prepareStep(): void {
    this.chooseCpu();
    if (!this.asleep) this.perturber?.disturb(this.step);
  }

  private chooseCpu(): void {
    const { board } = this;
    for (let events = 0; events < MAX_FRUITLESS_EVENTS; events++) {
      if (board.nextDeadline() <= this.deviceTime) board.runDue();
      const cpu = this.scheduler.choose(this.step, this.cpu, this.isRunnable);
      this.asleep = cpu === undefined;
      if (cpu !== undefined) {
        this.bank.switchTo(cpu);
        return;
      }
      if (!this.mayBeWoken() || board.nextDeadline() === Number.POSITIVE_INFINITY) return;
      this.haltedTime += board.nextDeadline() - this.deviceTime;
    }
  }

  private readonly isRunnable = (cpu: number): boolean => this.canRun(cpu);

  /** Takes at least one step, unless a breakpoint stops it, and none at or after `horizon`. */
  private advance(horizon: Step): void {
    if (this.earlyLoad) this.finishUpdate(this.earlyLoad);
    else if (!this.takeSpecialStep()) this.runOrSkip(horizon);
  }

  /** The instruction has begun, so no interrupt comes before it. */
  private finishUpdate({ value }: EarlyLoad): void {
    const { step, cpu } = this;
    this.processor.earlyOperand = value;
    this.runSlice(1, false);
    this.processor.earlyOperand = undefined;
    if (this.step > step) this.perturber?.finishUpdate(cpu);
  }

  private runOrSkip(horizon: Step): void {
    const finder = this.observer && !this.observer.skipsRepeats ? undefined : this.idleFinders[this.cpu];
    if (this.words[INTERRUPT_WAITING_WORD]) finder?.noteInterruptWaiting();
    if (finder?.wantsProbe(horizon, !this.observer && this.tiers !== undefined)) this.skip(finder.probe(horizon));
    else this.runFreely(horizon - this.step, Math.min(finder?.stepsToProbe() ?? MAX_SLICE, MAX_SLICE));
  }

  /** Runs at most `limit` steps, and pauses after about `enough`. */
  private runFreely(limit: number, enough: number): void {
    if (enough + MAX_UNCHECKED_STEPS < limit)
      this.runSlice(enough + MAX_UNCHECKED_STEPS, true, MAX_UNCHECKED_STEPS, limit);
    else this.runSlice(limit, true);
  }

  private skip(steps: number): void {
    this.budgetEnd += steps;
    this.skippedSteps += steps;
  }

  /** Takes a step in which the CPU enters a handler, and executes nothing. */
  protected deliver(enterHandler: () => void): void {
    this.observer?.beforeStep(undefined);
    enterHandler();
    this.idleFinders[this.cpu]?.noteInterrupt();
    this.writeLog.drain();
    this.budgetEnd++;
  }

  protected runSlice(steps: number, mayTranslate: boolean, reserve = 0, limit = steps): void {
    this.budgetEnd += steps;
    this.words[BUDGET_WORD] = steps;
    this.processor.attention = false;
    this.executor.run(mayTranslate, reserve, Math.min(limit - steps, MAX_SLICE));
    this.executedSteps += steps - this.words[BUDGET_WORD];
    this.endSlice();
  }

  private endSlice(): void {
    this.writeLog.drain();
    this.budgetEnd = this.step;
    this.words[BUDGET_WORD] = 0;
  }

  protected end(ending: Ending): void {
    this.ending = ending;
    this.effects++;
    this.processor.requestAttention();
  }

  /** The listeners, once the write log has been told everything that came before. */
  private audience(): Iterable<MachineListener> {
    this.effects++;
    this.writeLog.drain();
    return this.listeners;
  }

  /** Call when the running CPU talks to a device. An idle kernel sets its timer too, so that is no activity. */
  protected noteDeviceAccess(isTimer = false): void {
    this.effects++;
    if (!isTimer) this.scheduler.noteActivity(this.step);
  }

  /** What the running CPU tells the machine, whatever its architecture. */
  protected cpuEvents(): CpuEvents {
    return {
      cpu: () => this.cpu,
      now: () => {
        this.effects++;
        return this.deviceTime;
      },
      trapped: (trap) => {
        this.trapCount++;
        if (trap.source !== "external") this.scheduler.noteActivity(this.step);
        for (const listener of this.audience()) listener.trapped?.(trap);
      },
      returnedFromTrap: (frame) => {
        for (const listener of this.audience()) listener.returnedFromTrap?.(frame);
      },
      controlRegisterWritten: (register, old, value) => {
        this.scheduler.noteActivity(this.step);
        for (const listener of this.audience()) listener.controlRegisterWritten?.(register, old, value);
      },
      froze: () => {
        for (const listener of this.listeners) listener.froze?.();
      },
    };
  }

  protected boardHost(): BoardHost {
    return {
      now: () => this.deviceTime,
      attention: () => this.processor.requestAttention(),
      powerOff: (kind) => this.end({ kind }),
      serialOutput: (byte) => {
        for (const listener of this.audience()) listener.serialOutput?.(byte);
      },
    };
  }
}
