/** Follows a value back across system calls, copies and the branches that chose constants, along its most telling path. */
import { type Definition, type Executed, isOnStack, type MemoryUse, type Use } from "../../arch/dataflow.js";
import { PAGE_SIZE, type Step } from "../../emulator/core/types.js";
import { isBranch, type Slicer } from "../../replay/dataflow/slicer.js";
import type { SyscallRow } from "../../replay/rows.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { pidOn } from "../failures.js";
import { callAt, callGiven, suspicionOf } from "./calls.js";
import { guardsOf } from "./guards.js";

const MAX_DEFINITIONS = 400;
/** Each of these costs a search of the run. */
const MAX_DISTANT_STORES = 24;
/** An optimiser sets a result this many instructions before the branch that settles for it. */
const HOISTED_STEPS = 6;
const MAX_FORKS = 8;

/** One step on a value's way. A trail lists them latest first. */
export type Link = { at: Executed; use: Use } & (
  | { kind: Definition["how"] }
  /** A load from memory that is not the reader's stack, or the reader's own. */
  | { kind: "load"; use: MemoryUse }
  /** A branch that chose the constant before it in the trail. `use` is what it tested. */
  | { kind: "guard" }
  /** The return of a system call, with the value as its result. */
  | { kind: "result"; call: SyscallRow }
  /** A load of memory that a system call was pointed to, and left as it was. */
  | { kind: "unwritten"; call: SyscallRow; use: MemoryUse }
);
export type Trail = Link[];

export function isStore(link: Link): link is Link & { use: MemoryUse } {
  const isDefinition = !["load", "guard", "result", "unwritten"].includes(link.kind);
  return isDefinition && link.use.kind === "memory" && !isOnStack(link.at, link.use.virtual);
}

/** Whether a store moved only a part of a value. */
function isPiecewise({ at, sources: [part] }: Definition, use: MemoryUse): boolean {
  const isBeyond = at.accesses.every(({ write, physical }) => !write || physical > use.physical);
  return use.length > 1 && (isBeyond || part.length < use.length);
}

/**
 * How far a trail goes on. What a program decided is followed through further `decisions`; what the kernel tested, to the
 * stores before that `visit` to the kernel; and what was left in memory earlier, through `values` alone.
 */
type Reach = "decisions" | "visit" | "values";

export class Tracker {
  private readonly slicer: Slicer;
  private definitions = 0;
  private distantStores = 0;
  private readonly seen = new Set<string>();

  constructor(private readonly inquiry: Inquiry) {
    this.slicer = inquiry.shared(slicerOf);
  }

  /** How much a trail has to tell: by the first system call that it enters from a program, or else by the state it reads. */
  interestOf(trail: Trail): number {
    const entry = trail.find((link) => link.at.mode === "kernel" || link.kind === "unwritten");
    const isFromProgram = entry !== undefined && trail[0].at.mode === "user";
    const call = entry && isFromProgram && ("call" in entry ? entry.call : callAt(this.inquiry.trace, entry.at));
    const depth = trail.some(({ kind }) => kind === "load")
      ? 0.5
      : trail.some(({ kind }) => kind === "guard")
        ? 0.25
        : 0;
    const isChosen = trail.slice(0, entry ? trail.indexOf(entry) : 0).some(({ kind }) => kind === "guard");
    return call ? 1 + suspicionOf(this.inquiry.trace, call) / (isChosen ? 2 : 1) : isFromProgram ? 1 : depth;
  }

  /** The most telling of the trails of some values, or of equals the first. */
  async best(uses: readonly Use[], reach?: Reach): Promise<Trail> {
    let best: Trail = [];
    for (const use of uses) {
      const trail = await this.follow(use, reach);
      if (best.length === 0 || this.interestOf(trail) > this.interestOf(best)) best = trail;
    }
    return best;
  }

  /** The trail of what a condition tested, beginning with its branch. */
  async ofGuards(guards: readonly Executed[], reach?: Reach): Promise<Trail> {
    let best: Trail = [];
    // In the kernel the last part of a condition is the one that refused. A program's earlier parts may hold the call.
    for (const at of guards[0]?.mode === "kernel" ? guards.slice(0, 1) : guards) {
      const operands = await this.slicer.operandsOf(at);
      const rest = await this.best(operands, reach ?? (at.mode === "kernel" ? "visit" : "decisions"));
      const [use = this.slicer.dataflow.conditionOf(at)[0]] = rest.length > 0 ? [rest[0].use] : operands;
      if (best.length === 0 || this.interestOf(rest) > this.interestOf(best.slice(1)))
        best = [{ kind: "guard", at, use }, ...rest];
    }
    return best;
  }

  async follow(use: Use, reach: Reach = "decisions"): Promise<Trail> {
    const { slicer } = this;
    const key = `${use.step} ${use.length} ${use.kind === "memory" ? use.physical : use.register}`;
    if (this.seen.has(key) || ++this.definitions > MAX_DEFINITIONS) return [];
    this.seen.add(key);
    const reader = slicer.history.at(use.step);
    const isState = use.kind === "memory" && !isOnStack(reader, use.virtual);
    const trail: Trail = isState ? [{ kind: "load", at: reader, use }] : [];
    if (isState && ++this.distantStores > MAX_DISTANT_STORES) return trail;
    const definition = await slicer.definitionOf(use);
    if (!definition) return trail;
    const { at, how, sources, choice } = definition;
    // What a program was loaded with is the same whatever the kernel does later.
    if (reach === "decisions" && reader.mode === "user" && at.mode === "kernel" && at.step < this.startOf(reader))
      return (await this.unwritten(reader, use, this.startOf(reader), [])) ?? trail;
    if (use.kind === "memory" && how === "copy" && isPiecewise(definition, use)) return this.byFirstByte(use, reach);
    if (use.kind === "register" && reader.mode === "user" && at.mode === "kernel") {
      const call = callAt(this.inquiry.trace, at);
      if (call && use.register === slicer.arch.registers.result) trail.push({ kind: "result", at: reader, use, call });
    }
    // A fork or a fault that moved the whole page has left the value where the program had it.
    if (reader.mode === "user" && this.isRelocation(definition, use)) {
      const earlier = await this.follow(sources[0], reach);
      return [...trail, ...earlier.slice(earlier[0]?.kind === "load" ? 1 : 0)];
    }
    // Padding and barriers add nothing to a value, and have not computed it.
    const isIdle = how === "computed" && sources.length === 1 && sources[0].value === use.value;
    trail.push({ kind: isIdle ? "copy" : how, at, use });
    const isEarlier =
      use.kind === "memory" &&
      (at.mode === "kernel" || reader.mode === "kernel") &&
      isState &&
      !this.isSameVisit(at, use.step);
    if (isEarlier && reach === "visit") return trail;
    const further = isEarlier || (reader.mode === "kernel" && at.mode === "user") ? "values" : reach;
    // A counter's earlier values were made by the same line.
    const isOwnPast = (source: Use): boolean =>
      isState && source.kind === "memory" && use.kind === "memory" && source.physical === use.physical;
    const rest = await this.best(
      [...sources.filter((source) => !isOwnPast(source)), ...(choice ? [choice] : [])],
      further,
    );
    const isChosen = how === "constant" || (rest.length === 0 && sources.some(isOwnPast));
    trail.push(...(isChosen && further !== "values" ? await this.choiceOf(definition, use) : rest));
    return (reach === "decisions" && (await this.unwritten(reader, use, at.step, trail))) || trail;
  }

  /** A program's variable that a call should have filled, unless its value has a better account. */
  private async unwritten(at: Executed, use: Use, since: Step, trail: Trail): Promise<Trail | undefined> {
    if (use.kind !== "memory" || at.mode !== "user" || trail.some((link) => "call" in link)) return undefined;
    if (trail.some((link) => link.at.mode === "kernel")) return undefined;
    const call = await callGiven(this.inquiry, at, use, since);
    return call && [{ kind: "unwritten", at, use, call }];
  }

  /** A value that was copied a byte at a time. Wherever all of it lay together, its links hold all of it. */
  private async byFirstByte(use: MemoryUse, reach: Reach): Promise<Trail> {
    const { timeline } = this.inquiry;
    const { length, value } = use;
    const trail = await this.follow({ ...use, length: 1, value: BigInt.asUintN(8, value) }, reach);
    for (const link of trail) {
      if (link.use.kind === "memory") {
        timeline.seek(link.use.step);
        if (timeline.view().physicalValue(link.use.physical, length) === value)
          link.use = { ...link.use, length, value };
      }
      if (link.kind !== "copy" && link.kind !== "load") break;
    }
    return trail;
  }

  /** The branch that chose a constant, with the trail of what it tested. */
  private async choiceOf({ at, how }: Definition, use: Use): Promise<Trail> {
    const { slicer } = this;
    const value = BigInt.asIntN(8 * use.length, use.value);
    // A program's flags and counts stand for its decisions. Its other constants are what it expects.
    if (at.mode === "user" && how === "constant" && (value < -1n || value > 1n)) return [];

    const settling = use.kind === "register" ? this.branchAfter(at, use.step) : undefined;
    return this.ofGuards(settling ? [settling] : await guardsOf(slicer, at, 0));
  }

  private isRelocation({ at, how, sources: [source] }: Definition, use: Use): boolean {
    if (at.mode !== "kernel" || how !== "copy" || use.kind !== "memory" || source.kind !== "memory") return false;
    const { trace } = this.inquiry;
    const isOwnCall = callAt(trace, at)?.pid === pidOn(trace, use.cpu, use.step);
    return !isOwnCall && source.physical % PAGE_SIZE === use.physical % PAGE_SIZE;
  }

  /** When the running process began, or loaded its program. For the child of a fork, when the parent did. */
  private startOf({ step, cpu }: Executed): Step {
    const { trace } = this.inquiry;
    let process = trace.processAt(pidOn(trace, cpu, step) ?? 0, step);
    for (let depth = 0; process && depth < MAX_FORKS; depth++) {
      const parent = trace.processAt(process.parent ?? 0, process.first_step);
      if (parent?.program !== process.program) break;
      process = parent;
    }
    return process?.first_step ?? 0;
  }

  private isSameVisit({ step, cpu }: Executed, later: Step): boolean {
    const { trace } = this.inquiry;
    return (trace.syscallAt(pidOn(trace, cpu, step) ?? undefined, step)?.return_step ?? 0) >= later;
  }

  private branchAfter({ step, cpu }: Executed, before: Step): Executed | undefined {
    for (let next = step + 1; next < Math.min(before, step + HOISTED_STEPS); next++) {
      const at = this.slicer.history.ahead(next);
      if (at.cpu !== cpu || at.flow !== "next") return at.cpu === cpu && isBranch(at) ? at : undefined;
    }
    return undefined;
  }
}
