/** Who holds a word, and which frame is answerable for that. */

import type { PhysicalAddress, Step } from "../../emulator/core/types.js";
import type { Frame } from "../../replay/backtrace.js";
import type { SyscallRow } from "../../replay/rows.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { pidOn } from "../failures.js";
import type { Site } from "../finding.js";
import { siteAt } from "../sites.js";
import { habitsOf } from "./habits.js";
import { type Stack, siteIn, stackAt } from "./stacks.js";
import { type Change, lastChange, valueOfWord, WORD_SIZE } from "./words.js";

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

/** If a frame returned between two steps: the line to which its last branch sent it, or else the return. */
export async function exitOf(inquiry: Inquiry, frame: Frame, from: Step, until: Step): Promise<Site | undefined> {
  const { timeline } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  if (frame.returnAddress === undefined) return undefined;
  timeline.seek(from);
  const stop = await timeline.runForward(
    { breakpoints: [frame.returnAddress], accept: ({ cpu }) => timeline.view(cpu).stackPointer === frame.cfa },
    { ...inquiry.searching("Following the lock's holder"), limit: until },
  );
  inquiry.checkCancelled();
  const ret = stop.kind === "hit" ? slicer.previousOnCpu(stop.hit) : undefined;
  if (!ret) return undefined;
  const { value: branch } = await slicer.branchesBefore(ret).next();
  const next = branch && branch.step > from ? slicer.history.ahead(branch.step + 1) : undefined;
  return siteAt(timeline, next?.cpu === ret.cpu ? next.step : ret.step);
}

/** The hold that a store opened, as it stands at a later step. */
export async function holdFrom(inquiry: Inquiry, open: Change, step: Step): Promise<Hold> {
  const { timeline, trace } = inquiry;
  const stack = stackAt(timeline, open);
  const owner = (await habitsOf(inquiry, open, open.step)).ownerIn(stack.frames);
  const pid = pidOn(trace, open.cpu, open.step);
  const call = pid === null ? undefined : trace.syscallAt(pid, open.step);
  const end = Math.min(call?.return_step ?? step, step);
  const leftAt = await exitOf(inquiry, stack.frames[owner], open.step, end);
  return { open, pid, stack, owner, site: siteIn(stack, owner), leftAt, call, hasCallReturned: end < step };
}

/** The open hold of a lock-like word at a step: that of the last store to find it zero. Undefined if it is zero now. */
export async function holderOf(
  inquiry: Inquiry,
  physical: PhysicalAddress,
  step: Step,
  length = WORD_SIZE,
): Promise<Hold | undefined> {
  inquiry.timeline.seek(step);
  if (valueOfWord(inquiry.timeline, { physical, length }) === 0) return undefined;
  const open = await lastChange(inquiry, { physical, length }, [0, step], ({ before }) => before === 0);
  return open && holdFrom(inquiry, open, step);
}
