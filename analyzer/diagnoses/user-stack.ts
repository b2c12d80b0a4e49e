/** A program whose stack pointer left its stack. */

import { hex } from "../../base/numbers.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type VirtualAddress } from "../../emulator/core/types.js";
import { PAGE_FAULT } from "../../emulator/x86/cpu/fault.js";
import { PTE_USER } from "../../emulator/x86/cpu/page-table.js";
import { backtrace } from "../../replay/backtrace.js";
import type { TrapRow } from "../../replay/rows.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { pageOf } from "../evidence/entry-writes.js";
import { accessWords, fatalTrap } from "../evidence/faults.js";
import { recursionSentence } from "../evidence/recursion.js";
import { inCaller, nameOf, siteAt } from "../sites.js";

/** `pusha` stores this far below ESP. */
const PUSH_REACH = 32;
const MAX_FRAME_BYTES = 0x100_0000;

function isUsable(view: Inspector, address: VirtualAddress): boolean {
  const { physical, flags } = view.walk(address >>> 0);
  return physical !== undefined && (flags & PTE_USER) !== 0;
}

/** Whether a fault lies in the live part of the stack, on a page that is not the program's, below one that is. */
function ranOffStack(view: Inspector, { cr2, esp }: TrapRow, stackTop: VirtualAddress | undefined): boolean {
  const above = (address: VirtualAddress): number => (address - esp) | 0;
  if (isUsable(view, cr2) || above(cr2) < -PUSH_REACH) return false;
  const nextPage = pageOf(cr2) + PAGE_SIZE;
  if (above(cr2) < PAGE_SIZE && pageOf(cr2) <= pageOf(esp) && isUsable(view, nextPage)) return true;
  // One large frame can carry the stack pointer right across the guard page.
  const depth = stackTop === undefined ? 0 : above(stackTop);
  return depth > above(cr2) && depth >= PAGE_SIZE && depth < MAX_FRAME_BYTES;
}

export async function userStackOverflow({ inquiry, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline } = inquiry;
  const trap = fatalTrap(failure);
  if (trap?.mode !== "user" || trap.vector !== PAGE_FAULT) return undefined;
  const site = siteAt(timeline, trap.step);
  const frames = backtrace(timeline);
  const stackTop = frames.findLast(({ cfa }) => cfa !== undefined && isUsable(timeline.view(), cfa - 1))?.cfa;
  if (!ranOffStack(timeline.view(), trap, stackTop)) return undefined;

  const sizes = frames.map(({ cfa, stackPointer }) => (cfa === undefined ? 0 : (cfa - (stackPointer ?? cfa)) | 0));
  const largest = inCaller(site, sizes.indexOf(Math.max(...sizes)));
  const recursion = recursionSentence(site);
  const cause =
    recursion ?? say("cause", largest, `${nameOf(largest)} keeps ${Math.max(...sizes)} bytes on the stack.`);
  const access = say(
    "access",
    site,
    `With the stack pointer at ${hex(trap.esp)}, ${nameOf(site)} ${accessWords(trap)}, below the stack.`,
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
