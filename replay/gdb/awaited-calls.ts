/**
 * gdb runs over a call with a breakpoint of its own: at the return address, or going backward, at the function's entry.
 * It expects the hit in the same thread, and going backward it takes any call of the function for the one that it is in.
 * A kernel breaks both assumptions, so the server works out which call such a breakpoint stands for.
 */

import type { Inspector } from "../../emulator/core/inspector.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { backtrace } from "../backtrace.js";
import type { Timeline } from "../timeline.js";
import type { Direction } from "./single-step.js";
import type { ThreadId } from "./threads.js";

export interface AwaitedCall {
  thread: ThreadId;
  direction: Direction;
  /** The stack pointer at the breakpoint, and for a user's stack, whose it is. */
  stackPointer: VirtualAddress;
  pid: number | undefined;
}

/** The calls in progress on a CPU, by the address at which gdb would wait for each. */
export function callsInProgress(
  timeline: Timeline,
  cpu: number,
  thread: ThreadId,
  direction: Direction,
): Map<VirtualAddress, AwaitedCall> {
  const view = timeline.view(cpu);
  const calls = new Map<VirtualAddress, AwaitedCall>();
  // From the outside in, so that of recursive calls the innermost wins.
  for (const { cfa, image, lookupPc, mode, pc, returnAddress, tailCalled } of backtrace(timeline, cpu).reverse()) {
    if (cfa === undefined || tailCalled) continue;
    const forward = direction === "forward";
    const address = forward ? returnAddress : image?.debug.symbolAt(lookupPc)?.address;
    if (address === undefined || (!forward && address === pc)) continue;
    const pid = mode === "user" ? timeline.trace.kernel.currentPid(view) : undefined;
    calls.set(address, {
      thread,
      direction,
      stackPointer: forward ? cfa : cfa - timeline.trace.arch.calls.pushedBytes,
      pid,
    });
  }
  return calls;
}

/** Whether a CPU at the call's breakpoint is in that very call. */
export function isInCall(timeline: Timeline, view: Inspector, { stackPointer, pid }: AwaitedCall): boolean {
  if (view.stackPointer !== stackPointer) return false;
  return pid === undefined || pid === timeline.trace.kernel.currentPid(view);
}
