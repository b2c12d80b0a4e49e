/** A program spins on a lock of its own: who took that? */
import { type Executed, type MemoryUse, memoryUse } from "../../arch/dataflow.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { capitalised, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { slicerOf, stepsBefore } from "../evidence/calls.js";
import { nameOfProcess, programOf } from "../evidence/names.js";
import { inOwnCode } from "../evidence/own-code.js";
import { number } from "../evidence/values.js";
import { pidOn } from "../failures.js";
import type { Sentence } from "../finding.js";
import { inCaller, isHeader, siteAt } from "../sites.js";

const ROUND_STEPS = 40;
const FIRST_STRIDE = 1_000_000;
const STRIDE_GROWTH = 8;

/** The word of an exchange that came just before a loop's test, and that left it taken as it was. */
export function spunOn(slicer: Slicer, test: Executed): MemoryUse | undefined {
  for (const at of stepsBefore(slicer, test, ROUND_STEPS)) {
    if (!at.instruction || !slicer.arch.instructions.isAtomic(at.instruction)) continue;
    const [first] = at.accesses;
    const isUnchanged = first?.value !== 0n && at.accesses.every(({ value }) => value === first.value);
    return first && isUnchanged ? memoryUse(at, first) : undefined;
  }
  return undefined;
}

/**
 * Every round stores to the word, so a watch would be hit without end. The step that changed it is found by halving, from
 * the last command on. Undefined unless that step found the word free.
 */
export async function spinHolder(inquiry: Inquiry, word: MemoryUse): Promise<Sentence | undefined> {
  const { timeline, trace } = inquiry;
  const valueAt = (step: number): bigint => {
    inquiry.checkCancelled();
    timeline.seek(step);
    return timeline.view().physicalValue(word.physical, word.length);
  };
  // A lock may be taken and given back many times, and all of that is over once no more system calls are made.
  const lastCall = trace.get<{ step: number }>(
    "SELECT step FROM syscalls WHERE step < ? ORDER BY step DESC LIMIT 1",
    word.step,
  );
  let [free, taken] = [lastCall?.step ?? 0, word.step];
  for (let stride = FIRST_STRIDE / 1000; free > 0 && valueAt(free) === word.value; stride *= STRIDE_GROWTH)
    [free, taken] = [Math.max(free - stride, 0), free];
  for (let stride = FIRST_STRIDE; free + stride < taken; stride *= STRIDE_GROWTH)
    if (valueAt(free + stride) === word.value) taken = free + stride;
    else free += stride;
  while (taken - free > 1) {
    const middle = Math.floor((free + taken) / 2);
    if (valueAt(middle) === word.value) taken = middle;
    else free = middle;
  }
  if (valueAt(free) !== 0n) return undefined;
  const at = inquiry.shared(slicerOf).history.at(free);
  if (at.mode !== "user") return undefined;
  const pid = pidOn(trace, at.cpu, at.step);
  const exact = siteAt(timeline, at.step);
  const isTaken = at.instruction !== undefined && trace.arch.instructions.isAtomic(at.instruction);
  const routine = exact.backtrace.findIndex(({ file }) => !isHeader(file));
  const own = inOwnCode(trace, programOf(trace, pid, at.step), exact);
  const site = isTaken ? (own.function === exact.function ? inCaller(exact, routine + 1) : own) : exact;
  const name = capitalised(nameOfProcess(trace, pid, at.step));
  return say("cause", site, `${name} ${isTaken ? "took the lock" : "set the word"} here, from 0 to ${number(word)}.`);
}
