/** A run that a limit or the user ended: which process was in which loop, and what the way out of it depends on. */
import type { MemoryUse } from "../../arch/dataflow.js";
import type { Step } from "../../emulator/core/types.js";
import { capitalised, compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { lastUserTrap } from "../evidence/foreground.js";
import { type LastingLoop, lastingLoop, type Stretch } from "../evidence/lasting-loop.js";
import { nameOfCall, nameOfProcess } from "../evidence/names.js";
import { inOwnCode } from "../evidence/own-code.js";
import { valuesTestedBy } from "../evidence/tested-values.js";
import { number } from "../evidence/values.js";
import type { Sentence } from "../finding.js";
import { isSameLine, lineOf, nameOf, siteAt } from "../sites.js";
import { spinHolder, spunOn } from "../waits/spin-word.js";

/** Only so much of the run's end is searched, or more if it takes that to cover this many of the process's traps. */
const SEARCHED_STEPS = 200_000_000;
const MAX_TESTS = 3;
const SEARCHED_TRAPS = 16;
const MORE_TIME_HINT = "If the work is meant to take this long, give the run more time: see --timeout and --max-steps.";

/** The last moment at which the process shows where it is: in user mode, unless it has long been busy in the kernel. */
function lastMoment({ inquiry: { timeline, trace }, failure }: Scene, start: Step): { step: Step; cpu: number } {
  const { pid, cpu } = failure;
  timeline.seek(timeline.end);
  const view = timeline.view(cpu);
  const isRunning = (trace.kernel.currentPid(view) ?? null) === pid;
  const trap = lastUserTrap(trace, pid);
  if (!trap || (isRunning && view.mode === "user")) return { step: timeline.end, cpu };
  const isBlocked = trace.kernel.processes(view).some((process) => process.pid === pid && process.channel);
  const lastRan =
    isRunning || pid === null ? timeline.end : (trace.processAt(pid, trace.steps)?.last_step ?? trap.step);
  if (trap.return_step !== null || isBlocked || lastRan - trap.step < Math.min(trap.step - start, SEARCHED_STEPS))
    return trap;
  const lastTick = "SELECT step, cpu FROM traps WHERE step <= ? AND pid IS ? ORDER BY step DESC LIMIT 1";
  return isRunning ? { step: timeline.end, cpu } : (trace.get(lastTick, lastRan, pid) ?? trap);
}

function stretchOf(scene: Scene): Stretch {
  const { trace } = scene.inquiry;
  const { pid } = scene.failure;
  const start = (pid !== null && trace.processAt(pid, trace.steps)?.first_step) || 0;
  const { step: end, cpu } = lastMoment(scene, start);
  const isAtTrap = lastUserTrap(trace, pid)?.step === end;
  const covering = isAtTrap ? (lastUserTrap(trace, pid, SEARCHED_TRAPS)?.step ?? 0) : end;
  const earliest = Math.max(start, Math.min(end - SEARCHED_STEPS, covering));
  return { pid, cpu, end, earliest, recent: Math.max(earliest, Math.floor(end - (end - start) / 4)) };
}

/** The last of them is the cause. `words` gains what the way out depends on and nobody changes. */
export async function loopSentences(
  scene: Scene,
  found: LastingLoop,
  { earliest, recent }: Stretch,
  words: MemoryUse[] = [],
): Promise<Sentence[]> {
  const { slicer, inquiry } = scene;
  const { last, hasExit, isAdvancing, loop } = found;
  const site = siteAt(inquiry.timeline, last.step);
  if (!hasExit) {
    const text =
      loop.exits.length === 0
        ? "As compiled, no branch leads out of this loop."
        : "The rounds of this loop do not pass any test that could end it.";
    return [say("cause", site, text)];
  }
  const sentences: Sentence[] = [];
  const parts: string[] = [];
  const tests = [last];
  for await (const branch of slicer.branchesBefore(last))
    if (loop.exits.includes(branch.pc) && branch.pc !== last.pc) tests.push(branch);
  for (const { name, value, load } of await valuesTestedBy(
    slicer,
    tests.slice(0, MAX_TESTS).sort((a, b) => a.pc - b.pc),
  )) {
    const store = load && (await slicer.definitionOf(load, Math.max(earliest, load.step - SEARCHED_STEPS)));
    const isSteady = load && load.step > recent && (store?.at.step ?? 0) < recent;
    if (isSteady) words.push(load);
    parts.push(`${name}, which was ${number(value)}${isSteady ? " and is not being changed" : ""}`);
    if (store) sentences.push(say("then", siteAt(inquiry.timeline, store.at.step), `This last set ${name}.`));
  }
  const basis = parts.length > 0 ? ` Getting out depends on ${parts.join("; and on ")}.` : "";
  const way = loop.exits.length === 1 ? "the only way" : "a way";
  const trend = isAdvancing ? " It was still coming nearer to ending the loop." : "";
  return [...sentences, say("cause", site, `This test is ${way} out of the loop.${basis}${trend}`)];
}

export async function cutShort(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, failure, who } = scene;
  const { timeline, trace } = inquiry;
  if (failure.kind !== "limit") return undefined;
  const stretch = stretchOf(scene);
  const found = await lastingLoop(inquiry, stretch);
  const name = capitalised(nameOfProcess(trace, failure.pid, stretch.end));
  const end = inOwnCode(trace, who.process, siteAt(timeline, stretch.end, stretch.cpu));
  const call = lastUserTrap(trace, failure.pid) && trace.syscallAt(failure.pid ?? undefined, trace.steps);
  const doing = call?.return_step === null ? `in ${nameOfCall(call)}` : `in ${nameOf(end)}`;
  const symptom = say("symptom", end, `The run was cut short while it was here, ${doing}.`);
  if (!found) {
    const summary = `${name} had not finished when the run was cut short. It was ${doing}.`;
    return {
      finding: compose({ kind: "unexplained", summary, hint: MORE_TIME_HINT, ...who }, [symptom]),
      certainty: "open",
    };
  }
  const words: MemoryUse[] = [];
  const story = await loopSentences(scene, found, stretch, words);
  const { site } = story[story.length - 1];
  const lock = found.isAdvancing ? undefined : spunOn(scene.slicer, found.last);
  const word = lock ?? (found.isAdvancing ? undefined : words[0]);
  const holder = lock && (await spinHolder(inquiry, lock));
  const caller = inOwnCode(trace, who.process, site);
  const entry = isSameLine(caller, site) ? undefined : say("then", caller, "The loop runs inside this call.");
  const outline = {
    summary: `${name} was still in the loop at ${lineOf(site)} when the run was cut short.`,
    severity: found.isWaiting ? ("note" as const) : ("error" as const),
    hint: found.isAdvancing ? MORE_TIME_HINT : `Check that something can end the loop. ${MORE_TIME_HINT}`,
  };
  const finding = compose({ kind: "endless-loop", ...outline, ...who, address: word?.virtual }, [
    entry,
    holder,
    ...story.map(
      (sentence): Sentence => (holder && sentence.role === "cause" ? { ...sentence, role: "access" } : sentence),
    ),
    symptom,
  ]);
  return { finding: { ...finding, access: site }, certainty: "likely", frames: word && !holder ? [word.physical] : [] };
}
