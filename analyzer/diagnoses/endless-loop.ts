/** Kernel code that goes round for ever, on something other than a lock. */
import type { Executed } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import type { Step } from "../../emulator/core/types.js";
import { compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { slicerOf, stepsBefore } from "../evidence/calls.js";
import { finalLoops } from "../evidence/final-loops.js";
import { lastingLoop } from "../evidence/lasting-loop.js";
import { nameOfAddress, nameOfCall, programOf } from "../evidence/names.js";
import { pidOn } from "../failures.js";
import type { Sentence } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";
import { actorAt } from "../waits/actors.js";
import { linksOfCycle } from "../waits/list-cycle.js";
import { finalStore, rosterOf } from "../waits/roster.js";
import { steadyBranch } from "../waits/starvation.js";
import { loopSentences } from "./cut-short.js";
import { faultySleep } from "./sleeper.js";

const SAMPLE_STEPS = 3000;
const MAX_LINKS = 16;
/** A process that goes round once a tick has made several rounds in this many steps. */
const SEARCHED_STEPS = 100_000_000;
/** A process that leaves its CPU is still inside the routine that does so this long before. */
const BEFORE_SWITCH = 1;

interface Moment {
  step: Step;
  cpu: number;
  isDeaf?: boolean;
}

/** A late moment in the loop: of a deaf CPU, of a process that keeps running in the kernel, or of a kernel that starts nothing. */
async function momentInLoop(inquiry: Inquiry, halfway: Step): Promise<Moment | undefined> {
  const { trace } = inquiry;
  const loops = inquiry.shared(finalLoops);
  for (const { sample, awaited } of loops)
    if (!awaited?.value || (await linksOfCycle(inquiry.shared(slicerOf), sample)))
      return { ...sample[sample.length - 1], isDeaf: true };
  if (loops.length > 0) return undefined;
  const tick = (condition: string): Moment | undefined =>
    trace.get(
      `SELECT step, cpu FROM traps WHERE step > ? AND mode = 'kernel' AND ${condition} ORDER BY step DESC LIMIT 1`,
      halfway,
    );
  const active = inquiry.shared(rosterOf).members.findLast(({ standing }) => standing === "active");
  const left =
    active?.lastRan === undefined
      ? undefined
      : trace.get<Moment>(
          "SELECT step - ? AS step, cpu FROM switches WHERE step BETWEEN ? AND ? ORDER BY step DESC LIMIT 1",
          BEFORE_SWITCH,
          halfway,
          active.lastRan,
        );
  const hasStarted = trace.get("SELECT 1 FROM traps WHERE mode = 'user' OR pid IS NOT NULL") !== undefined;
  return tick("pid IS NOT NULL") ?? left ?? (hasStarted || trace.kernel.layout ? undefined : tick("1"));
}

/** Of the stores that made the links of a cycle, the last closed it. */
async function closingStore(inquiry: Inquiry, sample: readonly Executed[]): Promise<Sentence | undefined> {
  const links = (await linksOfCycle(inquiry.shared(slicerOf), sample)) ?? [];
  let last: { store: Executed; link: (typeof links)[number] } | undefined;
  for (const link of links.slice(0, MAX_LINKS)) {
    const store = await finalStore(inquiry, link.physical);
    if (store && store.step > (last?.store.step ?? 0)) last = { store, link };
  }
  if (!last || links.length > MAX_LINKS) return undefined;
  const site = siteAt(inquiry.timeline, last.store.step);
  const size = links.length === 1 ? "one node" : `${links.length} nodes`;
  const text = `${actorAt(inquiry, site, last.store)} set ${nameOfAddress(inquiry.trace, last.link.virtual)} to ${hex(last.link.value)}. That closed a cycle of ${size}.`;
  return say("cause", site, text);
}

export async function endlessLoop(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, slicer, failure } = scene;
  const { timeline, trace } = inquiry;
  if (failure.kind !== "hang") return undefined;
  const halfway = Math.floor(((trace.verdict.lastProgress ?? 0) + trace.steps) / 2);
  const moment = await momentInLoop(inquiry, halfway);
  if (!moment) return undefined;
  const { step: end, cpu, isDeaf } = moment;
  const pid = pidOn(trace, cpu, end);
  const sample = [...stepsBefore(slicer, moment, SAMPLE_STEPS)].reverse();
  const closed = await closingStore(inquiry, sample);
  // A process that polls may be waiting for one that sleeps by some fault.
  const behind = closed || isDeaf ? undefined : await faultySleep(scene);
  if (behind) return behind;

  const earliest = Math.min(Math.max(halfway, end - SEARCHED_STEPS), end);
  const stretch = { pid, cpu, end, earliest, recent: isDeaf ? Math.max(earliest, end - SAMPLE_STEPS * 100) : earliest };
  const found = await lastingLoop(inquiry, stretch);
  const steady = found?.hasExit ? undefined : steadyBranch(sample);
  const tests = steady
    ? [
        say(
          "cause",
          siteAt(timeline, steady.step),
          "This test went the same way in all the rounds that were looked at.",
        ),
      ]
    : found
      ? await loopSentences(scene, found, stretch)
      : [];
  const site = tests.at(-1)?.site ?? siteAt(timeline, end, cpu);
  const call = pid === null ? undefined : trace.syscallAt(pid, end);
  const outline = {
    summary: `The kernel never gets out of a loop in ${nameOf(site)}${closed ? ": the list that it follows has a cycle" : found ? "" : ", or in one of its callers"}.`,
    hint: closed
      ? "A node must not be added to a list that it is still in, and the last node's link has to be null."
      : "Check the loop's condition, and that something can still change what it tests.",
    pid,
    process: programOf(trace, pid, end),
  };
  const story = [
    call && say("then", siteAt(timeline, call.step), `The program called ${nameOfCall(call)}, which never returned.`),
    ...(closed ? [closed, say("access", site, `CPU ${cpu} keeps going round this loop.`)] : tests),
    say(
      "symptom",
      siteAt(timeline, failure.step, cpu),
      `The machine made no more progress${isDeaf ? `, and CPU ${cpu} has interrupts off` : ""}.`,
    ),
  ];
  const finding = compose({ kind: "deadlock", ...outline }, story);
  return { finding: { ...finding, access: site }, certainty: closed ? "likely" : "open" };
}
