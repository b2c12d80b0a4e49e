/** A kernel stack that overflows: by faults inside the fault handler, by recursion, or by one large frame. */

import { hex } from "../../base/numbers.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import type { TrapRow } from "../../replay/rows.js";
import type { Trace } from "../../replay/trace.js";
import { CHECKS } from "../checks.js";
import { compose, say } from "../compose.js";
import type { Detection, Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { deepPoints } from "../evidence/deep-functions.js";
import { pageOf } from "../evidence/entry-writes.js";
import { accessWords, isAbsentPage, trapWords, wildOuterFault } from "../evidence/faults.js";
import { programOf } from "../evidence/names.js";
import { wildSentences } from "../evidence/operands.js";
import { recursionSentence } from "../evidence/recursion.js";
import type { Sentence, Site } from "../finding.js";
import { lockCode } from "../ledger/routines.js";
import { inCaller, nameOf, siteAt, siteHere } from "../sites.js";

const MIN_NESTED_FAULTS = 8;
const MAX_STACK_BYTES = 0x10_0000;
/** After this many visits with room to spare, the search gives up. */
const MAX_VISITS = 200_000;

interface Stack {
  bottom: VirtualAddress;
  top: VirtualAddress;
}

/** The running process's stack: from where its record says, up to where a trap from user mode starts it. */
function stackOf(trace: Trace, view: Inspector): Stack | undefined {
  const record = trace.kernel.currentRecord(view);
  const bottom = record === undefined ? undefined : trace.kernel.field(view, record, "kernelStack");
  const top = bottom && trace.arch.stackUse.kernelStackTop(view, bottom);
  return bottom && top && top > bottom && top - bottom <= MAX_STACK_BYTES ? { bottom, top } : undefined;
}

function framesBetween(view: Inspector, from: VirtualAddress, to: VirtualAddress): PhysicalAddress[] {
  const count = Math.min(to - pageOf(from), MAX_STACK_BYTES) / PAGE_SIZE;
  return Array.from({ length: Math.ceil(count) }, (_, index) =>
    view.translate(pageOf(from) + index * PAGE_SIZE),
  ).filter((frame) => frame !== undefined);
}

async function nestedFaults(inquiry: Inquiry): Promise<Detection[]> {
  const { trace, timeline, failures } = inquiry;
  const { depthSql } = trace.arch.stackUse;
  const first = trace.get<TrapRow & { depth: number; highest: VirtualAddress }>(
    `SELECT traps.*, depth, highest FROM (
       SELECT min(step) AS first, count(DISTINCT frame) AS depth, max(${depthSql}) AS highest FROM traps
       WHERE source = 'exception' AND mode = 'kernel' AND return_step IS NULL AND frame IS NOT NULL GROUP BY pc, vector, cpu, pid
       HAVING depth >= ${MIN_NESTED_FAULTS} ORDER BY first LIMIT 1) JOIN traps ON step = first`,
  );
  if (!first) return [];
  const site = siteAt(timeline, first.step);
  const bottom = stackOf(trace, timeline.view())?.bottom ?? pageOf(first.highest);
  const beyond = trace.get<TrapRow>(
    `SELECT * FROM traps WHERE step > ? AND cpu = ? AND pc = ? AND (${depthSql} < ? OR frame IS NULL) ORDER BY step LIMIT 1`,
    ...[first.step, first.cpu, first.pc, bottom],
  );
  const deed = isAbsentPage(trace, first)
    ? `${accessWords(trace, first)}, which was not mapped`
    : `raised an exception: ${trapWords(trace, first)}`;
  const overflow = `${first.depth} faults were nested. The stack ends at ${hex(bottom)}, and their frames ran on below it.`;
  const wild = wildOuterFault(timeline, first);
  const before = wild ? await wildSentences(inquiry.shared(slicerOf), wild) : [];
  const story = [
    ...before,
    say(
      wild ? "then" : "cause",
      site,
      `${nameOf(site)} ${deed}. Handling that led to the same instruction, which faulted again.`,
    ),
    beyond && say(wild ? "then" : "access", siteAt(timeline, beyond.step), overflow),
  ];
  const outline = {
    summary: "The fault handler faults itself, over and over, until the kernel stack overflows.",
    hint: wild
      ? "Mend the first fault. The handler should also panic over a fault of the kernel's own."
      : "The handler must not touch what it has yet to map. Map the page first, or use the frame's kernel address.",
    address: bottom,
    pid: first.pid,
    process: programOf(trace, first.pid, first.step),
  };
  return [
    {
      ...compose({ kind: "stack-overflow", ...outline }, story),
      explains: failures.filter(({ step }) => step >= first.step),
    },
  ];
}

/** A lock routine recurses when it reports a second taking through code that needs the same lock. That taking is the mistake. */
function entryToLockCode(inquiry: Inquiry, site: Site, recursing: Site): Sentence | undefined {
  const names = site.backtrace.map((place) => place.function);
  const outermost = names.findLastIndex((name, depth) => names.indexOf(name) < depth);
  const { routines } = inquiry.shared(lockCode);
  const cycle = names.slice(0, outermost + 1);
  if (!cycle.some((name) => name === recursing.function && routines.has(name ?? undefined))) return undefined;
  const caller = inCaller(site, outermost + 1);
  return say("cause", caller, `${nameOf(caller)} called ${names[outermost]}, and the recursion began there.`);
}

async function deepCalls(inquiry: Inquiry): Promise<Detection[]> {
  const { trace, timeline } = inquiry;
  const image = trace.symbols.kernel;
  const points = new Map((image && trace.kernel.layout ? deepPoints(image) : []).map(({ pc, bytes }) => [pc, bytes]));
  if (points.size === 0) return [];
  let visits = 0;
  const overflows = (view: Inspector): boolean => {
    const stack = view.mode === "kernel" ? stackOf(trace, view) : undefined;
    const { stackPointer } = view;
    // A CPU that is between processes runs on a stack of its own, which may lie anywhere.
    const isOnIt = stack && stackPointer <= stack.top && stackPointer > stack.bottom - PAGE_SIZE / 2;
    return !!isOnIt && stackPointer - (points.get(view.pc) ?? 0) < stack.bottom;
  };
  timeline.seek(trace.get<{ step: Step }>("SELECT step FROM switches ORDER BY step LIMIT 1")?.step ?? 0);
  const stop = await timeline.scan(
    { breakpoints: points.keys(), accept: ({ cpu }) => overflows(timeline.view(cpu)) || ++visits > MAX_VISITS },
    inquiry.searching("Checking kernel stacks"),
  );
  inquiry.checkCancelled();
  const view = timeline.view();
  const stack = stackOf(trace, view);
  if (visits > MAX_VISITS)
    inquiry.skip([CHECKS.stacks], `they stop at step ${timeline.step}, after ${MAX_VISITS} calls with room to spare`);
  if (stop.kind !== "hit" || !stack || !overflows(view)) return [];

  const site = siteHere(timeline);
  const bytes = points.get(view.pc) ?? 0;
  const stackPointer = view.stackPointer - bytes;
  const pid = trace.kernel.currentPid(view) ?? null;
  const recursion = recursionSentence(site);
  const entry = recursion && entryToLockCode(inquiry, site, recursion.site);
  const story = [
    entry,
    (entry ? { ...recursion, role: "then" as const } : recursion) ??
      say("cause", site, `${nameOf(site)} keeps ${bytes} bytes on a kernel stack of ${stack.top - stack.bottom}.`),
    say(
      "access",
      site,
      `The stack pointer went to ${hex(stackPointer)}. The stack ends at ${hex(stack.bottom)}, and the memory below is not its own.`,
    ),
  ];
  const outline = {
    summary: `The kernel stack overflowed in ${nameOf(site)}.`,
    hint: recursion
      ? "A kernel stack is small. Turn the recursion into a loop."
      : "A kernel stack is small. Allocate large buffers instead.",
    address: stackPointer,
    pid,
    process: programOf(trace, pid, site.step),
  };
  const spoiledFrames = framesBetween(view, stackPointer - (recursion ? PAGE_SIZE : 0), stack.top);
  // A recursion that never ends goes on through whatever lies below, until no trap can be delivered.
  const explains = inquiry.failures.filter(
    (failure) => recursion && failure.kind === "triple-fault" && failure.pid === pid,
  );
  return [{ ...compose({ kind: "stack-overflow", ...outline }, story), spoiledFrames, explains }];
}

export async function kernelStack(inquiry: Inquiry): Promise<Detection[]> {
  const nested = inquiry.failures.length > 0 ? await nestedFaults(inquiry) : [];
  return nested.length > 0 ? nested : deepCalls(inquiry);
}
