/** A panic over the number of locks that the CPU holds, as when a process sleeps or is preempted with one too many. */

import type { Executed } from "../../arch/dataflow.js";
import { type MemoryUse, overlaps } from "../../arch/dataflow.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { decidingBranch, enteredKernelAt, stepsBefore } from "../evidence/calls.js";
import { atCallerOf, isExchange, lockRoutineOf, nameOfLock, returnWithLock } from "../evidence/locks.js";
import { stateTestedBy } from "../evidence/values.js";
import { nameOf, siteAt } from "../sites.js";

/** The lock routine is known by having run this shortly before the panic. */
const RECENT_STEPS = 3000;
/** It counts the lock within this many steps before it takes it. */
const ROUTINE_STEPS = 600;
const MAX_SEARCHED_STEPS = 50_000_000;
const MAX_LOCKS = 16;

/** The latest exchange, if the routine that made it had just stored to `counter`. */
function countedExchange(slicer: Slicer, branch: Executed, counter: MemoryUse): Executed | undefined {
  for (const at of stepsBefore(slicer, branch, RECENT_STEPS)) {
    if (!isExchange(slicer.timeline.trace, at) || at.accesses[0]?.value !== 0n) continue;
    for (const earlier of stepsBefore(slicer, at, ROUTINE_STEPS)) {
      if (earlier.accesses.some((access) => access.write && overlaps(access, counter))) return at;
    }
    return undefined;
  }
  return undefined;
}

/** The locks that this exchange has taken since the process got its CPU, and that are still held, oldest first. */
async function locksHeld({ inquiry, failure }: Scene, exchange: Executed): Promise<[VirtualAddress, Step][]> {
  const { timeline, trace } = inquiry;
  const { instruction } = exchange;
  if (!instruction) return [];
  const switched = trace.get<{ step: Step }>(
    "SELECT step FROM switches WHERE step <= ? AND cpu = ? ORDER BY step DESC LIMIT 1",
    ...[failure.step, failure.cpu],
  );
  const taken = new Map<VirtualAddress, Step>();
  timeline.seek(Math.max(switched?.step ?? 0, failure.step - MAX_SEARCHED_STEPS));
  await timeline.scan(
    {
      breakpoints: [exchange.pc],
      accept({ cpu, step }) {
        const view = timeline.view(cpu);
        const word = trace.arch.dataflow.atomicAddress(view, instruction);
        if (view.readNumber(word) !== 0) return false;
        taken.delete(word);
        if (cpu === failure.cpu) taken.set(word, step);
        return false;
      },
    },
    { ...inquiry.searching("Looking for held locks"), limit: failure.step },
  );
  inquiry.checkCancelled();
  return [...taken].filter(([word]) => timeline.view(failure.cpu).readNumber(word));
}

export async function heldLock(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, slicer, failure, symptom, who } = scene;
  const { timeline, trace } = inquiry;
  const image = trace.symbols.kernel?.debug;
  const branch = failure.kind === "panic" ? await decidingBranch(slicer, failure) : undefined;
  if (!branch || !image) return undefined;
  const [counter] = await stateTestedBy(slicer, branch, enteredKernelAt(trace, failure.pid, branch.step));
  const exchange = counter?.value > 1 && counter.value <= MAX_LOCKS && countedExchange(slicer, branch, counter);
  const held = exchange ? await locksHeld(scene, exchange) : [];
  if (held.length === 0 || held.length !== Number(counter.value)) return undefined;

  const [[word, step]] = held;
  const site = siteAt(timeline, step);
  const routine = lockRoutineOf(image, site);
  const holder = atCallerOf(routine, site);
  const lock = nameOfLock(trace, word);
  const leak = await returnWithLock(inquiry, slicer.history.at(step), routine, failure.step);
  const story = [
    say("cause", holder, `${nameOf(holder)} took ${lock}.`),
    leak,
    say(
      "access",
      siteAt(timeline, branch.step),
      `This test found the CPU holding ${held.length} locks, that one among them.`,
    ),
    symptom,
  ];
  const outline = {
    summary: `The CPU still held ${lock} when it came to ${nameOf(symptom.site)}.`,
    hint: leak
      ? "Release the lock on every path out of the function."
      : "Release a spin lock before anything that can sleep or yield: whoever wants it next would spin for ever.",
    address: word,
  };
  return { finding: compose({ kind: "deadlock", ...outline, ...who }, story), certainty: "likely" };
}
