/** `step`, `next`, `until` and `finish`, both ways, in terms of a thread's instructions. */
import { covers, type FunctionInfo } from "../../debuginfo/index.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { backtrace, type Frame } from "../backtrace.js";
import type { Direction } from "./breakpoint.js";
import { breathe, previousStepOf } from "./cpu-turns.js";
import { CommandError } from "./errors.js";
import { bodyOf } from "./prologue.js";
import { type SourcePosition, sourcePosition } from "./source-position.js";
import type { Thread } from "./thread.js";

/** A line that takes more instructions than this is taken for a loop, and breakpoints are set on its exits. */
const PATIENCE = 48;
const MAX_INLINING = 16;

interface Place extends SourcePosition {
  image: Image | undefined;
  /** As it was linked. */
  pc: VirtualAddress;
}

export interface LineOptions {
  overCalls: boolean;
  /** Places that do not end the step, as the earlier lines of a loop do not for `until`. */
  skips?(pc: VirtualAddress): boolean;
}

function placeIn(image: Image | undefined, pc: VirtualAddress, entered = 0): Place {
  return { image, pc, ...sourcePosition(image?.debug, pc, entered) };
}

/** Whether a place is in a call that was inlined into `owner`. */
function isInlinedInto(owner: FunctionInfo | undefined, { functions }: Place): boolean {
  return owner !== undefined && functions.indexOf(owner) > 0;
}

function isSameLine(a: Place, b: Place): boolean {
  return a.line === b.line && a.functions[0] === b.functions[0];
}

function startsBody({ image, functions, pc }: Place): boolean {
  const real = functions.at(-1);
  return image !== undefined && real !== undefined && pc === bodyOf(image, real);
}

/** `next` can start from a breakpoint on the function, so for it the prologue ends there. */
function isInPrologue({ image, functions, pc }: Place, overCalls: boolean): boolean {
  const real = functions.at(-1);
  if (!image || !real) return false;
  return pc >= real.entry && pc < (overCalls ? image.debug.addressAfterPrologue(real) : bodyOf(image, real));
}

/** Assembly jumps from label to label, and none of that is a call. */
function isTailCall(from: Place, to: Place): boolean {
  const [caller, callee] = [from.functions.at(-1), to.functions.at(-1)];
  return callee !== caller && callee?.entry === to.pc && callee.type !== undefined && caller?.type !== undefined;
}

export class LineStepper {
  private program: Image | undefined | null = null;

  /** `entered` counts the inlined calls that begin at the pc and have been stepped into. */
  constructor(
    private readonly thread: Thread,
    public entered: number,
  ) {}

  /** Runs to the start of another line. */
  async forward({ overCalls, skips }: LineOptions): Promise<void> {
    const { thread } = this;
    let from = this.place(this.entered);
    if (from.hidden > 0 && !overCalls) {
      this.entered++;
      return;
    }
    this.entered = 0;
    const isPassed = (place: Place): boolean =>
      (overCalls && isInlinedInto(from.functions[0], place)) || (skips?.(place.pc) ?? false);
    const staysOnLine = (place: Place): boolean =>
      isPassed(place) || (isSameLine(place, from) && (overCalls || place.hidden === 0));
    for (let count = 1, previous = from; ; count++) {
      const isLoop = count % PATIENCE === 0;
      if (isLoop) await this.skipLoop("forward", overCalls, staysOnLine);
      const move =
        isLoop && !staysOnLine(this.place()) && !isSameLine(this.place(), from)
          ? "within"
          : await thread.advance(overCalls);
      if (move !== "within") this.program = null;
      let place = this.place();
      if (move === "into" || (move === "within" && isTailCall(previous, place))) {
        const isTrap = move === "into" && this.followsTrap();
        if (isTrap || (!overCalls && place.line !== undefined)) return this.leavePrologue();
        const caller = thread.returnSpot();
        if (caller) await thread.runToReturn(caller);
        place = this.place();
      }
      // A trampoline enters the kernel's C by a jump.
      const isEntered =
        previous.line === undefined && place.line !== undefined && place.functions.at(-1)?.entry === place.pc;
      if (isEntered && move === "within") return this.leavePrologue();
      const isInRow = move === "within" && place.row === previous.row && place.row !== undefined && place.hidden === 0;
      previous = place;
      if (isInRow || (move !== "out" && isPassed(place))) continue;
      // Without lines, a step lasts until the function is left.
      if (place.line === undefined && (from.line !== undefined || move === "out")) return;
      if (place.line === undefined) continue;
      // Only the function that is being stepped through makes an inlined call. For any other, this is just more code.
      if (place.functions[0] !== from.functions[0]) place = { ...this.place(MAX_INLINING), functions: place.functions };
      const isNewLine = !isSameLine(place, from);
      if (isNewLine && place.startsStatement) return;
      if (!overCalls && isInlinedInto(from.functions[0], place)) return;
      if (!overCalls && !isNewLine && place.hidden > 0) {
        this.entered = 1;
        return;
      }
      // In the middle of another line, as after a return, that line is finished first.
      if (!place.startsRow || place.line === from.line) from = place;
    }
  }

  /** Runs back to the start of this line, or if it is there, to the start of the line before. */
  async backward({ overCalls, skips }: LineOptions): Promise<void> {
    const { thread } = this;
    const { timeline } = thread.context;
    let from = this.place(Math.max(this.entered - 1, 0));
    /** The earliest start of a statement so far, in an unbroken stay on one line. */
    let start: { step: number; cpu: number; place: Place } | undefined;
    const isPassed = (place: Place): boolean =>
      (overCalls && isInlinedInto(from.functions[0], place)) || (skips?.(place.pc) ?? false);
    const note = (place: Place): void => {
      const isStop = place.startsStatement || place.entered > 0 || (!overCalls && startsBody(place));
      if (isStop && !isInPrologue(place, overCalls)) start = { step: timeline.step, cpu: thread.cpu, place };
    };
    /** Going back, an inlined call is reached from inside, so at its first instruction it counts as entered. */
    const arrival = (): Place => {
      const inside = this.place(MAX_INLINING);
      const depth = overCalls ? inside.functions.indexOf(from.functions[0]) : 0;
      return this.place(depth < 0 ? 0 : Math.max(inside.entered - depth, 0));
    };
    if (this.entered > 0) note(from);
    this.entered = 0;
    for (let count = 1; ; count++) {
      if (count % PATIENCE === 0) {
        await this.skipLoop("backward", overCalls, (place) => isPassed(place) || isSameLine(place, from));
        if (!isSameLine(this.place(), from)) await thread.advance(overCalls);
        if (isSameLine(this.place(), from) && !isPassed(this.place())) note(this.place());
      }
      if (start && (await this.beginsLine(start.place, start.step, overCalls, isPassed))) break;
      const before = this.place();
      const move = await thread.retreat(overCalls);
      if (move !== "within") this.program = null;
      if (move === "elsewhere" && start) break;
      if (move === "elsewhere") await this.backOutOfStub();
      const place = arrival();
      if (move === "into" && place.line === undefined) {
        const caller = thread.returnSpot();
        if (caller && (await thread.runBackToCall(caller))) continue;
      }
      if (move === "within" && isPassed(place)) continue;
      if (start && (move === "out" || (move === "within" && !isSameLine(place, start.place)))) break;
      if (move !== "within") start = undefined;
      if (place.line === undefined && (before.line !== undefined || move === "out"))
        return this.backToStartOfTrapCode();
      from = place;
      note(place);
    }
    timeline.seek(start.step);
    thread.cpu = start.cpu;
    this.entered = start.place.entered;
  }

  /** Runs until frame `index` has returned, or back to its call. */
  async leave(direction: Direction, frames: readonly Frame[], index: number): Promise<void> {
    const { thread } = this;
    const frame = frames[index];
    const first = frames.findIndex(({ registers, pc }) => registers === frame.registers && pc === frame.pc);
    const target = frame.inlined ? first : frames.findIndex(({ tailCalled }, at) => at > index && !tailCalled);
    if (target < 0) throw new CommandError("The frame's caller is not known.");
    this.entered = 0;
    if (target > 0) await this.returnTo(direction, frames[target]);
    if (!frame.inlined) return;
    const inlined = frame.image?.debug.inlineStackAt(frame.lookupPc)[frame.inlineDepth] as FunctionInfo;
    const isInside = ({ pc, functions }: Place): boolean =>
      direction === "forward" ? covers(inlined.ranges, pc) : functions.includes(inlined);
    for (let count = 1; isInside(this.place()); count++) {
      if (count % PATIENCE === 0) await this.skipLoop(direction, true, isInside);
      else await (direction === "forward" ? thread.advance(true) : thread.retreat(true));
    }
  }

  /** Whether a CPU is in the same call of the same function as the thread is now. */
  sameActivation(): (view: Inspector) => boolean {
    const { timeline } = this.thread.context;
    const identify = (view: Inspector): unknown => backtrace(timeline, view.cpu, 1)[0].cfa;
    const cfa = identify(this.thread.view);
    const { cpu, mode } = this.thread.view;
    return (view) => view.mode === mode && identify(view) === cfa && (cfa !== undefined || view.cpu === cpu);
  }

  private async returnTo(direction: Direction, { pc, mode, stackPointer, trap }: Frame): Promise<void> {
    const { thread } = this;
    const spot = { pc, mode, stackPointer: stackPointer ?? 0 };
    this.program = null;
    if (direction === "forward") return thread.runToReturn(spot);
    if (trap) return thread.goTo(trap.step, trap.cpu);
    if (!(await thread.runBackToCall(spot))) throw new CommandError("No call made this frame: the kernel prepared it.");
  }

  /** Going forward, a trampoline that has no lines is one stop, at its start. */
  private async backToStartOfTrapCode(): Promise<void> {
    const entry = this.place().functions[0]?.entry;
    while (this.thread.isInTrapCode && this.place().functions[0]?.entry === entry && this.place().pc !== entry)
      await this.thread.retreat(true);
  }

  /** From the instruction that traps, runs back to the call of its stub, if it lies in one. */
  private async backOutOfStub(): Promise<void> {
    const { timeline, trace } = this.thread.context;
    const [stub, caller] = backtrace(timeline, this.thread.cpu, 2);
    const call = trace.get<{ name: string | null }>("SELECT name FROM syscalls WHERE step = ?", timeline.step);
    if (caller && !stub.inlined && stub.function === call?.name)
      await this.thread.runBackToCall({ ...caller, stackPointer: caller.stackPointer ?? 0 });
  }

  private place(entered = 0): Place {
    const { view, context } = this.thread;
    const { symbols } = context.trace;
    if (view.mode === "user" && this.program === null) this.program = symbols.programIn(view);
    const image = view.mode === "user" ? (this.program ?? undefined) : symbols.kernel;
    return placeIn(image, image?.linkAddress(view.pc) ?? view.pc, entered);
  }

  private followsTrap(): boolean {
    const frames = backtrace(this.thread.context.timeline, this.thread.cpu, MAX_INLINING);
    return frames[frames.findIndex(({ inlined }) => !inlined) + 1]?.trap !== undefined;
  }

  private async leavePrologue(): Promise<void> {
    for (let count = 0; count < PATIENCE && isInPrologue(this.place(), false); count++) await this.thread.advance(true);
  }

  /**
   * Whether the thread is at `start` and came there by a return, from a call that is no part of the line. Then there
   * is no need to go back over that call to learn so.
   */
  private async beginsLine(
    start: Place,
    step: number,
    overCalls: boolean,
    isPassed: (place: Place) => boolean,
  ): Promise<boolean> {
    const { context, cpu } = this.thread;
    const { timeline } = context;
    if (timeline.step !== step || start.entered > 0) return start.entered > 0;
    const previous = await previousStepOf(context, cpu);
    if (previous === undefined) return true;

    const flow = this.thread.instructionAt(this.thread.view.pc)?.flow;
    const before = flow === "return" ? placeIn(start.image, start.pc - 1) : this.place();
    timeline.seek(step);
    if (flow === "trap-return" || (flow === "return" && !overCalls)) return flow === "return";
    return !isPassed(before) && !isSameLine(before, start);
  }

  /** Runs at full speed to the nearest instruction of this call that leaves the places for which `stays` holds. */
  private async skipLoop(direction: Direction, overCalls: boolean, stays: (place: Place) => boolean): Promise<void> {
    const { thread } = this;
    const { image, functions, pc } = this.place();
    const real = functions.at(-1);
    if (!image || !real || pc !== thread.view.pc) return breathe(thread.context);
    const addresses: VirtualAddress[] = [];
    const { instructions } = image.arch;
    for (const [address, instruction] of instructionsOf(image, real)) {
      const flow = instructions.flowOf(instruction);
      const target = instructions.targetOf(instruction, address);
      const jumpsOut = (flow === "jump" || flow === "branch") && (target === undefined || !covers(real.ranges, target));
      const leaves =
        direction === "forward" ? jumpsOut || flow === "return" || flow === "trap-return" : address === real.entry;
      if (leaves || !stays(placeIn(image, address))) addresses.push(address);
      if (!overCalls && (flow === "call" || flow === "trap"))
        addresses.push(direction === "forward" ? address : address + instruction.length);
    }
    await thread.run(direction, { addresses, isReached: this.sameActivation() }, thread.view.mode);
  }
}
