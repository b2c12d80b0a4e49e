import { Coverage } from "../core/coverage.js";
import { IdleLoopFinder } from "../core/idle-loop.js";
import { BUDGET_WORD, INTERRUPT_WAITING_WORD, PAGES_DIRTIED_WORD, SharedMemory } from "../core/layout.js";
import type { Machine } from "../core/machine.js";
import type {
  Ending,
  Input,
  MachineListener,
  MachineOptions,
  RunResult,
  Snapshot,
  StepObserver,
} from "../core/machine-types.js";
import { DiskOverlay } from "../core/memory/disk-overlay.js";
import { FastTlb } from "../core/memory/fast-tlb.js";
import { PageMap } from "../core/memory/page-map.js";
import { PhysicalMemory } from "../core/memory/physical-memory.js";
import { createSweeps } from "../core/memory/sweeps.js";
import { Watches } from "../core/memory/watches.js";
import { WriteLog } from "../core/memory/write-log.js";
import { Scheduler } from "../core/scheduler.js";
import { type Nanoseconds, PAGE_SHIFT, type Step, Unsupported, type u32, type VirtualAddress } from "../core/types.js";
import type { BoardHost } from "../devices/wiring.js";
import { CodeCache } from "./code-cache.js";
import { Cpu, type CpuHost } from "./cpu/cpu.js";
import { DEBUG, Fault, NMI } from "./cpu/fault.js";
import { Mmu } from "./cpu/mmu.js";
import { Paging } from "./cpu/paging.js";
import {
  DR6,
  EIP,
  IF,
  INSTRUCTION_START,
  INTERRUPT_SHADOW,
  PENDING,
  PENDING_DEBUG_TRAP,
  PENDING_NMI,
  PENDING_NMI_BLOCKED,
  RUN_ACTIVE,
  RUN_AWAITING_STARTUP,
  RUN_HALTED,
  RUN_STATE,
  SYSTEM_FLAGS,
  TF,
} from "./cpu/registers.js";
import { startBootCpu, startInRealMode } from "./cpu/reset.js";
import { Tlb } from "./cpu/tlb.js";
import { deliverException, deliverInterrupt } from "./cpu/traps.js";
import { CpuBank } from "./cpu-bank.js";
import { Board } from "./devices/board.js";
import { CGA_TEXT_SIZE, screenLines } from "./devices/cga.js";
import { Executor } from "./executor.js";
import type { BootState } from "./firmware/boot-state.js";
import { X86Inspector } from "./inspector.js";
import { MAX_UNCHECKED_STEPS } from "./translator/graph.js";
import { Translator } from "./translator/translator.js";

/** Rises whenever the same images, options and input would run differently. The rules of each earlier model stay. */
export const X86_MODEL = 1;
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
const CONTROL_REGISTERS = ["cr0", "cr1", "cr2", "cr3", "cr4"];
const DR6_SINGLE_STEP = 1 << 14;

/**
 * A deterministic PC. Between calls of `run` it rests before a step, in a state that depends only on the options, the
 * input and that step's number: not on how the run was divided, nor on who was watching.
 */
export class X86Machine implements Machine {
  readonly model: number;
  readonly cpuCount: number;
  readonly memory: PhysicalMemory;
  readonly watches: Watches;
  readonly writeLog: WriteLog;
  /** In step order. Append to type more. */
  readonly inputs: Input[] = [];
  readonly listeners = new Set<MachineListener>();
  ending: Ending | null = null;
  /** The step at which the running slice's budget would be spent. */
  budgetEnd: Step = 0;
  /** Steps that were counted instead of run. */
  skippedSteps = 0;

  private readonly words: Int32Array;
  private readonly processor: Cpu;
  private readonly bank: CpuBank;
  private readonly board: Board;
  private readonly disks: [DiskOverlay | undefined, DiskOverlay | undefined];
  private readonly scheduler: Scheduler;
  private readonly cache: CodeCache;
  private readonly coverage = new Coverage();
  private readonly translator: Translator | undefined;
  private readonly executor: Executor;
  private readonly idleFinders: IdleLoopFinder[];
  private readonly inspectors: X86Inspector[];
  private haltedTime: Nanoseconds = 0;
  private asleep = false;
  private inputsTaken = 0;
  private stopping = false;
  private observer: StepObserver | undefined;
  private lastBreakpointStep: Step = -1;
  /** Counts what a loop must not do if it is to be skipped. */
  private effects = 0;
  private trapCount = 0;
  private executedSteps = 0;

  constructor(options: MachineOptions & { boot: BootState }) {
    const { model = X86_MODEL } = options;
    if (model < 1 || model > X86_MODEL) throw new Error(`there is no machine model ${model}`);
    this.model = model;
    const shared = new SharedMemory();
    const { words } = shared;
    const sweeps = createSweeps(shared.wasm);
    const fastTlb = new FastTlb(words);
    const tlbs = Array.from({ length: options.cpus }, (_, cpu) => new Tlb(words, sweeps, cpu));
    this.words = words;
    this.cpuCount = options.cpus;
    this.memory = new PhysicalMemory(shared, fastTlb, sweeps);
    this.watches = new Watches(words, this.memory, fastTlb);
    this.writeLog = new WriteLog(shared);
    this.scheduler = new Scheduler(options.cpus, options.seed);
    const [first, second] = options.disks.map((image) => image && new DiskOverlay(image));
    this.disks = [first, second];

    const paging = new Paging(words, this.memory, fastTlb, this.writeLog, tlbs[0]);
    const mmu = new Mmu(shared, this.memory, paging, fastTlb, this.watches, this.writeLog, {
      readMmio: (address, width) => this.board.readMmio(this.cpu, address, width) | 0,
      writeMmio: (address, width, value) => this.board.writeMmio(this.cpu, address, width, value >>> 0),
    });
    const cpu = new Cpu(words, mmu, this.cpuHost());
    paging.onReplace = () => {
      cpu.leaveBlock = true;
    };
    this.processor = cpu;
    this.bank = new CpuBank(cpu, tlbs);
    this.board = new Board(this.boardHost(), { cpus: options.cpus, disks: this.disks });
    this.inspectors = tlbs.map((tlb, index) => new X86Inspector(index, () => this.bank.words(index), this.memory, tlb));
    this.cache = new CodeCache(cpu, this.memory, shared);
    if (options.translate ?? true) {
      const peekFrame = (address: VirtualAddress): number | undefined => {
        const physical = this.inspect().translate(address);
        return physical === undefined ? undefined : physical >>> PAGE_SHIFT;
      };
      const parts = { shared, cpu, cache: this.cache, coverage: this.coverage, log: this.writeLog, peekFrame };
      this.translator = new Translator(parts, options);
    }
    this.executor = new Executor(cpu, this.cache, this.coverage, this.translator);
    this.idleFinders = options.skipIdleLoops === false ? [] : tlbs.map(() => new IdleLoopFinder(this, cpu));

    for (const { address, bytes } of options.boot.memory) this.memory.load(address, bytes);
    startBootCpu(words, options.boot.entry);
    cpu.refreshMode();
    this.settle();
  }

  /** The next step; during a callback, the one in progress. */
  get step(): Step {
    return this.budgetEnd - this.words[BUDGET_WORD];
  }

  get now(): Nanoseconds {
    return this.step + this.haltedTime;
  }

  /** The CPU that executes that step. */
  get cpu(): number {
    return this.bank.current;
  }

  /** During a callback, EIP as it was before the step. */
  get instructionAddress(): u32 {
    return this.words[INSTRUCTION_START] >>> 0;
  }

  /** Roughly the host time spent so far, in translated steps. It depends on the engine, so no guest may see it. */
  get work(): number {
    const interpreted = this.translator ? this.executor.interpretedSteps : 0;
    const paging = this.processor.mmu.paging.changes * TLB_CHANGE_COST + this.memory.pagesWritten * PAGE_COST;
    const threaded = this.threadedSteps * THREADED_STEP_COST;
    return this.executedSteps + interpreted * INTERPRETED_STEP_COST + threaded + this.trapCount * TRAP_COST + paging;
  }

  /** What a new machine, with no translations or pages yet, would add to the `work` done since the last checkpoint. */
  get warmUpWork(): number {
    const pages =
      this.words[PAGES_DIRTIED_WORD] * PAGE_LOAD_COST + this.processor.mmu.fastTlb.pagesRead * PAGE_PEEK_COST;
    return (this.translator?.busyRegions ?? 0) * REGION_COST + pages;
  }

  /** The last step with port I/O, an exception, a system call or a write to a control register. */
  get lastActivity(): Step {
    return this.scheduler.state.lastActivity;
  }

  /** Whether anything that was typed has yet to be read from its device. */
  get hasPendingInput(): boolean {
    return this.inputsTaken < this.inputs.length || this.board.hasPendingInput;
  }

  get screenText(): string {
    const { screenAddress } = this.board;
    if (this.memory.isLazyUniform(screenAddress >> PAGE_SHIFT)) return "";
    return screenLines(this.inspect().readPhysical(screenAddress, CGA_TEXT_SIZE) as Uint8Array)
      .join("\n")
      .trimEnd();
  }

  get translations(): number {
    return this.translator?.translations ?? 0;
  }

  get threadedSteps(): number {
    return this.translator?.threadedSteps ?? 0;
  }

  inspect(cpu = this.cpu): X86Inspector {
    return this.inspectors[cpu];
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
        const nextEvent = Math.min(untilTime, this.board.nextDeadline()) - this.haltedTime;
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
    this.cache.setBreakpoints(new Set(Array.from(addresses, (address) => address | 0)));
    this.lastBreakpointStep = -1;
    this.executor.atBreakpoint = () => {
      if (this.lastBreakpointStep === this.step) return false;
      this.lastBreakpointStep = this.step;
      this.effects++;
      if (hit()) this.stopping = true;
      return this.stopping;
    };
  }

  observe(observer: StepObserver | undefined): void {
    this.observer = observer;
    if (observer?.skipsRepeats) for (const finder of this.idleFinders) finder.probeNow();
    this.executor.beforeInstruction = observer?.beforeStep.bind(observer);
    this.processor.mmu.setSpy(observer?.access?.bind(observer), observer?.access !== undefined);
  }

  /** A superset of the instructions run since the last call; see `mayHaveRun`. */
  takeCoverage(): Uint8Array {
    this.translator?.reportCoverage();
    return this.coverage.take();
  }

  snapshot(): Snapshot {
    const pages = this.memory.snapshot();
    const [first, second] = this.disks.map((disk) => disk?.snapshot() ?? PageMap.EMPTY);
    const { step, haltedTime, asleep, ending, inputsTaken, cpu } = this;
    const rest = { scheduler: { ...this.scheduler.state }, cpus: this.bank.save(), board: this.board.save() };
    return {
      state: { step, haltedTime, asleep, ending, inputsTaken, cpu, ...rest },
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
    this.memory.restore(pages[0]);
    for (const [index, disk] of this.disks.entries()) disk?.restore(pages[index + 1]);
    this.bank.restore(state.cpus, state.cpu);
    this.board.restore(state.board);
    this.lastBreakpointStep = -1;
    for (const finder of this.idleFinders) finder.reset();
    this.settle();
  }

  /** For the idle-loop finder. */
  stepQuietly(): boolean {
    const { mmu } = this.processor;
    const before = this.effects + mmu.noticed + mmu.paging.changes;
    const { step } = this;
    this.runSlice(1, false);
    const trapsNext = this.words[SYSTEM_FLAGS] & (TF | (this.words[INTERRUPT_WAITING_WORD] ? IF : 0));
    const carriesOn = this.step > step && !this.stopping && this.words[RUN_STATE] === RUN_ACTIVE && !trapsNext;
    return carriesOn && before === this.effects + mmu.noticed + mmu.paging.changes;
  }

  /** Does all that comes before the next step: device events, input, and the choice of a CPU. */
  private settle(): void {
    if (this.ending) return;
    if (!this.asleep) this.chooseCpu();
    for (; this.inputs[this.inputsTaken]?.step <= this.step; this.inputsTaken++) {
      const { device, bytes } = this.inputs[this.inputsTaken];
      if (device === "serial") this.board.typeSerial(bytes);
      else this.board.typeKeys(bytes);
      this.chooseCpu();
    }
  }

  private chooseCpu(): void {
    const { board } = this;
    for (let events = 0; events < MAX_FRUITLESS_EVENTS; events++) {
      if (board.nextDeadline() <= this.now) board.runDue();
      const cpu = this.scheduler.choose(this.step, this.cpu, this.canRun);
      this.asleep = cpu === undefined;
      if (cpu !== undefined) {
        this.bank.switchTo(cpu);
        return;
      }
      const listening = this.inspectors.some((view) => view.words()[SYSTEM_FLAGS] & IF);
      if (!listening || board.nextDeadline() === Number.POSITIVE_INFINITY) return;
      this.haltedTime = board.nextDeadline() - this.step;
    }
  }

  private readonly canRun = (cpu: number): boolean => {
    const words = this.bank.words(cpu);
    if (words[RUN_STATE] !== RUN_HALTED) return words[RUN_STATE] === RUN_ACTIVE;
    return hasTrapDue(words) || ((words[SYSTEM_FLAGS] & IF) !== 0 && this.board.hasInterrupt(cpu));
  };

  /** Takes at least one step, unless a breakpoint stops it, and none at or after `horizon`. */
  private advance(horizon: Step): void {
    const { words } = this;
    const waiting = this.board.hasInterrupt(this.cpu);
    const shadowed = words[INTERRUPT_SHADOW] !== 0;
    words[INTERRUPT_WAITING_WORD] = waiting ? 1 : 0;
    if (!shadowed && (hasTrapDue(words) || (waiting && words[SYSTEM_FLAGS] & IF))) {
      this.deliverDueTrap();
    } else if (words[SYSTEM_FLAGS] & TF) {
      const { step, trapCount } = this;
      this.runSlice(1, false);
      if (this.step > step && this.trapCount === trapCount) words[PENDING] |= PENDING_DEBUG_TRAP;
    } else if (shadowed && (waiting || hasTrapDue(words))) {
      this.runSlice(1, false);
    } else {
      const finder = this.observer && !this.observer.skipsRepeats ? undefined : this.idleFinders[this.cpu];
      if (finder?.wantsProbe(horizon)) this.skip(finder.probe(horizon));
      else this.runFreely(horizon - this.step, Math.min(finder?.stepsToProbe() ?? MAX_SLICE, MAX_SLICE));
    }
  }

  /** Runs at most `limit` steps, and pauses after about `enough`. */
  private runFreely(limit: number, enough: number): void {
    if (enough + MAX_UNCHECKED_STEPS < limit) this.runSlice(enough + MAX_UNCHECKED_STEPS, true, MAX_UNCHECKED_STEPS);
    else this.runSlice(limit, true);
  }

  private skip(steps: number): void {
    this.budgetEnd += steps;
    this.skippedSteps += steps;
  }

  private deliverDueTrap(): void {
    const { words, processor } = this;
    words[INSTRUCTION_START] = words[EIP];
    this.observer?.beforeStep(undefined);
    words[RUN_STATE] = RUN_ACTIVE;
    if (words[PENDING] & PENDING_DEBUG_TRAP) {
      words[PENDING] &= ~PENDING_DEBUG_TRAP;
      words[DR6] |= DR6_SINGLE_STEP;
      deliverException(processor, new Fault(DEBUG, undefined, "the trap flag is set"));
    } else if (hasTrapDue(words)) {
      words[PENDING] ^= PENDING_NMI | PENDING_NMI_BLOCKED;
      deliverInterrupt(processor, NMI);
    } else {
      deliverInterrupt(processor, this.board.acknowledge(this.cpu));
    }
    this.writeLog.drain();
    this.budgetEnd++;
  }

  private runSlice(steps: number, mayTranslate: boolean, reserve = 0): void {
    this.budgetEnd += steps;
    this.words[BUDGET_WORD] = steps;
    this.processor.attention = false;
    this.executor.run(mayTranslate, reserve);
    this.executedSteps += steps - this.words[BUDGET_WORD];
    this.endSlice();
  }

  private endSlice(): void {
    this.writeLog.drain();
    this.budgetEnd = this.step;
    this.words[BUDGET_WORD] = 0;
  }

  private end(ending: Ending): void {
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

  private ports(): Board {
    this.effects++;
    this.scheduler.noteActivity(this.step);
    return this.board;
  }

  private cpuHost(): CpuHost {
    return {
      cpu: () => this.cpu,
      now: () => {
        this.effects++;
        return this.now;
      },
      readPort: (port, width) => this.ports().readPort(port, width) | 0,
      writePort: (port, width, value) => this.ports().writePort(port, width, value >>> 0),
      readPortBlock: (port, width, into) => this.ports().readPortBlock(port, width, into),
      writePortBlock: (port, width, from) => this.ports().writePortBlock(port, width, from),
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
        for (const listener of this.audience())
          listener.controlRegisterWritten?.(CONTROL_REGISTERS[register], BigInt(old), BigInt(value));
      },
      froze: () => {
        for (const listener of this.listeners) listener.froze?.();
      },
      tripleFaulted: () => this.end({ kind: "triple-fault" }),
    };
  }

  private boardHost(): BoardHost {
    return {
      now: () => this.now,
      attention: () => this.processor.requestAttention(),
      initCpu: (cpu) => {
        this.bank.reset(cpu);
        this.processor.requestAttention();
      },
      startCpu: (cpu, page) => {
        const words = this.bank.words(cpu);
        if (words[RUN_STATE] === RUN_AWAITING_STARTUP) startInRealMode(words, page << 8, 0);
      },
      raiseNmi: (cpu) => {
        this.bank.words(cpu)[PENDING] |= PENDING_NMI;
        this.processor.requestAttention();
      },
      powerOff: (kind) => this.end({ kind }),
      serialOutput: (byte) => {
        for (const listener of this.audience()) listener.serialOutput?.(byte);
      },
    };
  }
}

/** Whether a debug trap or an NMI waits, which IF does not hold back. */
function hasTrapDue(words: Int32Array): boolean {
  const pending = words[PENDING];
  return (pending & PENDING_DEBUG_TRAP) !== 0 || (pending & (PENDING_NMI | PENDING_NMI_BLOCKED)) === PENDING_NMI;
}
