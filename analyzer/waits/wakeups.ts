/** Wake-ups that went missing, came too early, or went to another channel. */
import type { MemoryUse } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import type { Step } from "../../emulator/core/types.js";
import { isBranch } from "../../replay/dataflow/slicer.js";
import { capitalised, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { nameOfAddress, variablePath } from "../evidence/names.js";
import { number } from "../evidence/values.js";
import { pidOn } from "../failures.js";
import type { Site } from "../finding.js";
import { inCaller, nameOf, siteAt } from "../sites.js";
import { actorAt, nameOfMember } from "./actors.js";
import type { Root } from "./root.js";
import { fieldOf, isChannel, isInProcessTable, isInRecord, rosterOf } from "./roster.js";
import { type Sleep, wentToSleep } from "./sleep.js";
import { loadsOf, stepsFrom, testsOf } from "./tests.js";
import { threadLayout } from "./threads.js";

const MAX_CHANGES = 4;
const MAX_WAKE_UPS = 24;
/** A wake-up is made under the same lock as the change that it tells of, and so within this many steps of it. */
const SECTION_STEPS = 10_000;
const SEARCHED_STEPS = 30_000_000;
const COMPARISON_STEPS = 40;
/** Channels this close together are taken to be parts of one object. */
const SAME_OBJECT_BYTES = 64;

interface Change {
  input: MemoryUse;
  step: Step;
  cpu: number;
  /** In words. */
  from: string;
  to: string;
}

/** A search for the sleepers on a channel, which looked at this sleeper. */
interface WakeUp {
  channel: number;
  step: Step;
  cpu: number;
  /** The last branch that it took for this sleeper, and the comparison of the channels. */
  lastTest: Step;
}

/** Of what the sleeper tested, the word that got another value last. Of another process's state, only its end counts. */
async function lastChange(inquiry: Inquiry, { inputs, search }: Sleep): Promise<Change | undefined> {
  const { timeline, trace } = inquiry;
  const { members } = inquiry.shared(rosterOf);
  const now = ({ physical, length }: MemoryUse): bigint => timeline.view().physicalValue(physical, length);
  timeline.seek(timeline.end);
  const ownerOf = ({ physical }: MemoryUse) => members.find((member) => fieldOf(inquiry, member, "state") === physical);
  const counts = (input: MemoryUse): boolean =>
    ownerOf(input)
      ? ownerOf(input)?.standing === "ended"
      : search.length === 0 || !isInProcessTable(inquiry, input.virtual);
  const changed = [...inputs, ...search.flatMap(loadsOf).filter(ownerOf)]
    .filter((input) => counts(input) && now(input) !== input.value)
    .map((input) => ({ input, value: now(input), isState: ownerOf(input) !== undefined }));
  let last: Change | undefined;
  for (const { input, value, isState } of changed.slice(0, MAX_CHANGES)) {
    timeline.seek(input.step);
    const stop = await timeline.runForward(
      {
        watches: [{ space: "physical", address: input.physical, length: input.length, on: "write" }],
        accept: () => now(input) === value,
      },
      inquiry.searching("Looking for a missed wake-up"),
    );
    inquiry.checkCancelled();
    const told = (value: bigint): string =>
      (isState &&
        (inquiry.shared(threadLayout)?.stateNames.get(Number(value)) ?? trace.kernel.layout?.states[Number(value)])) ||
      number({ ...input, value });
    if (stop.kind === "hit" && stop.hit.step > (last?.step ?? 0))
      last = { input, step: stop.hit.step, cpu: stop.hit.cpu, from: told(input.value), to: told(value) };
  }
  return last;
}

/** The last wake-ups in a stretch: whatever compared the sleeper's channel with another. Each place counts once a channel. */
async function wakeUpsIn(inquiry: Inquiry, { member, asleep }: Sleep, from: Step, to: Step): Promise<WakeUp[]> {
  const { timeline, trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const address = fieldOf(inquiry, member, "channel");
  if (address === undefined) return [];
  const reads = new Map<string, { step: Step; cpu: number }>();
  timeline.seek(Math.max(from, asleep.step));
  await timeline.scan(
    {
      watches: [{ space: "physical", address, length: trace.arch.elf.addressBytes, on: "read" }],
      accept({ step, cpu }) {
        const view = timeline.view(cpu);
        const registers = trace.arch.registers.general.map((_, index) => view.generalRegister(index));
        reads.set(`${view.pc} ${registers}`, { step, cpu });
        return false;
      },
    },
    { ...inquiry.searching("Looking for wake-ups"), limit: to },
  );
  inquiry.checkCancelled();
  const wakeUps: WakeUp[] = [];
  for (const read of [...reads.values()].sort((a, b) => a.step - b.step).slice(-MAX_WAKE_UPS)) {
    const steps = stepsFrom(slicer, read, COMPARISON_STEPS);
    const [test] = testsOf(
      slicer,
      steps,
      (virtual) => isChannel(inquiry, virtual) && isInRecord(inquiry, member, virtual),
    );
    const operands = test && isBranch(test.at) ? await slicer.operandsOf(test.at) : [];
    if (operands.length < 2) continue;
    const other = operands.find(({ value }) => value !== test.load.value) ?? test.load;
    const next = steps.find((at) => at.step > test.at.step && isBranch(at));
    wakeUps.push({ ...read, channel: Number(other.value), lastTest: (next ?? test.at).step });
  }
  return wakeUps;
}

function nameOfChannel({ trace }: Inquiry, channel: number): string {
  return variablePath(trace, channel).length > 0
    ? `${hex(channel)} (at ${nameOfAddress(trace, channel)})`
    : hex(channel);
}

/** A site inside the wake-up routine, named after its caller in the sleeper's own file, if there is one. */
function atWaker(site: Site, { site: { file } }: Sleep): Site | undefined {
  const depths = site.backtrace.flatMap((place, depth) => (depth > 0 && place.file === file ? [depth] : []));
  // In the wake-up routine's own file, the inner frames are wrappers of it.
  const depth = site.file === file ? depths.at(-1) : depths[0];
  return depth === undefined ? undefined : inCaller(site, depth);
}

function rootOf(inquiry: Inquiry, { member }: Sleep, why: string, hint: string, story: Root["story"]): Root {
  const summary = `${capitalised(nameOfMember(inquiry, member))} sleeps for ever${why}.`;
  return { kind: "deadlock", summary, hint, pid: member.pid, address: member.channel, certainty: "likely", story };
}

function ignoredWakeUp(inquiry: Inquiry, sleep: Sleep, { lastTest }: WakeUp): Root {
  const text = "A wake-up for its channel found the sleeper, came by this test, and left it asleep.";
  return rootOf(
    inquiry,
    sleep,
    ", although its channel was woken",
    "A wake-up has to make every sleeper on its channel runnable.",
    [wentToSleep(inquiry, "access", sleep), say("cause", siteAt(inquiry.timeline, lastTest), text)],
  );
}

const SAME_CHANNEL_HINT =
  "Whoever changes what a sleeper tests has to wake the same channel, holding the lock that the sleeper tested under.";

/** What the sleeper tested has changed since, and no wake-up reached it. */
export async function lostWakeUp(inquiry: Inquiry, sleep: Sleep, isFinal: boolean): Promise<Root | undefined> {
  const { timeline, trace } = inquiry;
  const change = await lastChange(inquiry, sleep);
  // While the word keeps changing, as a clock does, the wake-up may yet come.
  if (!change || (!isFinal && change.step > inquiry.shared(rosterOf).halfway)) return undefined;
  const { input, step, from, to } = change;
  const site = siteAt(timeline, step);
  const changed = `${actorAt(inquiry, site, change)} changed ${nameOfAddress(trace, input.virtual)} from ${from} to ${to}.`;
  const why = ", although what it tested has changed";
  if (step < sleep.asleep.step)
    return rootOf(
      inquiry,
      sleep,
      why,
      "Hold one lock from the test until the process is asleep, and make the change under that lock.",
      [
        say("access", site, `${changed} The sleeper had tested that, and was not asleep yet.`),
        wentToSleep(inquiry, "cause", sleep, " without testing it again"),
      ],
    );
  const channel = sleep.member.channel ?? 0;
  const pid = pidOn(trace, change.cpu, step);
  const wakeUps = (await wakeUpsIn(inquiry, sleep, step - SECTION_STEPS, step + SECTION_STEPS)).filter(
    (wakeUp) => pidOn(trace, wakeUp.cpu, wakeUp.step) === pid,
  );
  const ignored = wakeUps.find((wakeUp) => wakeUp.channel === channel);
  if (ignored) return ignoredWakeUp(inquiry, sleep, ignored);
  for (const wakeUp of wakeUps.sort((a, b) => Math.abs(a.step - step) - Math.abs(b.step - step))) {
    const exact = siteAt(timeline, wakeUp.step);
    const depth = exact.backtrace.findIndex((place) => place.function === site.function);
    // A deeper one belongs to something else that the function called.
    if (depth < 0 || depth > 2) continue;
    const text = `${nameOf(site)} woke the channel ${nameOfChannel(inquiry, wakeUp.channel)}, which is not the sleeper's.`;
    return rootOf(inquiry, sleep, why, SAME_CHANNEL_HINT, [
      wentToSleep(inquiry, "access", sleep, `, on the channel ${nameOfChannel(inquiry, channel)}`),
      say("cause", site, `${changed} The sleeper had tested that.`),
      say("then", inCaller(exact, depth), text),
    ]);
  }
  return rootOf(inquiry, sleep, why, SAME_CHANNEL_HINT, [
    wentToSleep(inquiry, "access", sleep),
    say("cause", site, `${changed} The sleeper had tested that, and nobody woke it.`),
  ]);
}

/** With no change to go by: a wake-up that found the sleeper and left it, or one that only just missed its channel. */
export async function strayWakeUp(inquiry: Inquiry, sleep: Sleep): Promise<Root | undefined> {
  const { timeline, trace } = inquiry;
  const { settled } = inquiry.shared(rosterOf);
  const channel = sleep.member.channel ?? 0;
  const wakeUps = await wakeUpsIn(inquiry, sleep, settled - SEARCHED_STEPS, settled + SECTION_STEPS);
  const ignored = wakeUps.find((wakeUp) => wakeUp.channel === channel);
  if (ignored) return ignoredWakeUp(inquiry, sleep, ignored);
  const near = wakeUps.findLast(
    ({ channel: other, cpu, step }) =>
      Math.abs(other - channel) < SAME_OBJECT_BYTES && trace.syscallAt(pidOn(trace, cpu, step) ?? undefined, step),
  );
  if (!near || sleep.inputs.length > 0) return undefined;
  const exact = siteAt(timeline, near.step);
  const site = atWaker(exact, sleep);
  if (!site) return undefined;
  const text = `${actorAt(inquiry, site, near)} woke the channel ${nameOfChannel(inquiry, near.channel)}, which is not the sleeper's.`;
  return rootOf(inquiry, sleep, ": no wake-up names its channel", SAME_CHANNEL_HINT, [
    wentToSleep(inquiry, "access", sleep, `, on the channel ${nameOfChannel(inquiry, channel)}`),
    say("cause", site, text),
  ]);
}

/** The sleeper was woken by another process's call, found all as it had been, and went back to sleep. */
export async function idleWakeUp(inquiry: Inquiry, sleep: Sleep): Promise<Root | undefined> {
  const { timeline, trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const { member, asleep, inputs } = sleep;
  const call = trace.syscallAt(member.pid, asleep.step);
  const address = fieldOf(inquiry, member, "state");
  if (!call || address === undefined || inputs.length === 0) return undefined;
  timeline.seek(timeline.end);
  const sleeping = timeline.view().physicalWord(address);
  timeline.seek(asleep.step);
  const stop = await timeline.runBackward(
    {
      watches: [{ space: "physical", address, length: 1, on: "write" }],
      accept: (hit) => hit.kind === "watch" && hit.before?.[0] === sleeping,
    },
    { ...inquiry.searching("Looking for wake-ups"), limit: call.step },
  );
  inquiry.checkCancelled();
  if (stop.kind !== "hit") return undefined;
  const { step, cpu } = stop.hit;
  const waking = trace.syscallAt(pidOn(trace, cpu, step) ?? undefined, step);
  if (!waking) return undefined;
  for (const input of inputs) if (await slicer.definitionOf(input, waking.step)) return undefined;
  const exact = siteAt(timeline, step);
  const site = atWaker(exact, sleep);
  if (!site) return undefined;
  const what = nameOfAddress(trace, inputs[0].virtual);
  return rootOf(
    inquiry,
    sleep,
    ": it was woken, but what it tests had not changed",
    "Change the condition before waking those who wait for it.",
    [
      say("cause", site, `${actorAt(inquiry, site, stop.hit)} woke the sleeper, but had stored nothing in ${what}.`),
      wentToSleep(inquiry, "access", sleep, ` again, as ${what} was still ${number(inputs[0])}`),
    ],
  );
}
