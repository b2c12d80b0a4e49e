/** What the condition that led to a panic read. */

import { type Executed, isOnStack, type Use } from "../../arch/dataflow.js";
import { nameOfRole } from "../../arch/registers.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { isBranch } from "../../replay/dataflow/slicer.js";
import type { Inquiry } from "../detector.js";
import { decidingBranch, returnAddressOf, slicerOf, stepsBefore } from "../evidence/calls.js";
import { inCaller } from "../sites.js";
import { depthOf, routineDepth, type Stack, stackAt } from "./stacks.js";
import type { Word } from "./words.js";

/** Enough for a search through a pool. */
const MAX_ACTIVATION_STEPS = 6000;
const MAX_HOPS = 12;

export interface Touch extends Word {
  step: Step;
  pc: VirtualAddress;
  write: boolean;
  /** With a sign. */
  value: number;
}

export interface Condition {
  branch: Executed;
  /** The call of the function that panicked. */
  entry: Step;
  /** At that branch, from the function that panicked outward: a check that was inlined there is left out. */
  stack: Stack;
  /** The accesses, other than to the stack, since the function that panicked was called. Latest first. */
  touches: Touch[];
  /** Those since its last test on another line. */
  own: Touch[];
}

/** Pass it to `Inquiry.shared`. Undefined unless the run ended in a panic that the kernel's own test chose. */
export async function panicTest(inquiry: Inquiry): Promise<Condition | undefined> {
  const { timeline, trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const failure = inquiry.failures.find(({ kind }) => kind === "panic");
  const branch = failure && (await decidingBranch(slicer, failure));
  if (!failure || !branch) return undefined;
  const panicking = stackAt(timeline, failure).frames;
  const { site, frames } = stackAt(timeline, branch);
  const depth = Math.max(depthOf(panicking[routineDepth(panicking)], frames), 0);
  const stack = {
    site: inCaller(site, depth),
    skipped: depth,
    frames: frames.slice(depth),
  };
  const entry = (await slicer.callThatMade(returnAddressOf(timeline, branch.cpu, stack.frames[0])))?.step ?? 0;
  const lineOf = ({ pc }: Executed): number | undefined => trace.symbols.kernel?.placeOf(pc)?.line;
  let start = entry;
  for await (const { at } of slicer.activationBefore(branch)) {
    if (!isBranch(at) || lineOf(at) === lineOf(branch)) continue;
    start = at.step;
    break;
  }
  const touches: Touch[] = [];
  for (const at of stepsBefore(slicer, branch, MAX_ACTIVATION_STEPS)) {
    if (at.step <= entry) break;
    for (const { value, ...access } of at.accesses.toReversed()) {
      if (isOnStack(at, access.virtual) || !timeline.view().isRam(access.physical)) continue;
      touches.push({ ...access, step: at.step, pc: at.pc, value: Number(BigInt.asIntN(8 * access.length, value)) });
    }
  }
  return { branch, entry, stack, touches, own: touches.filter(({ step }) => step > start) };
}

/** Whether a branch went by a copy of the CPU's own flags, as a test for interrupts does. */
export async function testsCpuState(inquiry: Inquiry, branch: Executed): Promise<boolean> {
  const slicer = inquiry.shared(slicerOf);
  let [use]: (Use | undefined)[] = await slicer.operandsOf(branch);
  for (let hops = 0; use && hops < MAX_HOPS; hops++) {
    if (use.kind === "register" && slicer.dataflow.flags.has(use.register)) return true;
    const definition = await slicer.definitionOf(use, Math.max(branch.step - MAX_ACTIVATION_STEPS, 0));
    if (definition?.how === "outside") {
      inquiry.timeline.seek(definition.at.step);
      return inquiry.timeline.view().register(nameOfRole(slicer.arch.registers, "status")) === use.value;
    }
    use = definition?.sources[0];
    if (use?.kind === "register" && slicer.dataflow.flags.has(use.register) && definition?.how !== "copy") return false;
  }
  return false;
}
