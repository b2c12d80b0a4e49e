/** A process's last sleep: where it began, and what had been tested. */
import type { Executed, MemoryUse } from "../../arch/dataflow.js";
import { backtrace } from "../../replay/backtrace.js";
import { inputsOf } from "../../replay/dataflow/inputs.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { capitalised, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { enteredKernelAt, lastStore, returnAddressOf, slicerOf, stepsBefore } from "../evidence/calls.js";
import { pidOn } from "../failures.js";
import type { Sentence, Site } from "../finding.js";
import { inCaller, siteAt } from "../sites.js";
import { nameOfMember } from "./actors.js";
import { fieldOf, finalStore, isChannel, isInProcessTable, isInRecord, type Member } from "./roster.js";
import { loadsOf } from "./tests.js";

/** How many of the tests before a sleep may belong to its condition. */
const MAX_TESTS = 4;
const MAX_SEARCH_STEPS = 4000;
const MIN_ROUNDS = 8;

export interface Sleep {
  member: Member;
  /** The store that changed its state. */
  asleep: Executed;
  /** The call of the routine that did so. */
  site: Site;
  /** What its caller had tested, the last test first. */
  inputs: MemoryUse[];
  /** The steps of a search of the process table that came before. */
  search: Executed[];
}

/** The last search of the process table in an activation, or in what it called. */
async function searchBefore(inquiry: Inquiry, slicer: Slicer, call: Executed): Promise<Executed[]> {
  const steps: Executed[] = [];
  const rounds = new Map<number, number>();
  let [depth, isSearch] = [0, false];
  for (const at of stepsBefore(slicer, call, MAX_SEARCH_STEPS)) {
    if (at.flow === "return") depth++;
    if (at.flow === "call") depth--;
    // Another stack means an earlier sleep, and the scheduler's search is not the sleeper's.
    if (depth < 0 || at.trap || Math.abs(at.stackPointer - call.stackPointer) > MAX_SEARCH_STEPS / 4) break;
    if (at.flow === "trap-return" || at.pc === call.pc) break;
    steps.push(at);
    if (!loadsOf(at).some(({ virtual }) => isInProcessTable(inquiry, virtual))) continue;
    rounds.set(at.pc, (rounds.get(at.pc) ?? 0) + 1);
    isSearch ||= rounds.get(at.pc) === MIN_ROUNDS;
  }
  // A wake-up goes through the table too, and is known by the channels that it reads.
  const wakeUp = steps.findIndex((at) => loadsOf(at).some(({ virtual }) => isChannel(inquiry, virtual)));
  if (wakeUp < 0) return isSearch ? steps.reverse() : [];
  const after = steps.slice(
    0,
    Math.max(
      steps.slice(0, wakeUp).findLastIndex(({ flow }) => flow === "return"),
      0,
    ),
  );
  const records = after.flatMap(loadsOf).filter(({ virtual }) => isInProcessTable(inquiry, virtual));
  return records.length >= MIN_ROUNDS ? after.reverse() : [];
}

/** Undefined if the process did not put itself to sleep. */
export async function sleepOf(inquiry: Inquiry, member: Member): Promise<Sleep | undefined> {
  const { timeline, trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const state = fieldOf(inquiry, member, "state") ?? fieldOf(inquiry, member, "channel");
  if (member.lastRan === undefined || state === undefined) return undefined;
  timeline.seek(timeline.end);
  const final = timeline.view().physicalWord(state);
  timeline.seek(member.lastRan);
  const asleep =
    timeline.view().physicalWord(state) === final
      ? (await lastStore(slicer, state))?.at
      : await finalStore(inquiry, state);
  if (!asleep || pidOn(trace, asleep.cpu, asleep.step) !== member.pid) return undefined;
  timeline.seek(asleep.step);
  const [routine] = backtrace(timeline, undefined, 1);
  const call = routine.inlined ? asleep : await slicer.callThatMade(returnAddressOf(timeline, asleep.cpu, routine));
  if (!call) return undefined;
  const tests: Executed[] = [];
  for await (const branch of slicer.branchesBefore(call)) if (tests.push(branch) === MAX_TESTS) break;
  // Its own record says whether it has been killed, and its place on a CPU is bound to change.
  const isShared = ({ virtual, physical }: MemoryUse): boolean =>
    !isInRecord(inquiry, member, virtual) &&
    physical !== trace.kernel.currentProcessSlot(call.cpu) &&
    timeline.view().isRam(physical);
  const since = enteredKernelAt(trace, member.pid, call.step);
  const inputs: MemoryUse[] = [];
  for await (const input of inputsOf(slicer, tests.flatMap(slicer.dataflow.conditionOf), { since }))
    if (isShared(input)) inputs.push(input);
  const search = await searchBefore(inquiry, slicer, call);
  return { member, asleep, site: inCaller(siteAt(timeline, call.step), routine.inlined ? 1 : 0), inputs, search };
}

export function wentToSleep(inquiry: Inquiry, role: Sentence["role"], { member, site }: Sleep, why = ""): Sentence {
  return say(
    role,
    site,
    `${capitalised(nameOfMember(inquiry, member))} went to sleep here${why}, and has not run since.`,
  );
}
