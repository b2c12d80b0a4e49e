/** The code that is particular to what the kernel is doing, as against the routines that serve all of it. */
import type { Executed } from "../../arch/dataflow.js";
import { backtrace, type Frame } from "../../replay/backtrace.js";
import type { Trace } from "../../replay/trace.js";
import type { Inquiry } from "../detector.js";
import { programOf } from "../evidence/names.js";
import { inOwnCode } from "../evidence/own-code.js";
import { pidOn } from "../failures.js";
import type { Site } from "../finding.js";
import { inCaller, siteAt } from "../sites.js";
import { isShared, WIDELY } from "./routines.js";

/** From the innermost out to the entry of their trap. */
export function framesOfVisit({ timeline }: Inquiry, cpu: number): Frame[] {
  const all = backtrace(timeline, cpu);
  const end = all.findIndex(({ mode, trap }, depth) => mode === "user" || (trap && depth > 0));
  return end < 0 ? all : all.slice(0, end);
}

/** The depth of a system call's handler, or -1. */
export function handlerDepth({ kernel }: Trace, frames: readonly Frame[]): number {
  const { definition, syscalls = [] } = kernel.layout ?? {};
  return frames.findLastIndex((frame) =>
    syscalls.some((name) => `${definition?.syscallPrefix}${name}` === frame.function),
  );
}

/** A step's site, named after the innermost frame that no shared routine encloses. */
export function ownSite(
  inquiry: Inquiry,
  { step, cpu, mode }: Pick<Executed, "step" | "cpu" | "mode">,
  otherCallers = WIDELY,
): Site {
  const { timeline, trace } = inquiry;
  const site = siteAt(timeline, step, cpu);
  if (mode === "user") return inOwnCode(trace, programOf(trace, pidOn(trace, cpu, step), step), site);
  const frames = framesOfVisit(inquiry, cpu);
  const shared = frames
    .slice(0, handlerDepth(trace, frames))
    .findLastIndex((frame, depth) => isShared(inquiry, frame, frames[depth + 1], otherCallers));
  return shared < 0 ? site : inCaller(site, shared + 1);
}
