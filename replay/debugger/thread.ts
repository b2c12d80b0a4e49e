/**
 * One thread of control, moved an instruction at a time through a recording in which it takes turns with interrupts,
 * other processes and other CPUs. Whatever is passed over runs at full speed, up to a breakpoint.
 */

import type { Architecture } from "../../arch/architecture.js";
import type { Flow } from "../../arch/instructions.js";
import type { Inspector, Mode } from "../../emulator/core/inspector.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { nextFatalFault, trapAt, trapEndingAt } from "../open-traps.js";
import type { Direction } from "./breakpoint.js";
import type { Context } from "./command.js";
import { nextStepOf, previousStepOf } from "./cpu-turns.js";
import { describeTrap } from "./describe.js";
import { abandons, diversionAt, replacesProgram, returnsTo, syscallExits } from "./diversions.js";
import { endOfHistory, type Goal, type Interruption, interruption, search } from "./search.js";

/** An instruction about to run on one stack. */
export interface Spot {
  pc: VirtualAddress;
  stackPointer: VirtualAddress;
  mode: Mode;
}

/** Whether a move by one instruction went into a callee or a trap's handler, out to a caller, or back to a system call that returned elsewhere. */
export type Move = "within" | "into" | "out" | "elsewhere";

/** Ends a stepping command early. */
export class Interrupted extends Error {
  constructor(readonly interruption: Interruption) {
    super();
  }
}

export function spotOf(view: Inspector): Spot {
  return { pc: view.pc, stackPointer: view.stackPointer, mode: view.mode };
}

export class Thread {
  cpu: number;
  /** Undefined on a stack that is no process's, such as a scheduler's. */
  private readonly pid: number | undefined;

  constructor(readonly context: Context) {
    const { position, frames, process } = context.cursor;
    this.cpu = position.cpu;
    // A kernel names its next process before it switches stacks, so the stack says whose thread this is.
    const user = frames.find(({ mode }) => mode === "user");
    this.pid = user && (user.trap?.pid ?? process?.pid);
  }

  get view(): Inspector {
    return this.context.timeline.view(this.cpu);
  }

  private get arch(): Architecture {
    return this.context.trace.arch;
  }

  /** Position-independent code calls its next instruction to learn its own address. Such a call `targetsNext`. */
  instructionAt(address: VirtualAddress): { flow: Flow; length: number; targetsNext: boolean } | undefined {
    const { instructions } = this.arch;
    const instruction = this.view.instructionAt(address);
    if (!instruction) return undefined;
    const { length } = instruction;
    return {
      flow: instructions.flowOf(instruction),
      length,
      targetsNext: instructions.targetOf(instruction, address) === address + length,
    };
  }

  /** Runs until the thread is about to execute the instruction at a spot, which may be at once. */
  async runTo({ pc, stackPointer, mode }: Spot, isReturn = false): Promise<void> {
    const slack = isReturn ? this.arch.calls.maxPoppedBytes : 0;
    const { view } = this;
    const { timeline, trace } = this.context;
    const isThere = (other: Inspector): boolean => {
      const spot = spotOf(other);
      return (
        spot.pc === pc &&
        spot.mode === mode &&
        spot.stackPointer >= stackPointer &&
        spot.stackPointer <= stackPointer + slack
      );
    };
    const isInterrupted = (): boolean => trapAt(trace, timeline.step)?.source === "external";
    if (timeline.cpu === this.cpu && isThere(view) && !isInterrupted()) return;
    const goal = { addresses: [pc], isReached: isThere };
    await (isReturn ? this.runWithin({ pc, stackPointer, mode }, goal) : this.run("forward", goal, mode));
  }

  /** Runs forward to a goal, within the call that returns to `spot`. A system call that leaves that call ends the command. */
  async runWithin(spot: Spot, goal: Goal, mode = spot.mode): Promise<void> {
    const { timeline, trace, cursor } = this.context;
    const mayStrand = spot.mode === "kernel" && trace.arch.paging.kernelHasOwnRoot && this.pid !== undefined;
    const exits = spot.mode === "user" || mayStrand ? syscallExits(timeline) : [];
    const since = Math.max(timeline.step - 1, cursor.position.step);
    const addresses = [...goal.addresses];
    const leaves = (view: Inspector): boolean => {
      if (!exits.includes(view.pc) || !this.isRunningOn(view)) return false;
      // A kernel that keeps no frame of a program's on its stack goes back to it from the midst of a call.
      if (mayStrand) return trapEndingAt(trace, timeline.step)?.mode !== "kernel";
      const diversion = diversionAt(timeline, view);
      return (
        diversion !== undefined && diversion.pc !== spot.pc && abandons(trace, diversion, spot.stackPointer, since)
      );
    };
    const isReached = (view: Inspector): boolean =>
      (addresses.includes(view.pc) && goal.isReached(view)) || leaves(view);
    await this.run("forward", { addresses: [...addresses, ...exits], isReached }, mode);
    if (!leaves(this.view)) return;
    await this.goTo(timeline.step + 1);
    const message = mayStrand
      ? "The call does not return: it goes back to the program."
      : "The system call does not return to its caller. It resumes here.";
    throw new Interrupted(interruption(message, this.cpu));
  }

  /** Runs to where a call returns, given the stack pointer from before the call. */
  runToReturn(spot: Spot): Promise<void> {
    return this.runTo(spot, true);
  }

  /** Where a call that returns to `pc` could start. Code cannot be decoded backwards with certainty. */
  callsBefore(pc: VirtualAddress): VirtualAddress[] {
    return Array.from({ length: this.arch.instructions.maxLength }, (_, index) => pc - index - 1).filter((address) => {
      const instruction = address < 0 ? undefined : this.instructionAt(address);
      return instruction?.flow === "call" && address + instruction.length === pc;
    });
  }

  /** Runs back to the call that returns to `pc`, made when the stack pointer was `stackPointer`. False, without moving, if no call is before it. */
  async runBackToCall({ pc, stackPointer, mode }: Spot): Promise<boolean> {
    const addresses = this.callsBefore(pc);
    const isReached = (view: Inspector): boolean => view.mode === mode && spotOf(view).stackPointer === stackPointer;
    if (addresses.length > 0) await this.run("backward", { addresses, isReached }, mode);
    return addresses.length > 0;
  }

  /** Runs to a goal that this thread reaches in `mode`. It gives up where the thread begins or ends. */
  async run(direction: Direction, goal: Goal, mode: Mode): Promise<void> {
    const { trace } = this.context;
    const { userRoot } = this.view;
    // Kernel stacks are all at different addresses. User stacks are not, and `fork` copies one exactly. A trampoline runs on them.
    const isOurs = (view: Inspector): boolean =>
      (mode === "kernel" && (trace.symbols.kernel?.unaliased(view.pc) ?? view.pc) === view.pc) ||
      (this.pid === undefined ? view.userRoot === userRoot : trace.kernel.currentPid(view) === this.pid);
    const bound = direction === "forward" ? this.end(mode) : this.beginning(mode);
    const ours = { ...goal, isReached: (view: Inspector) => isOurs(view) && goal.isReached(view) };
    const result = await search(this.context, { direction, goal: ours, limit: bound?.step, within: this.isRunningOn });
    if (result.kind === "interrupted") throw new Interrupted(result);
    if (result.kind === "limit")
      throw new Interrupted(bound ? interruption(bound.reason, this.cpuOfProcess()) : endOfHistory(direction));
    this.cpu = result.cpu;
  }

  /** Goes to a known step of this thread's, unless a breakpoint comes first. */
  async goTo(step: Step, cpu = this.cpu): Promise<void> {
    const { timeline, breakpoints } = this.context;
    const direction = step < timeline.step ? "backward" : "forward";
    if (breakpoints.anyEnabled) {
      const result = await search(this.context, { direction, limit: step, within: this.isRunningOn });
      if (result.kind === "interrupted") throw new Interrupted(result);
    } else {
      timeline.seek(step);
    }
    this.cpu = cpu;
  }

  /** Takes the CPU's next or previous step, whatever it is: an instruction, or the delivery of a trap. */
  async machineStep(direction: Direction): Promise<void> {
    const { timeline, breakpoints } = this.context;
    const start = timeline.step;
    const step = await (direction === "forward" ? nextStepOf : previousStepOf)(this.context, this.cpu);
    if (step === undefined) throw new Interrupted(this.cpuEnds(direction));
    if (breakpoints.anyEnabled) timeline.seek(start);
    await this.goTo(direction === "forward" ? step + 1 : step);
  }

  /** Executes one instruction, passing over interrupts and the faults that are served. */
  async advance(overCalls: boolean): Promise<Move> {
    const { timeline, trace } = this.context;
    for (;;) {
      await this.runTo(spotOf(this.view));
      const { step } = timeline;
      if (step === timeline.end) throw new Interrupted(endOfHistory("forward"));
      const spot = spotOf(this.view);
      const instruction = this.instructionAt(spot.pc);
      const trap = trapAt(trace, step);
      const following = { ...spot, pc: spot.pc + (instruction?.length ?? 0) };
      await this.goTo(step + 1);
      if (trap?.source === "exception" && trap.return_step === null) return "into";
      if (trap?.source === "exception") {
        await this.runTo(spot);
        continue;
      }
      const calls = trap || (instruction?.flow === "call" && !instruction.targetsNext);
      if (calls && overCalls) {
        await this.runToReturn(following);
        return "within";
      }
      await this.runTo(spotOf(this.view));
      return calls ? "into" : instruction?.flow === "return" || instruction?.flow === "trap-return" ? "out" : "within";
    }
  }

  /** Takes back one instruction. Going `into` a callee is then by its return, and `out` by its call. */
  async retreat(overCalls: boolean): Promise<Move> {
    const { timeline, trace } = this.context;
    for (;;) {
      const spot = spotOf(this.view);
      await this.machineStep("backward");
      const { step } = timeline;
      if (trapAt(trace, step)) return "out";
      const { pc } = this.view;
      const instruction = this.instructionAt(pc);
      if (instruction?.flow === "call") return instruction.targetsNext ? "within" : "out";
      if (instruction?.flow === "return") {
        const call = { ...spot, stackPointer: spotOf(this.view).stackPointer + this.arch.calls.pushedBytes };
        return overCalls && (await this.runBackToCall(call)) ? "within" : "into";
      }
      if (instruction?.flow !== "trap-return") return "within";
      const trap = trapEndingAt(trace, step);
      if (!trap || (trap.source === "software" && !overCalls)) return "into";
      if (trap.source === "software" && replacesProgram(trace, trap)) return "into";
      await this.goTo(trap.step, trap.cpu);
      if (trap.source === "software") return returnsTo(trace, trap, spot.pc) ? "within" : "elsewhere";
    }
  }

  /** Whether it is in code that a trap enters or leaves by, and that no call made. */
  get isInTrapCode(): boolean {
    const { mode, pc } = this.view;
    const { kernel } = this.context.trace.symbols;
    return mode === "kernel" && !!kernel && !!this.arch.frames.isTrapCode?.(kernel.debug, kernel.linkAddress(pc));
  }

  /** The spot that the function about to start will return to. */
  returnSpot(): Spot | undefined {
    if (this.isInTrapCode) return undefined;
    const { stackPointer, mode } = spotOf(this.view);
    const pc = this.arch.calls.returnAddress(this.view);
    return pc === undefined ? undefined : { pc, stackPointer: stackPointer + this.arch.calls.pushedBytes, mode };
  }

  readonly isRunningOn = (view: Inspector): boolean =>
    this.pid === undefined ? view.cpu === this.cpu : this.context.trace.kernel.currentPid(view) === this.pid;

  private cpuOfProcess(): number | undefined {
    const { timeline } = this.context;
    const views = Array.from({ length: timeline.trace.settings.cpus }, (_, cpu) => timeline.view(cpu));
    return views.find(this.isRunningOn)?.cpu;
  }

  private cpuEnds(direction: Direction): Interruption {
    const { step, end } = this.context.timeline;
    if (step === (direction === "forward" ? end : 0)) return endOfHistory(direction);
    return interruption(`Cpu ${this.cpu} takes no ${direction === "forward" ? "later" : "earlier"} step.`, this.cpu);
  }

  /** Where the thread's code in `mode` is known to go no further: a fault that is not served, `exec` or its exit. */
  private end(mode: Mode): { step: Step; reason: string } | undefined {
    const { trace, timeline, cursor } = this.context;
    const { pid = null, cpu } = this;
    const row = trace.get<{ step: Step | null }>(
      `SELECT ${mode === "user" ? "min" : "max"}(last_step) AS step FROM processes WHERE pid = ? AND last_step >= ?`,
      pid,
      timeline.step,
    );
    const last = row?.step ?? timeline.end;
    const fault = nextFatalFault(trace, Math.max(timeline.step, cursor.position.step + 1), pid, cpu);
    if (fault && fault.step <= last)
      return {
        step: fault.step,
        reason: `This instruction raises a fault that never returns: ${describeTrap(this.arch, fault)}.`,
      };
    if (last >= timeline.end) return undefined;
    const successor = trace.get<{ program: string }>(
      "SELECT program FROM processes WHERE pid = ? AND first_step > ?",
      pid,
      last,
    );
    if (!successor) return { step: last, reason: `Pid ${pid} runs no further.` };
    const exec = trace.syscallAt(this.pid, last);
    return {
      step: (exec?.return_step ?? last) + 1,
      reason: `Pid ${pid} is executing a new program: ${successor.program}.`,
    };
  }

  private beginning(mode: Mode): { step: Step; reason: string } | undefined {
    const { trace, timeline } = this.context;
    const row = trace.get<{ step: Step | null }>(
      `SELECT ${mode === "user" ? "max" : "min"}(first_step) AS step FROM processes WHERE pid = ? AND first_step <= ?`,
      this.pid ?? null,
      timeline.step,
    );
    return row?.step == null ? undefined : { step: row.step, reason: `Pid ${this.pid} begins here.` };
  }
}
