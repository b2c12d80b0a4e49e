/** Spin locks, known by how they are taken: an atomic exchange that finds a word zero. */

import type { Executed } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import type { DebugImage } from "../../debuginfo/index.js";
import type { PhysicalAddress, Step, VirtualAddress } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { backtrace } from "../../replay/backtrace.js";
import type { Trace } from "../../replay/trace.js";
import { say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Sentence, Site } from "../finding.js";
import { inCaller, isHeader, nameOf, siteAt } from "../sites.js";
import { slicerOf } from "./calls.js";
import { variablePath } from "./names.js";

/** A C `int`. */
const LOCK_WORD_SIZE = 4;

export function isExchange({ arch }: Trace, { instruction }: Executed): boolean {
  return instruction !== undefined && arch.instructions.isAtomic(instruction);
}

export function nameOfLock(trace: Trace, word: VirtualAddress): string {
  const path = variablePath(trace, word);
  return path.length === 0 ? `the lock at ${hex(word)}` : path.slice(0, Math.max(path.length - 1, 1)).join("");
}

/** Whether the function at `pc` makes an atomic exchange, itself or in a function that it calls. */
export function exchanges(image: Image, pc: VirtualAddress, depth = 1): boolean {
  const { instructions } = image.arch;
  const info = image.debug.functionAt(pc);
  for (const [at, instruction] of info ? instructionsOf(image, info) : []) {
    if (instructions.isAtomic(instruction)) return true;
    const callee =
      instructions.flowOf(instruction) === "call" && depth > 0 ? instructions.targetOf(instruction, at) : undefined;
    if (callee !== undefined && exchanges(image, callee, depth - 1)) return true;
  }
  return false;
}

/** The function that an exchange belongs to. Without optimisation it is wrapped in one more, from a header. */
export function lockRoutineOf(image: DebugImage, exchange: Site): string | undefined {
  return exchange.backtrace.map(({ pc }) => image.functionAt(pc - 1)).find((info) => !isHeader(info?.file))?.name;
}

/** A site inside the lock routine, renamed after the code that called it. */
export function atCallerOf(routine: string | undefined, site: Site): Site {
  return inCaller(site, site.backtrace.findIndex((frame) => frame.function === routine) + 1);
}

/** The exchange that took the lock, which is held at `before`. */
export async function acquisitionOf(
  inquiry: Inquiry,
  word: PhysicalAddress,
  before: Step,
): Promise<Executed | undefined> {
  inquiry.timeline.seek(before);
  const stop = await inquiry.timeline.runBackward(
    {
      watches: [{ space: "physical", address: word, length: LOCK_WORD_SIZE, on: "write" }],
      accept: (hit) => hit.kind === "watch" && hit.before?.every((byte) => byte === 0) === true,
    },
    inquiry.searching("Checking whether a lock is involved"),
  );
  inquiry.checkCancelled();
  const at = stop.kind === "hit" ? inquiry.shared(slicerOf).history.at(stop.hit.step) : undefined;
  return at && isExchange(inquiry.trace, at) ? at : undefined;
}

/** If the function that took a lock returned before `until`: the branch that sent it to that return. */
export async function returnWithLock(
  inquiry: Inquiry,
  taken: Executed,
  routine: string | undefined,
  until: Step,
): Promise<Sentence | undefined> {
  const { timeline } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  timeline.seek(taken.step);
  const frames = backtrace(timeline).filter(({ inlined }) => !inlined);
  const depth = frames.findIndex((frame) => frame.function === routine) + 1;
  const [holder, caller] = [frames[depth], frames.slice(depth + 1).find(({ tailCalled }) => !tailCalled)];
  if (depth === 0 || !caller) return undefined;
  const stop = await timeline.runForward(
    { breakpoints: [caller.pc], accept: ({ cpu }) => timeline.view(cpu).stackPointer === holder.cfa },
    { ...inquiry.searching("Following the lock's holder"), limit: until },
  );
  inquiry.checkCancelled();
  const ret = stop.kind === "hit" ? slicer.previousOnCpu(stop.hit) : undefined;
  if (!ret) return undefined;
  const { value: branch } = await slicer.branchesBefore(ret).next();
  const next = branch && branch.step > taken.step ? slicer.history.ahead(branch.step + 1) : undefined;
  const site = siteAt(timeline, next?.cpu === ret.cpu ? next.step : ret.step);
  return say("then", site, `${nameOf(site)} returned by this way, with the lock still held.`);
}
