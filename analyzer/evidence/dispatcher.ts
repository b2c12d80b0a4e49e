/** The function that decides what to do about a trap. */
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import type { Frame } from "../../replay/backtrace.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { TrapRow } from "../../replay/rows.js";

/** A system call has reached its handler by then. */
const ENTRY_STEPS = 200;

export function isAssembly(file: string | undefined): boolean {
  return /\.s$/i.test(file ?? ".s");
}

/** The return addresses of the calls on a system call's way in. */
function commonCalls({ timeline, history }: Slicer): Set<VirtualAddress> {
  const first = timeline.trace.get<{ step: Step }>("SELECT step FROM syscalls ORDER BY step LIMIT 1")?.step;
  const calls = new Set<VirtualAddress>();
  for (let step = first ?? timeline.end; step < Math.min((first ?? 0) + ENTRY_STEPS, timeline.end); step++) {
    const { flow, pc, instruction } = history.ahead(step);
    if (flow === "call" && instruction) calls.add(pc + instruction.length);
  }
  return calls;
}

/**
 * The depth of the outermost function in C that is handling an exception, or -1. One that passes every trap on is left out.
 * It moves the timeline.
 */
export function dispatcherIn(slicer: Slicer, frames: readonly Frame[], trap: TrapRow): number {
  const interrupted = frames.findIndex((frame) => frame.mode === "user" || frame.trap?.step === trap.step);
  const common = commonCalls(slicer);
  return frames.findLastIndex(({ file, pc }, depth) => depth < interrupted && !isAssembly(file) && !common.has(pc));
}
