/** Processes that sleep, with nobody left to wake them. */

import { type Executed, isOnStack, type MemoryUse, memoryUse } from "../../arch/dataflow.js";
import type { Step } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import { backtrace } from "../../replay/backtrace.js";
import { inputsOf } from "../../replay/dataflow/inputs.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { capitalised, compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { enteredKernelAt, lastStore, returnAddressOf, stepsBefore } from "../evidence/calls.js";
import { finalLoops } from "../evidence/final-loops.js";
import { nameOfAddress, nameOfProcess, programOf } from "../evidence/names.js";
import { number } from "../evidence/values.js";
import { pidOn } from "../failures.js";
import type { Sentence, Site } from "../finding.js";
import { inCaller, nameOf, siteAt } from "../sites.js";

const MAX_SLEEPERS = 6;
/** How many of the tests before a sleep may belong to its condition. */
const MAX_TESTS = 4;
const MAX_CHANGES = 4;
const MAX_SEARCH_STEPS = 4000;
const MIN_ROUNDS = 8;

interface Sleep {
  process: ProcessInfo;
  /** The call of the routine that put it to sleep. */
  site: Site;
  /** What it tested first, the last test first. */
  inputs: MemoryUse[];
  /** The store that changed what they had read. */
  change: { input: MemoryUse; step: Step; value: bigint } | undefined;
}

function lastRan({ trace }: Inquiry, { pid }: ProcessInfo, before: Step): Step {
  return Math.min(trace.processAt(pid, before)?.last_step ?? 0, before);
}

/** Of the inputs that are no longer as they were, the one that got its final value last. */
async function lastChange(inquiry: Inquiry, inputs: readonly MemoryUse[]): Promise<Sleep["change"]> {
  const { timeline } = inquiry;
  const now = ({ physical, length }: MemoryUse): bigint => timeline.view().physicalValue(physical, length);
  timeline.seek(timeline.end);
  const changed = inputs
    .map((input) => ({ input, value: now(input) }))
    .filter(({ input, value }) => value !== input.value);
  let last: Sleep["change"];
  for (const { input, value } of changed.slice(0, MAX_CHANGES)) {
    timeline.seek(input.step);
    const stop = await timeline.runForward(
      {
        watches: [{ space: "physical", address: input.physical, length: input.length, on: "write" }],
        accept: () => now(input) === value,
      },
      inquiry.searching("Looking for a missed wake-up"),
    );
    inquiry.checkCancelled();
    if (stop.kind === "hit" && stop.hit.step > (last?.step ?? 0)) last = { input, value, step: stop.hit.step };
  }
  return last;
}

/** What a function read in the last loop that it ran without a call before a step: a search of a table. */
function searchedBefore(slicer: Slicer, from: Executed): MemoryUse[] {
  const loads: { pc: number; use: MemoryUse }[] = [];
  const repeated = (): MemoryUse[] => {
    const rounds = new Map<number, number>();
    for (const { pc } of loads) rounds.set(pc, (rounds.get(pc) ?? 0) + 1);
    const most = loads.find(({ pc }) => (rounds.get(pc) ?? 0) >= MIN_ROUNDS)?.pc;
    const [start, end] = [loads.findIndex(({ pc }) => pc === most), loads.findLastIndex(({ pc }) => pc === most)];
    return loads.slice(start, end + 1).map(({ use }) => use);
  };
  for (const at of stepsBefore(slicer, from, MAX_SEARCH_STEPS)) {
    if (at.flow === "return" || at.flow === "call") {
      if (repeated().length > 0) break;
      loads.length = 0;
    }
    for (const access of at.accesses) {
      if (!access.write && !isOnStack(at, access.virtual)) loads.push({ pc: at.pc, use: memoryUse(at, access) });
    }
  }
  return repeated();
}

/** The sleep routine is the function that set the process's channel, and the condition is what its caller tested. */
async function sleepOf(
  { inquiry, slicer }: Scene,
  process: ProcessInfo,
  isParent: boolean,
): Promise<Sleep | undefined> {
  const { timeline, trace } = inquiry;
  timeline.seek(lastRan(inquiry, process, timeline.end));
  const channel = trace.kernel.fieldAddress(timeline.view(), process.record, "channel");
  const store = channel === undefined ? undefined : await lastStore(slicer, channel);
  if (!store) return undefined;
  timeline.seek(store.at.step);
  const [routine] = backtrace(timeline, undefined, 1);
  const call = routine.inlined ? store.at : await slicer.callThatMade(returnAddressOf(timeline, store.at.cpu, routine));
  if (!call) return undefined;
  const tests: Executed[] = [];
  for await (const branch of slicer.branchesBefore(call)) if (tests.push(branch) === MAX_TESTS) break;
  // Its own record says whether it has been killed, and its state and its place on a CPU are bound to change.
  const recordEnd = process.record + (trace.kernel.layout?.processes?.stride ?? 0);
  const isShared = ({ virtual, physical }: MemoryUse): boolean =>
    (virtual < process.record || virtual >= recordEnd) &&
    physical !== trace.kernel.currentProcessSlot(call.cpu) &&
    timeline.view().isRam(physical);
  const since = enteredKernelAt(trace, process.pid, call.step);
  const inputs: MemoryUse[] = [];
  for await (const input of inputsOf(slicer, tests.flatMap(slicer.dataflow.conditionOf), { since }))
    if (isShared(input)) inputs.push(input);
  const searched = isParent ? searchedBefore(slicer, call).filter(isShared) : [];
  const site = inCaller(siteAt(timeline, call.step), routine.inlined ? 1 : 0);
  return { process, site, inputs, change: await lastChange(inquiry, [...inputs, ...searched]) };
}

async function causeOf(
  { inquiry: { timeline, trace }, slicer }: Scene,
  { inputs, change }: Sleep,
): Promise<Sentence | undefined> {
  const input = change?.input ?? inputs[0];
  const step = change?.step ?? (input && (await slicer.definitionOf(input))?.at.step);
  if (step === undefined) return undefined;
  const site = siteAt(timeline, step);
  const actor = `${nameOf(site)}, in ${nameOfProcess(trace, pidOn(trace, timeline.view().cpu, step), step)},`;
  const what = nameOfAddress(trace, input.virtual);
  const text = change
    ? `${actor} changed ${what} from ${number(input)} to ${number({ ...input, value: change.value })}. The sleeper had tested that, and nobody woke it.`
    : `${actor} set ${what} to ${number(input)}, and it stayed so.`;
  return say("cause", site, text);
}

export async function sleeper(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, failure, symptom } = scene;
  const { timeline, trace } = inquiry;
  if (failure.kind !== "hang" || inquiry.shared(finalLoops).length > 0) return undefined;
  timeline.seek(timeline.end);
  const everyone = trace.kernel.processes(timeline.view());
  const midSilence = ((trace.verdict.lastProgress ?? 0) + trace.steps) / 2;
  const stuck = everyone.filter((process) => process.channel && lastRan(inquiry, process, timeline.end) <= midSilence);
  const awake = everyone.filter((process) => lastRan(inquiry, process, timeline.end) > midSilence);
  // A parent that waits for a stuck child is not the problem.
  const isWaitingParent = ({ pid }: ProcessInfo): boolean => [...stuck, ...awake].some(({ parent }) => parent === pid);
  stuck.sort((a, b) => Number(isWaitingParent(a)) - Number(isWaitingParent(b)) || b.pid - a.pid);
  const sleeps: Sleep[] = [];
  for (const process of stuck.slice(0, MAX_SLEEPERS)) {
    if (isWaitingParent(process) && (sleeps.length > 0 || awake.length > 0)) break;
    const sleep = await sleepOf(
      scene,
      process,
      everyone.some(({ parent }) => parent === process.pid),
    );
    if (sleep) sleeps.push(sleep);
  }
  const chosen = sleeps.find(({ change }) => change) ?? sleeps[0];
  if (!chosen) return undefined;

  const story = [await causeOf(scene, chosen)];
  for (const sleep of sleeps) {
    const { site } = sleep;
    const name = capitalised(nameOfProcess(trace, sleep.process.pid, site.step));
    story.push(say(sleep === chosen ? "access" : "then", site, `${name} went to sleep here, and was never woken.`));
  }
  story.push(say("symptom", symptom.site, "The CPUs have nothing left to run."));
  const { pid, channel } = chosen.process;
  const sleeperName = capitalised(nameOfProcess(trace, pid, timeline.end));
  const outline = {
    summary: `${sleeperName} sleeps for ever${chosen.change ? ", although what it waits for has happened" : ": nothing changes what it waits for"}.`,
    hint: chosen.change
      ? "Whoever changes what a sleeper tests has to wake the same channel, holding the lock that the sleeper tested under."
      : "Look for a lock that is never released, a pipe end that is never closed, or input that never comes.",
    address: channel,
    pid,
    process: programOf(trace, pid, timeline.end),
  };
  return { finding: compose({ kind: "deadlock", ...outline }, story), certainty: "likely" };
}
