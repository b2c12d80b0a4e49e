/** Processes that sleep, with nobody left to wake them. */
import type { Step } from "../../emulator/types.js";
import type { ProcessInfo } from "../../recorder/kernel-view.js";
import { backtrace } from "../../replay/backtrace.js";
import type { MemoryUse } from "../../replay/dataflow/effects.js";
import { type Executed, physicalValue } from "../../replay/dataflow/history.js";
import { conditionOf, inputsOf } from "../../replay/dataflow/inputs.js";
import { capitalised, compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { callThatFilled, enteredKernelAt, lastStore, returnSlot } from "../evidence/calls.js";
import { finalLoops } from "../evidence/final-loops.js";
import { nameOfAddress, nameOfProcess, programOf } from "../evidence/names.js";
import { number } from "../evidence/values.js";
import { pidOn } from "../failures.js";
import type { Sentence } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";

const MAX_SLEEPERS = 6;
/** How many of the tests before a sleep may belong to its condition. */
const MAX_TESTS = 4;

interface Sleep {
  process: ProcessInfo;
  /** The call of the routine that put it to sleep. */
  call: Executed;
  /** What it tested first, the last test first. */
  inputs: MemoryUse[];
  /** The first store after those tests that changed what they had read. */
  change: { input: MemoryUse; step: Step; value: number } | undefined;
}

function lastRan({ trace }: Inquiry, { pid }: ProcessInfo, before: Step): Step {
  return Math.min(trace.processAt(pid, before)?.last_step ?? 0, before);
}

async function firstChange(inquiry: Inquiry, inputs: readonly MemoryUse[]): Promise<Sleep["change"]> {
  const { timeline } = inquiry;
  const now = ({ physical, length }: MemoryUse): number => physicalValue(timeline.view(), physical, length);
  timeline.seek(timeline.end);
  const input = inputs.find((candidate) => now(candidate) !== candidate.value);
  if (!input) return undefined;
  timeline.seek(input.step);
  const stop = await timeline.runForward(
    {
      watches: [{ space: "physical", address: input.physical, length: input.length, on: "write" }],
      accept: () => now(input) !== input.value,
    },
    inquiry.searching("Looking for a missed wake-up"),
  );
  inquiry.checkCancelled();
  return stop.kind === "hit" ? { input, step: stop.hit.step, value: now(input) } : undefined;
}

/** The sleep routine is the function that set the process's channel, and the condition is what its caller tested. */
async function sleepOf({ inquiry, slicer }: Scene, process: ProcessInfo): Promise<Sleep | undefined> {
  const { timeline, trace } = inquiry;
  timeline.seek(lastRan(inquiry, process, timeline.end));
  const channel = trace.kernel.fieldAddress(timeline.view(), process.record, "channel");
  const store = channel === undefined ? undefined : await lastStore(slicer, channel);
  if (!store) return undefined;
  timeline.seek(store.at.step);
  const [routine] = backtrace(timeline, undefined, 1);
  const call = routine.inlined ? store.at : await callThatFilled(slicer, returnSlot(timeline, store.at.cpu, routine));
  if (!call) return undefined;
  const tests: Executed[] = [];
  for await (const branch of slicer.branchesBefore(call)) if (tests.push(branch) === MAX_TESTS) break;
  const since = enteredKernelAt(trace, process.pid, call.step);
  const inputs: MemoryUse[] = [];
  for await (const input of inputsOf(slicer, tests.map(conditionOf), { since })) {
    // Its own record says whether it has been killed, and a sleeper's own state is bound to change.
    const isOwn =
      input.virtual >= process.record && input.virtual < process.record + (trace.kernel.layout?.processes?.stride ?? 0);
    if (!isOwn) inputs.push(input);
  }
  return { process, call, inputs, change: await firstChange(inquiry, inputs) };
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
    ? `${actor} changed ${what} from ${number(input.value)} to ${number(change.value)}. The sleeper had tested that, and nobody woke it.`
    : `${actor} set ${what} to ${number(input.value)}, and it stayed so.`;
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
    const sleep = await sleepOf(scene, process);
    if (sleep) sleeps.push(sleep);
  }
  const chosen = sleeps.find(({ change }) => change) ?? sleeps[0];
  if (!chosen) return undefined;

  const story = [await causeOf(scene, chosen)];
  for (const sleep of sleeps) {
    const site = siteAt(timeline, sleep.call.step);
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
