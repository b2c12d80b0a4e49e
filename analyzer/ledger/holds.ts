/** Who holds a word, and which frame is answerable for that. */

import { addressIn } from "../../arch/addresses.js";
import { resolveType } from "../../debuginfo/index.js";
import type { Step } from "../../emulator/core/types.js";
import type { Frame } from "../../replay/backtrace.js";
import type { SyscallRow } from "../../replay/rows.js";
import type { Hit } from "../../replay/stop-condition.js";
import { handlerDepth } from "../blame/own-site.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { pidOn } from "../failures.js";
import type { Site } from "../finding.js";
import { siteAt } from "../sites.js";
import { type Habits, habitsOf } from "./habits.js";
import { type Stack, siteIn, stackAt } from "./stacks.js";
import type { Change } from "./words.js";

export interface Hold {
  /** The store that opened it. */
  open: Change;
  pid: number | null;
  stack: Stack;
  /** The depth of the frame that has to close it: the routines inside that one return holding it by design. */
  owner: number;
  /** The open, named after that frame. */
  site: Site;
  /** The way by which that frame returned with the pair open, if it has. */
  leftAt: Site | undefined;
  /** The system call in which it was opened, and whether that has returned. */
  call: SyscallRow | undefined;
  hasCallReturned: boolean;
}

/** Moves to where a frame has just returned, if it did between two steps. */
async function returnOf(inquiry: Inquiry, frame: Frame, from: Step, until: Step): Promise<Hit | undefined> {
  const { timeline } = inquiry;
  if (frame.returnAddress === undefined) return undefined;
  timeline.seek(from);
  const stop = await timeline.runForward(
    { breakpoints: [frame.returnAddress], accept: ({ cpu }) => timeline.view(cpu).stackPointer === frame.cfa },
    { ...inquiry.searching("Following the lock's holder"), limit: until },
  );
  inquiry.checkCancelled();
  return stop.kind === "hit" ? stop.hit : undefined;
}

/** Whether a frame returned a pointer to the object that holds a word, and so handed the hold to its caller. */
async function returnsObject(inquiry: Inquiry, frame: Frame, open: Change, until: Step): Promise<boolean> {
  const { arch } = inquiry.trace;
  const type = frame.image?.debug.inlineStackAt(frame.lookupPc)[frame.inlineDepth]?.type;
  const returns = type?.kind === "function" ? resolveType(type.returns) : undefined;
  if (returns?.kind !== "pointer") return false;
  const back = await returnOf(inquiry, frame, open.step, until);
  const result = back && inquiry.timeline.view(back.cpu).generalRegister(arch.registers.result);
  const offset = result === undefined ? -1 : open.virtual - addressIn(arch, result);
  return offset >= 0 && offset < returns.target.size;
}

/** The depth of the frame that has to close what a store opened. */
export async function ownerOf(
  inquiry: Inquiry,
  habits: Habits,
  open: Change,
  { frames }: Stack,
  until: Step,
): Promise<number> {
  let owner = habits.ownerIn(frames);
  const handsUp = async (frame: Frame): Promise<boolean> =>
    !habits.closes(frame) && returnsObject(inquiry, frame, open, until);
  while (owner + 1 < frames.length && (await handsUp(frames[owner]))) owner++;
  // A handler that leaves a pair open for a later system call answers for that itself.
  const handler = handlerDepth(inquiry.trace, frames);
  return handler > 0 ? Math.min(owner, handler) : owner;
}

/** If a frame returned between two steps: the line to which its last branch sent it, or else the return. */
export async function exitOf(inquiry: Inquiry, frame: Frame, from: Step, until: Step): Promise<Site | undefined> {
  const { timeline } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const back = await returnOf(inquiry, frame, from, until);
  const ret = back && slicer.previousOnCpu(back);
  if (!ret) return undefined;
  const { value: branch } = await slicer.branchesBefore(ret).next();
  const next = branch && branch.step > from ? slicer.history.ahead(branch.step + 1) : undefined;
  return siteAt(timeline, next?.cpu === ret.cpu ? next.step : ret.step);
}

/** The hold that a store opened, as it stands at a later step. */
export async function holdFrom(inquiry: Inquiry, open: Change, step: Step): Promise<Hold> {
  const { timeline, trace } = inquiry;
  const stack = stackAt(timeline, open);

  const pid = pidOn(trace, open.cpu, open.step);
  const call = pid === null ? undefined : trace.syscallAt(pid, open.step);
  const end = Math.min(call?.return_step ?? step, step);
  const owner = await ownerOf(inquiry, await habitsOf(inquiry, open, open.step), open, stack, end);
  const leftAt = await exitOf(inquiry, stack.frames[owner], open.step, end);
  return { open, pid, stack, owner, site: siteIn(stack, owner), leftAt, call, hasCallReturned: end < step };
}
