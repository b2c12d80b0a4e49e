/** A program whose stack pointer left its stack. */

import { wrapped } from "../../arch/addresses.js";
import { PUSH_REACH } from "../../arch/dataflow.js";
import { distance } from "../../arch/distance.js";
import { hex } from "../../base/numbers.js";
import { FOR_USER } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type VirtualAddress } from "../../emulator/core/types.js";
import { backtrace } from "../../replay/backtrace.js";
import type { TrapRow } from "../../replay/rows.js";
import type { Timeline } from "../../replay/timeline.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { pageOf } from "../evidence/entry-writes.js";
import { accessWords, fatalTrap, pageFaultOf, stackPointerOf } from "../evidence/faults.js";
import { recursionSentence } from "../evidence/recursion.js";
import { inCaller, nameOf, siteAt } from "../sites.js";

const MAX_FRAME_BYTES = 0x100_0000;

function isUsable(timeline: Timeline, address: VirtualAddress): boolean {
  const { physical, rights } = timeline.view().walk(wrapped(timeline.trace.arch, address));
  return physical !== undefined && (rights & FOR_USER) !== 0;
}

/** Whether a fault lies in the live part of the stack, on a page that is not the program's, below one that is. */
function ranOffStack(timeline: Timeline, trap: TrapRow, stackTop: VirtualAddress | undefined): boolean {
  const { trace } = timeline;
  const [faulted, stackPointer] = [trap.cr2, stackPointerOf(trace, trap)];
  const above = (address: VirtualAddress): number => distance(stackPointer, address, trace.arch.elf.addressBytes);
  if (isUsable(timeline, faulted) || above(faulted) < -PUSH_REACH) return false;
  const nextPage = pageOf(faulted) + PAGE_SIZE;
  if (above(faulted) < PAGE_SIZE && pageOf(faulted) <= pageOf(stackPointer) && isUsable(timeline, nextPage))
    return true;
  // One large frame can carry the stack pointer right across the guard page.
  const depth = stackTop === undefined ? 0 : above(stackTop);
  return depth > above(faulted) && depth >= PAGE_SIZE && depth < MAX_FRAME_BYTES;
}

export async function userStackOverflow({ inquiry, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  const trap = fatalTrap(failure);
  if (trap?.mode !== "user" || !pageFaultOf(trace, trap)) return undefined;
  const site = siteAt(timeline, trap.step);
  const frames = backtrace(timeline);
  const stackTop = frames.findLast(({ cfa }) => cfa !== undefined && isUsable(timeline, cfa - 1))?.cfa;
  if (!ranOffStack(timeline, trap, stackTop)) return undefined;

  const sizes = frames.map(({ cfa, stackPointer }) =>
    cfa === undefined ? 0 : distance(stackPointer ?? cfa, cfa, trace.arch.elf.addressBytes),
  );
  const largest = inCaller(site, sizes.indexOf(Math.max(...sizes)));
  const recursion = recursionSentence(site);
  const cause =
    recursion ?? say("cause", largest, `${nameOf(largest)} keeps ${Math.max(...sizes)} bytes on the stack.`);
  const access = say(
    "access",
    site,
    `With the stack pointer at ${hex(stackPointerOf(trace, trap))}, ${nameOf(site)} ${accessWords(trace, trap)}, below the stack.`,
  );
  const remedy = recursion ? "Bound the recursion, or turn it into a loop." : "Take large arrays off the stack.";
  const isPanic = failure.kind === "panic";
  const outline = {
    summary: `The program overflowed its stack${isPanic ? ", and the kernel panicked over the fault" : ""}.`,
    hint: isPanic
      ? `The page below the stack is a guard: the handler has to kill the process, not map the page. ${remedy}`
      : remedy,
  };
  return {
    finding: compose({ kind: "stack-overflow", address: trap.cr2, ...outline, ...who }, [cause, access, symptom]),
    certainty: "likely",
  };
}
