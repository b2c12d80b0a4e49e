import { addressLimit } from "../../arch/addresses.js";
import { BadInput } from "../../base/bad-input.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { PhysicalAddress, Step, VirtualAddress } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import type { Frame } from "../backtrace.js";
import { ExpressionError } from "../expressions/index.js";
import { inertLine } from "../inert-text.js";
import { readFor } from "../roots.js";
import type { Timeline } from "../timeline.js";
import type { Trace } from "../trace.js";
import { type AddressSpace, addressSpace } from "./address-space.js";
import { addressOf } from "./arguments.js";
import { type Breakpoint, BreakpointTable } from "./breakpoint.js";
import { type Command, findCommand, runCommand } from "./command.js";
import { printDisplays } from "./commands/display.js";
import { COMMANDS } from "./commands/index.js";
import { completeLine } from "./completion.js";
import { Cursor, type Position } from "./cursor.js";
import { describeFrame, describeMoment } from "./describe.js";
import { Cancelled, CommandError } from "./errors.js";
import { disassembleRange, type InstructionView } from "./instructions.js";
import { type PageWalkView, walkAddress } from "./page-walk.js";
import type { ExecuteOptions, Reply, ReplyLine } from "./reply.js";
import type { Landmarks, Session } from "./session.js";
import { currentSyscall, type SyscallView } from "./syscall.js";
import { tableInHand } from "./table-in-hand.js";
import { type VariableView, variablesOf } from "./variables.js";

const MAX_UNDO = 1000;
const TAB_WIDTH = 8;
const COMMAND_LINE = /^([a-z][\w-]*|\S+)\s*(.*)$/is;

export interface DebuggerOptions {
  /** A function is called only when a command needs them. It may move the timeline. */
  landmarks?: Landmarks | Session["findLandmarks"];
  extraCommands?: readonly Command[];
}

/**
 * The engine behind the TUI, `replay -x` and gdb's `monitor`. Commands change it, and accessors describe the cursor.
 * While it is `busy` the machine is elsewhere, so a view must keep what it last read. Between commands, whoever moves
 * the timeline moves the cursor.
 */
export class Debugger {
  private readonly state: Session;
  private readonly commands: readonly Command[];
  private isBusy = false;

  constructor(
    readonly timeline: Timeline,
    { landmarks = {}, extraCommands = [] }: DebuggerOptions = {},
  ) {
    this.commands = [...COMMANDS, ...extraCommands];
    this.state = {
      timeline,
      trace: timeline.trace,
      cursor: new Cursor(timeline),
      breakpoints: new BreakpointTable(),
      marks: new Map(),
      past: [],
      future: [],
      values: [],
      displays: [],
      resume: {},
      findLandmarks: typeof landmarks === "function" ? landmarks : async () => landmarks,
    };
  }

  /** Runs one command. A mistake or a cancellation is the reply's `error`, and leaves the cursor in place. */
  async execute(line: string, options: ExecuteOptions = {}): Promise<Reply> {
    const lines: ReplyLine[] = [];
    const [, word, argument] = COMMAND_LINE.exec(line.trim()) ?? [];
    if (word === undefined || word.startsWith("#")) return { lines };
    if (this.isBusy) return { lines, error: "Another command is still running." };
    const { session } = this;
    const { cursor, past, future } = session;
    const before = cursor.position;
    const depths = [past.length, future.length].join();
    const print = (text: string, step?: Step): void => {
      lines.push({ text: inertLine(expandTabs(text)), ...(step !== undefined && { step }) });
    };
    this.isBusy = true;
    try {
      const context = { ...session, ...options, commands: this.commands, print };
      await runCommand(findCommand(this.commands, word), argument, context);
      cursor.moveTo(cursor.position);
      if (hasMoved(before, cursor.position)) printDisplays(context);
      // `undo` and `redo` keep the history themselves.
      this.noteMove(before, depths === [past.length, future.length].join());
      return { lines };
    } catch (error) {
      cursor.moveTo(before);
      if (options.signal?.aborted) return { lines, error: new Cancelled().message };
      if (error instanceof CommandError || error instanceof ExpressionError || error instanceof BadInput)
        return { lines, error: inertLine(error.message) };
      throw error;
    } finally {
      this.isBusy = false;
    }
  }

  /** Puts the cursor at a step, with no move to undo. */
  startAt(step: Step): void {
    this.timeline.seek(step);
    this.state.cursor.follow();
  }

  /** The whole lines that `line` could become, in order. */
  complete(line: string): string[] {
    return this.isBusy ? [] : completeLine(this.session, this.commands, line);
  }

  get busy(): boolean {
    return this.isBusy;
  }

  get trace(): Trace {
    return this.timeline.trace;
  }

  /** The step, the selected CPU and the selected frame. The same object until one of them changes. */
  get position(): Position {
    return this.session.cursor.position;
  }

  get step(): Step {
    return this.position.step;
  }

  /** The selected CPU: its registers, memory and TLB. */
  get view(): Inspector {
    return this.session.cursor.view;
  }

  /** The selected CPU's, by name. */
  get registers(): ReadonlyMap<string, bigint> {
    const { view } = this;
    return new Map(this.trace.arch.registers.all.map(({ name }) => [name, view.register(name) ?? 0n]));
  }

  get process(): ProcessInfo | undefined {
    return this.session.cursor.process;
  }

  /** Innermost first, and never empty. Their names are the guest's: make them inert before showing them. */
  get frames(): readonly Frame[] {
    return this.session.cursor.frames;
  }

  /** The selected one. */
  get frame(): Frame {
    return this.session.cursor.frame;
  }

  get syscall(): SyscallView | undefined {
    return currentSyscall(this.session);
  }

  /** `step 41022, pid 3 (sh), in sbrk(32768)` */
  get moment(): string {
    return inertLine(describeMoment(this.session));
  }

  get breakpoints(): readonly Readonly<Breakpoint>[] {
    return this.state.breakpoints.all;
  }

  get marks(): ReadonlyMap<string, Position> {
    return this.state.marks;
  }

  /** `sys_sbrk () at sysproc.c:54`, with its arguments. */
  describeFrame(index = this.position.frame): string {
    return inertLine(describeFrame(this.session, index));
  }

  variables(frame = this.position.frame): VariableView[] {
    return variablesOf(this.session, frame);
  }

  /** Memory as the selected frame sees it. Undefined if any of it is unmapped. */
  read(address: VirtualAddress, length: number): Uint8Array | undefined {
    return readFor(this.trace, this.view, this.frame.mode, address, length);
  }

  /** The program's table that the selected kernel frame works on, if that is not the running process's. */
  get tableInHand(): PhysicalAddress | undefined {
    const root = tableInHand(this.session);
    return root === this.view.userRoot ? undefined : root;
  }

  walk(address: VirtualAddress, root?: PhysicalAddress): PageWalkView {
    return walkAddress(this.session, address, root);
  }

  addressSpace(root?: PhysicalAddress): AddressSpace {
    return addressSpace(this.session, root);
  }

  /** The selected frame's function, or where none is known, the code from its pc on. Empty if that is unmapped. */
  disassembly(most = 2000): InstructionView[] {
    const { image, lookupPc, pc } = this.frame;
    const linked = image?.unaliased(pc) ?? pc;
    const range = image?.debug.functionAt(lookupPc)?.ranges.find(({ start, end }) => start <= linked && linked <= end);
    try {
      return disassembleRange(
        this.session,
        range ? range.start + pc - linked : pc,
        range ? range.end + pc - linked : addressLimit(this.trace.arch),
        range ? most : Math.min(most, 64),
      );
    } catch (error) {
      if (error instanceof ExpressionError) return [];
      throw error;
    }
  }

  /** The address that an expression stands for in the selected frame, or why it has none. */
  addressOf(expression: string): { address: VirtualAddress } | { error: string } {
    try {
      return { address: addressOf(expression.trim(), this.session) };
    } catch (error) {
      if (error instanceof ExpressionError || error instanceof CommandError) return { error: inertLine(error.message) };
      throw error;
    }
  }

  private get session(): Session {
    const { cursor } = this.state;
    if (!this.isBusy && cursor.position.step !== this.timeline.step) {
      const before = cursor.position;
      cursor.follow();
      this.noteMove(before, true);
    }
    return this.state;
  }

  private noteMove(before: Position, isUndoable: boolean): void {
    const { cursor, past, future, resume } = this.state;
    if (cursor.position !== before) resume.list = undefined;
    if (!isUndoable || !hasMoved(before, cursor.position)) return;
    if (past.push(before) > MAX_UNDO) past.shift();
    future.length = 0;
  }
}

/** Selecting another frame is not a move. */
function hasMoved(from: Position, to: Position): boolean {
  return from.step !== to.step || from.cpu !== to.cpu || from.entered !== to.entered;
}

/** A terminal's tab stops, as spaces, so that a line has one width wherever it is shown. */
function expandTabs(text: string): string {
  return text.split("\t").reduce((line, part) => line + " ".repeat(TAB_WIDTH - (line.length % TAB_WIDTH)) + part);
}
