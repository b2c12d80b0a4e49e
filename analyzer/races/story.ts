/** A race in words: both accesses, with the locks that each held. */
import { hex } from "../../base/numbers.js";
import { capitalised, compose, listed, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { nameOfProcess, programOf, variablePathIn } from "../evidence/names.js";
import type { Finding, Sentence, Severity, Site } from "../finding.js";
import { nameOfLock } from "../ledger/spin-holds.js";
import { isSameLine, nameOf, siteAt } from "../sites.js";
import type { Race, Touch } from "./conflicts.js";

const HINTS: Record<Race["gravity"], string> = {
  read: "This is harmless if the reader can do with a value that is out of date. If not, hold one lock around both.",
  stores: "Hold one lock around both, from the load to the store, or make the update atomic.",
  lost: "Hold one lock around both, from the load to the store, or make the update atomic.",
};

function variableOf({ timeline, trace }: Inquiry, { step, cpu, mode, virtual }: Touch): string {
  timeline.seek(step);
  const image = trace.symbols.imageFor(timeline.view(cpu), mode);
  return variablePathIn(image?.debug, virtual).join("") || `the value at ${hex(virtual)}`;
}

function whoMade({ trace }: Inquiry, { thread, step, cpu, locks = [] }: Touch): { who: string; how: string } {
  const where = trace.settings.cpus > 1 ? ` on CPU ${cpu}` : "";
  const names = locks.map((lock) => nameOfLock(trace, lock));
  return {
    who: capitalised(nameOfProcess(trace, thread.pid, step)) + where,
    how: names.length > 0 ? `, holding ${listed(names)}` : "",
  };
}

/** The side that lacks the lock; or else one that stores, and of two the later. */
function culpritOf({ first, second, load }: Race): Touch {
  const [firsts, seconds] = [first, second].map(({ locks }) => locks?.length ?? 0);
  if (firsts !== seconds) return firsts < seconds ? first : second;
  if (load && load.step !== second.step && (load.locks?.length ?? 0) < seconds) return load;
  return second.past ? second : first;
}

function summaryOf({ gravity, first }: Race, name: string, [a, b]: Site[]): string {
  const both = nameOf(a) === nameOf(b) ? `Two threads in ${nameOf(a)}` : `${nameOf(a)} and ${nameOf(b)}`;
  if (gravity === "lost") return `${both} changed ${name} at once, with no common lock, and one store was lost.`;
  if (gravity === "stores") return `${both} change ${name} with no common lock and in no fixed order.`;
  const [writer, reader] = (first.past ? [a, b] : [b, a]).map(nameOf);
  return `${reader} reads ${name} while ${writer} may change it: they hold no common lock.`;
}

export function tellRace(inquiry: Inquiry, race: Race, severity: Severity): Finding {
  const { timeline, trace } = inquiry;
  const { gravity, first, second, load, count } = race;
  const name = variableOf(inquiry, second);
  const culprit = culpritOf(race);
  const sentence = (touch: Touch, deed: string, rest = ""): Sentence => {
    const { who, how } = whoMade(inquiry, touch);
    const role = touch === culprit ? "cause" : touch === load ? "then" : "access";
    return say(role, siteAt(timeline, touch.step, touch.cpu), `${who} ${deed}${how}.${rest}`);
  };
  const deedOf = ({ past }: Touch): string => `${past ? "stored to" : "read"} ${name}`;
  const isSplit = load?.pc === second.pc;
  const overwrote = isSplit
    ? " The instruction had read it before that store, as it may without a lock prefix."
    : " It had not seen the other store.";
  const story = [sentence(first, deedOf(first)), sentence(second, deedOf(second), gravity === "lost" ? overwrote : "")];
  const sites = story.map(({ site }) => site);
  const loaded = load && !isSplit ? sentence(load, deedOf(load)) : undefined;
  if (loaded && (gravity === "lost" || load === culprit || !isSameLine(loaded.site, sites[1]))) story.push(loaded);
  const { pid } = culprit.thread;
  const outline = { summary: summaryOf(race, name, sites), hint: HINTS[gravity], address: second.virtual, count };
  return compose({ kind: "race", severity, ...outline, pid, process: programOf(trace, pid, culprit.step) }, story);
}
