/** Climbs from a site out of the routines that only did as they were told, to the frame that chose the call. */

import { type Executed, isOnStack, type Use } from "../../arch/dataflow.js";
import type { Step } from "../../emulator/core/types.js";
import type { Frame } from "../../replay/backtrace.js";
import { copyChain, type Link } from "../../replay/dataflow/origin.js";
import { rootHolding } from "../../replay/roots.js";
import type { Inquiry } from "../detector.js";
import { returnAddressOf, slicerOf } from "../evidence/calls.js";
import { programOf } from "../evidence/names.js";
import { inOwnCode } from "../evidence/own-code.js";
import { pidOn } from "../failures.js";
import type { Site } from "../finding.js";
import { depthOf, inCaller } from "../sites.js";
import { dependenceOf, operandsAt } from "./arguments.js";
import { framesOfVisit } from "./own-site.js";
import { callsNothing, isShared, lineRanBefore, otherCalls, ranBefore } from "./routines.js";

/** The kernel's frames at a moment, from the innermost out to the entry of its trap. */
class Climb {
  readonly frames: Frame[];
  private readonly returnAddresses: (Use | undefined)[];
  private readonly followsDirectCall: boolean[];
  private readonly calls = new Map<number, Promise<Executed | undefined>>();

  constructor(
    private readonly inquiry: Inquiry,
    private readonly step: Step,
    cpu: number,
  ) {
    const { timeline } = inquiry;
    timeline.seek(step);
    this.frames = framesOfVisit(inquiry, cpu);
    this.followsDirectCall = this.frames.map(({ pc, mode }) =>
      inquiry.trace.arch.frames.followsCall(
        timeline.view(cpu),
        pc,
        rootHolding(inquiry.trace, timeline.view(cpu), mode, pc),
      ),
    );
    this.returnAddresses = this.frames.map((frame) => returnAddressOf(timeline, cpu, frame));
  }

  /** The call that began a frame's activation, or that of the function into which it was inlined. */
  callOf(depth: number): Promise<Executed | undefined> {
    if (!this.calls.has(depth))
      this.calls.set(depth, this.inquiry.shared(slicerOf).callThatMade(this.returnAddresses[depth]));
    return this.calls.get(depth) as Promise<Executed | undefined>;
  }

  private async startOf(depth: number): Promise<Step> {
    return (await this.callOf(depth))?.step ?? this.step;
  }

  /** Whether others rely on a frame's function, and it is doing nothing that it has not done before. */
  async isRoutine(depth: number, before: Step = this.step): Promise<boolean> {
    const { inquiry } = this;
    const last = this.outermostPart(depth);
    const [frame, caller] = [this.frames[depth], this.frames[last + 1]];
    if (!isShared(inquiry, frame, caller) || this.isHandler(last)) return false;
    if (callsNothing(inquiry, frame)) return true;
    const horizon = Math.min(before, await this.startOf(last));
    return (
      (await ranBefore(inquiry, otherCalls(inquiry, frame, caller), horizon)) && lineRanBefore(inquiry, frame, horizon)
    );
  }

  /** One that is called through a table, as a system call's is, answers for itself. */
  isHandler(depth: number): boolean {
    const [frame, caller] = this.frames.slice(depth);
    return !frame.inlined && !frame.tailCalled && !caller.tailCalled && !this.followsDirectCall[depth + 1];
  }

  /** An optimiser splits a function into parts that call each other. */
  private outermostPart(depth: number): number {
    const isPart = (frame: Frame | undefined): boolean => !!frame && frame.function === this.frames[depth].function;
    let last = depth;
    while (isPart(this.frames[last + 1])) last++;
    return last;
  }

  /** Whether a caller made up any of these values, rather than taking them all from stored state. */
  private async choseAny(given: readonly Use[]): Promise<boolean> {
    const slicer = this.inquiry.shared(slicerOf);
    for (const use of given) {
      const chain = await copyChain(slicer, use);
      const isStored = ({ definition: { at, how, sources } }: Link): boolean =>
        how === "copy" && sources[0].kind === "memory" && !isOnStack(at, sources[0].virtual);
      if (!chain.some(isStored)) return true;
    }
    return false;
  }

  /**
   * Leaves the routines that made the values from their arguments alone, or that refused what their arguments selected.
   * A function that refuses its arguments need not have been tried before, and a constant is the fault of whoever wrote it.
   */
  async byArguments(from: number, values: readonly Use[], refuses: boolean): Promise<number> {
    const slicer = this.inquiry.shared(slicerOf);
    let [depth, uses] = [from, values];
    for (; this.outermostPart(depth) + 1 < this.frames.length; depth = this.outermostPart(depth) + 1) {
      const last = this.outermostPart(depth);
      const isRoutine = await this.isRoutine(depth);
      if (!isRoutine && (!refuses || this.isHandler(last))) break;
      // What was inlined has no call to take arguments from.
      if (this.frames[last].inlined || this.frames[last].tailCalled) {
        if (isRoutine) continue;
        break;
      }
      const { given, loaded } = await dependenceOf(slicer, uses, await this.startOf(last));
      if (given.length === 0 || (loaded.length > 0 && !(refuses && depth === from))) break;
      if (loaded.length > 0 && !(await this.choseAny(given))) break;
      const hasOthers = (): boolean => isShared(this.inquiry, this.frames[last], this.frames[last + 1]);
      const isConstant = async (): Promise<boolean> =>
        (await copyChain(slicer, given[0])).at(-1)?.definition.how === "constant";
      if (!isRoutine && !(depth === from ? loaded.length === 0 || hasOthers() : await isConstant())) break;
      uses = given;
    }
    return depth;
  }

  /** The nearest call that booting never made, if only routines that booting has tried lie between. */
  async byNovelty(from: number): Promise<number> {
    const booted = this.inquiry.trace.inputs[0]?.step ?? this.step;
    for (let depth = from; await this.isRoutine(depth, booted); ) {
      depth = this.outermostPart(depth) + 1;
      const horizon = Math.min(booted, await this.startOf(depth));
      if (!(await lineRanBefore(this.inquiry, this.frames[depth], horizon))) return depth;
    }
    return from;
  }

  /** Between the frames that the evidence passed through and the next ones out, one that the author has changed wins. */
  byChanges(innermost: number, chosen: number): number {
    const { changes } = this.inquiry;
    const isChanged = ({ image, lookupPc, inlineDepth, line = 0 }: Frame): boolean => {
      const { file, line: declared = line } = image?.debug.inlineStackAt(lookupPc)[inlineDepth] ?? {};
      return changes.some(([name, first, last]) => name === file && first <= line && last >= declared);
    };
    const nearest = [chosen, ...this.frames.keys()]
      .filter((depth) => depth >= innermost && depth <= chosen + 1 && isChanged(this.frames[depth]))
      .sort((a, b) => Math.abs(a - chosen) - Math.abs(b - chosen));
    return nearest[0] === undefined || (nearest[0] > chosen && chosen === innermost) ? chosen : nearest[0];
  }
}

export interface BlameOptions {
  /** What was wrong at the site: by default, whatever its instruction went by. */
  values?: readonly Use[];
  /** The site is a test by which a function refuses to go on, as before a panic. */
  refuses?: boolean;
}

/** The same moment, named after the frame whose author has to answer for it. */
export async function blame(
  inquiry: Inquiry,
  site: Site,
  { values, refuses = false }: BlameOptions = {},
): Promise<Site> {
  const { timeline, trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const from = depthOf(site);
  timeline.seek(site.step);
  const { cpu, pc, mode } = timeline.view();
  if (site.step >= trace.steps || pc !== site.backtrace[0]?.pc) return site;
  if (mode === "user") {
    const own = inOwnCode(trace, programOf(trace, pidOn(trace, cpu, site.step), site.step), site);
    return depthOf(own) > from ? own : site;
  }
  const climb = new Climb(inquiry, site.step, cpu);
  if (from + 1 >= climb.frames.length || climb.isHandler(from)) return site;
  const given = await climb.byArguments(
    from,
    values ?? (await operandsAt(slicer, slicer.history.at(site.step))),
    refuses,
  );
  // What a routine refuses on stored state alone was spoilt before anyone called it.
  const depth = refuses && given === from ? from : climb.byChanges(from, await climb.byNovelty(given));
  return depth === from ? site : inCaller(site, depth);
}
