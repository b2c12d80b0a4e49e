import type { Inspector } from "../../emulator/core/inspector.js";
import type { Step } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import { backtrace, type Frame } from "../backtrace.js";
import type { Timeline } from "../timeline.js";
import { unenteredCalls } from "./source-position.js";

/** All that `undo` brings back. */
export interface Position {
  readonly step: Step;
  readonly cpu: number;
  /** How many of the inlined calls that begin at the pc have been stepped into. */
  readonly entered: number;
  /** The selected frame's number. */
  readonly frame: number;
}

/** A CPU's stack as gdb shows it: without the inlined calls that are about to begin, and with gdb's choice of line. */
export function visibleFrames(timeline: Timeline, cpu: number, entered = 0, limit?: number): Frame[] {
  const frames = backtrace(timeline, cpu, limit);
  const { image, lookupPc } = frames[0];
  const hidden = image ? Math.max(unenteredCalls(image.debug, lookupPc) - entered, 0) : 0;
  return frames.slice(hidden).map((frame) => {
    const statement = frame.inlineDepth === 0 ? frame.image?.debug.statementAt(frame.lookupPc) : undefined;
    return statement ? { ...frame, file: statement.file, line: statement.line } : frame;
  });
}

/** Where the user is: a step, a CPU and a frame. Searches move the timeline, and the cursor follows when they end. */
export class Cursor {
  private current: Position;
  private stack: Frame[] | undefined;

  constructor(private readonly timeline: Timeline) {
    this.current = this.here();
  }

  get position(): Position {
    return this.current;
  }

  get view(): Inspector {
    return this.timeline.view(this.current.cpu);
  }

  get process(): ProcessInfo | undefined {
    return this.timeline.trace.kernel.currentProcess(this.view);
  }

  get frames(): readonly Frame[] {
    this.stack ??= visibleFrames(this.timeline, this.current.cpu, this.current.entered);
    return this.stack;
  }

  get frame(): Frame {
    return this.frames[this.current.frame];
  }

  /** Comes to where the timeline is. By default the CPU is the one about to run, or at the end the one that failed. */
  follow(cpu?: number, entered = 0): void {
    this.moveTo({ ...this.here(), ...(cpu !== undefined && { cpu }), entered });
  }

  moveTo(position: Position): void {
    const { step, cpu, entered } = this.current;
    if (position.step !== step || position.cpu !== cpu || position.entered !== entered) this.stack = undefined;
    if (this.timeline.step !== position.step) this.timeline.seek(position.step);
    this.current = position;
  }

  select(frame: number): void {
    this.moveTo({ ...this.current, frame });
  }

  private here(): Position {
    const { step, end, trace } = this.timeline;
    const failed = step === end ? trace.verdict.cpu : undefined;
    const cpu = failed ?? this.timeline.cpu;
    return { step, cpu, entered: 0, frame: 0 };
  }
}
