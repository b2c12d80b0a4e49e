/** The lost updates of the words that a failure depends on. Watches find them at full speed, and a short survey confirms each. */
import { setImmediate } from "node:timers/promises";
import type { MemoryAccess } from "../../emulator/core/memory/watches.js";
import type { PhysicalAddress, Step } from "../../emulator/core/types.js";
import type { Inquiry } from "../detector.js";
import type { Race } from "./conflicts.js";
import { isOwnStack, startOfWork, survey } from "./survey.js";
import { type Thread, Threads } from "./threads.js";

const SLICE_STEPS = 1_000_000;
/** How far back from the failure the watches begin, and what they may cost, in the unit of `Timeline.work`. */
const MAX_STEPS = 500_000_000;
const MAX_WORK = 600_000_000;
/** What all confirming may cost: a time slice of another process can lie between a load and its store. */
const MAX_SURVEYED_STEPS = 12_000_000;
/** A survey needs to see a CPU with interrupts on before it knows its locks. Outside a system call, this is the run-up. */
const RUN_UP_STEPS = 50_000;

interface Moment {
  thread: Thread;
  step: Step;
  pc: number;
}

/** One thread's load and store, with another's store between them. */
type Interleaving = [load: Moment, between: Moment, store: Moment];

/** Whether two threads can have met at all: on one CPU, an interrupt has to take it from one to another. */
function mayInterleave({ trace }: Inquiry, [from, to]: [Step, Step]): boolean {
  const sql = `SELECT 1 FROM switches s WHERE step BETWEEN ? AND ? AND pid IS NOT NULL AND (
    SELECT source = 'external' AND pid != s.pid FROM traps WHERE step < s.step ORDER BY step DESC LIMIT 1) LIMIT 1`;
  return trace.settings.cpus > 1 || trace.get(sql, from, to) !== undefined;
}

/** The first at each three instructions. Between two of them, the caller may move the timeline. */
async function* interleavings(
  inquiry: Inquiry,
  words: readonly PhysicalAddress[],
  [from, to]: [Step, Step],
): AsyncGenerator<Interleaving | { gaveUpAt: Step }> {
  const { timeline, trace } = inquiry;
  const threads = new Threads(trace);
  const seen = new Set<string>();
  const found: Interleaving[] = [];
  const watches = words.map((address) => {
    const loads = new Map<Thread, Moment>();
    let last: Moment | undefined;
    const hit = ({ virtual, write }: MemoryAccess): void => {
      const view = timeline.view();
      if (isOwnStack(view.stackPointer, virtual)) return;
      const now = { thread: threads.on(view), step: timeline.step, pc: timeline.instructionAddress };
      const load = loads.get(now.thread);
      if (!write) {
        if (view.takesInterrupts || trace.settings.cpus > 1)
          loads.set(now.thread, { ...now, step: timeline.earlyLoad?.step ?? now.step });
        return;
      }
      const key = `${load?.pc} ${last?.pc} ${now.pc}`;
      const isInterleaved = load && last && last.thread !== now.thread && last.step >= load.step && !seen.has(key);
      if (isInterleaved && callStart(inquiry, now) <= load.step) {
        seen.add(key);
        found.push([load, last as Moment, now]);
      }
      loads.delete(now.thread);
      last = now;
    };
    return { space: "physical", address, length: 1, on: "access", hit } as const;
  });
  for (let step = from, work = 0; step < to; ) {
    if (work > MAX_WORK) return yield { gaveUpAt: step };
    timeline.seek(step);
    const before = timeline.work;
    step = Math.min(to, step + SLICE_STEPS);
    timeline.probe(step, { watches });
    work += timeline.work - before;
    yield* found.splice(0);
    inquiry.searching("looking for lost updates").onProgress?.((step - from) / (to - from));
    await setImmediate();
    inquiry.checkCancelled();
  }
}

/** The step of the system call that a thread is in, or 0. */
function callStart({ trace }: Inquiry, { thread, step }: Moment): Step {
  return (thread.pid === null ? undefined : trace.syscallAt(thread.pid, step)?.step) ?? 0;
}

/** The first lost update of one of the words, before a step; or else, if the search left something out, why. */
export async function lostUpdate(
  inquiry: Inquiry,
  words: readonly PhysicalAddress[],
  before: Step,
): Promise<{ race?: Race; gap?: string }> {
  const start = startOfWork(inquiry);
  const from = Math.max(start, before - MAX_STEPS);
  if (words.length === 0 || !mayInterleave(inquiry, [from, before])) return {};
  let gap = from > start ? `lost updates were not looked for before step ${from}` : undefined;
  let room = MAX_SURVEYED_STEPS;
  for await (const moments of interleavings(inquiry, words, [from, before])) {
    if ("gaveUpAt" in moments) return { gap: `lost updates were not looked for after step ${moments.gaveUpAt}` };
    const [load, between, store] = moments;
    const runUp = (moment: Moment): Step => callStart(inquiry, moment) || moment.step - RUN_UP_STEPS;
    const { races, cost, unseen } = await survey(
      inquiry,
      [Math.min(runUp(load), runUp(between)), store.step + 1],
      room,
    );
    const race = races.find(({ gravity, physical }) => gravity === "lost" && words.includes(physical));
    if (race) return { race };
    room -= cost;
    if (unseen > 0) gap ??= `lost updates were not looked for after step ${load.step}`;
    if (room <= 0) break;
  }
  return { gap };
}
