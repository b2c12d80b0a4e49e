/** A process that is ready to run, and that the scheduler keeps passing over. */
import type { Executed } from "../../arch/dataflow.js";
import { SECOND } from "../../emulator/core/types.js";
import { isBranch } from "../../replay/dataflow/slicer.js";
import type { TrapRow } from "../../replay/rows.js";
import { ownSite } from "../blame/index.js";
import { capitalised, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { finalLoops } from "../evidence/final-loops.js";
import { nameOfAddress } from "../evidence/names.js";
import { number } from "../evidence/values.js";
import { pidOn } from "../failures.js";
import type { Sentence, Site } from "../finding.js";
import { inCaller, nameOf, siteAt } from "../sites.js";
import { actorAt, nameOfMember } from "./actors.js";
import type { Root } from "./root.js";
import { fieldOf, finalStore, isInProcessTable, isInRecord, type Member, rosterOf } from "./roster.js";
import { loadsOf, stepsFrom, type Test, testsOf } from "./tests.js";

/** Enough for an unoptimised scheduler to go through its table a few times. */
const ROUND_STEPS = 8000;
/** While others run, a process may only be waiting for its turn. It is given this long, and a time slice for each process. */
const PATIENCE = 0.3 * SECOND;
const TIME_SLICE = 0.02 * SECOND;
const TRIED_INTERRUPTS = 12;
const CLAIM_STEPS = 200;
const MIN_ROUND_STEPS = 20;

/** The steps of one late choice of a process: an idle CPU's after an interrupt, or a busy one's after a preemption. */
function lastRound(inquiry: Inquiry): Executed[] | undefined {
  const { trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const { members } = inquiry.shared(rosterOf);
  const deaf = inquiry.shared(finalLoops);
  if (deaf.length > 0) {
    const idle = deaf.find(({ cpu, awaited }) => !awaited?.value && pidOn(trace, cpu, trace.steps) === null);
    return idle && stepsFrom(slicer, { cpu: idle.cpu, step: idle.sample[0].step - ROUND_STEPS }, ROUND_STEPS);
  }
  const states = members.map((member) => fieldOf(inquiry, member, "state"));
  const interrupts = trace.all<TrapRow>(
    `SELECT * FROM traps WHERE source = 'external' AND ${trace.arch.traps.isKernelsSql} AND return_step IS NOT NULL ORDER BY step DESC LIMIT ${TRIED_INTERRUPTS} OFFSET 1`,
  );
  for (const { step, cpu, pid, return_step } of interrupts) {
    const steps = stepsFrom(slicer, { cpu, step: (pid === null ? (return_step ?? step) : step) + 1 }, ROUND_STEPS);
    const yielded = ({ accesses }: Executed): boolean =>
      accesses.some(({ write, physical }) => write && physical === states[members.findIndex((one) => one.pid === pid)]);
    const start = pid === null ? 0 : steps.findIndex(yielded);
    if (start >= 0 && steps.length - start >= MIN_ROUND_STEPS) return steps.slice(start);
  }
  return undefined;
}

/** Of the tests that a search made of a record, the one that turned it down: what it asked last, beyond the state. */
function decidingTest(inquiry: Inquiry, steps: readonly Executed[], member: Member): Test | undefined {
  const tests = testsOf(inquiry.shared(slicerOf), steps, (address) => isInRecord(inquiry, member, address));
  const state = fieldOf(inquiry, member, "state");
  return tests.findLast(({ load }) => load.physical !== state) ?? tests.at(-1);
}

/** The outermost branch that went the same way in every round, and so keeps some code from running. */
export function steadyBranch(steps: readonly Executed[]): Executed | undefined {
  const branches = steps.filter(isBranch);
  const ways = new Set(branches.map(({ pc, taken }) => `${pc} ${taken}`));
  return branches
    .filter(({ pc, taken }) => !ways.has(`${pc} ${!taken}`))
    .sort((a, b) => b.stackPointer - a.stackPointer || b.step - a.step)[0];
}

/**
 * Where a process was made, if it has zero in a field that nobody has set since. Zero may be a fair default, so this takes
 * a parent that was given something else, or a first process that never ran.
 */
async function madeWithout(inquiry: Inquiry, member: Member, { load }: Test): Promise<Site | undefined> {
  const { timeline } = inquiry;
  if (load.value !== 0n) return undefined;
  const parent = inquiry.shared(rosterOf).members.find(({ pid }) => pid === member.parent);
  timeline.seek(load.step);
  const isOdd = parent
    ? timeline.view().readNumber(parent.record + load.virtual - member.record, load.length)
    : member.lastRan === undefined;
  const created = isOdd ? await finalStore(inquiry, fieldOf(inquiry, member, "pid")) : undefined;
  if (!created) return undefined;
  const set = await finalStore(inquiry, load.physical);
  // A record's fields may be set in any order, within the call that claims it.
  if (set && set.step > created.step - CLAIM_STEPS) return undefined;
  return inCaller(siteAt(timeline, created.step), parent ? 1 : 0);
}

/** Whether an instruction had made some process ready before. All that are not still waiting have then run. */
async function hasWorkedBefore(inquiry: Inquiry, readied: Executed): Promise<boolean> {
  const { timeline, trace } = inquiry;
  const lastChoice = trace.get<{ step: number }>(
    "SELECT step FROM switches WHERE step < ? AND pid IS NOT NULL ORDER BY step DESC LIMIT 1",
    readied.step,
  );
  if (!lastChoice) return false;
  timeline.seek(lastChoice.step);
  const stop = await timeline.runBackward({ breakpoints: [readied.pc] }, inquiry.searching("Looking for a like case"));
  inquiry.checkCancelled();
  return stop.kind === "hit";
}

export async function starvation(inquiry: Inquiry, member: Member, isHang: boolean): Promise<Root | undefined> {
  const { timeline, trace } = inquiry;
  const readied = await finalStore(inquiry, fieldOf(inquiry, member, "state"));
  // No CPU idles while a process is ready, so steps measure the time.
  const patience = PATIENCE + TIME_SLICE * inquiry.shared(rosterOf).members.length;
  if (!readied || (!isHang && trace.steps - readied.step < patience)) return undefined;
  const round = lastRound(inquiry)?.filter(({ step }) => step > readied.step);
  if (!round?.length) return undefined;

  const name = nameOfMember(inquiry, member);
  const site = siteAt(timeline, readied.step);
  const madeReady = (role: Sentence["role"], more = ""): Sentence =>
    say(role, site, `${actorAt(inquiry, site, readied)} made ${name} ${member.state}${more}.`);
  const root = (hint: string, ...story: Sentence[]): Root => {
    const summary = `${capitalised(name)} is ready to run, but the scheduler keeps passing over it.`;
    return { kind: "starvation", summary, hint, pid: member.pid, certainty: "likely", story };
  };
  const test = decidingTest(inquiry, round, member);
  if (test) {
    const field = nameOfAddress(trace, test.load.virtual);
    const text = `This test read ${field}, which was ${number(test.load)}, and the process was not run.`;
    const tested = (role: Sentence["role"]): Sentence => say(role, siteAt(timeline, test.at.step), text);
    const made = isHang ? await madeWithout(inquiry, member, test) : undefined;
    if (made)
      return root(
        "Give a new process every field that the scheduler goes by.",
        say("cause", made, `${nameOf(made)} made ${name} here, and nothing set ${field} for it.`),
        tested("access"),
      );
    return root(
      "Check that the choice starts afresh in each round, counts only runnable processes, and can fall on every one of them.",
      madeReady("then"),
      tested("cause"),
    );
  }
  const branch = steadyBranch(round) ?? round.findLast(isBranch) ?? round[round.length - 1];
  const unseen = (role: Sentence["role"]): Sentence =>
    say(role, ownSite(inquiry, branch), "The scheduler came this way, and tested nothing in that process's record.");
  const records = round.flatMap(loadsOf).filter(({ virtual }) => isInProcessTable(inquiry, virtual));
  const isSearch = new Set(records.map(({ virtual }) => virtual)).size > inquiry.shared(rosterOf).members.length * 4;
  const hasChosen = trace.get("SELECT 1 FROM switches WHERE pid IS NOT NULL") !== undefined;
  const hint =
    "Whatever makes a process runnable has to put it where the scheduler looks, and it has to stay there until it runs.";
  return hasChosen && !isSearch && !(await hasWorkedBefore(inquiry, readied))
    ? root(hint, madeReady("cause", ", and it has not run since"), unseen("access"))
    : root(hint, madeReady("then"), unseen("cause"));
}
