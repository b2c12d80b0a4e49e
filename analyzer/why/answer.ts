/** Why a passage was printed, a call gave its result, or a process ended with its status. */
import type { Executed, Use } from "../../arch/dataflow.js";
import type { PhysicalAddress } from "../../emulator/core/types.js";
import { copyChain } from "../../replay/dataflow/origin.js";
import type { SyscallRow } from "../../replay/rows.js";
import { ownSite } from "../blame/index.js";
import { listed, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { nameOfCall } from "../evidence/names.js";
import { partingOf } from "../evidence/parting.js";
import { number } from "../evidence/values.js";
import type { Sentence } from "../finding.js";
import { siteAt } from "../sites.js";
import { callAt, callsBetween, hasFailed, isUntried } from "./calls.js";
import { culpritIn, culpritOf, culpritOfComplaint, isOwn, resultTrail, strayResume } from "./culprit.js";
import { placeOnDisk } from "./disk-bytes.js";
import { guardsOf } from "./guards.js";
import { type Passage, startOf } from "./lines.js";
import { narrate, sentenceOf } from "./narration.js";
import { argumentsOf, type PrintingCall } from "./printing-call.js";
import { type Link, Tracker, type Trail } from "./trail.js";

export interface Answer {
  /** In no order. It has a symptom, and a cause if the evidence gives one. */
  story: Sentence[];
  /** The memory that the value passed through. */
  places: PhysicalAddress[];
  /** Whether the kernel complained of a missing handler, or of a value that a caller brought and no program had a say in. */
  isUnprovoked?: boolean;
}

/** Where a call that failed parted from the nearest one of its kind that did not. */
function comparison(inquiry: Inquiry, call: SyscallRow): Sentence | undefined {
  const { trace, timeline } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const like = trace.get<SyscallRow>(
    "SELECT * FROM syscalls WHERE number = ? AND result >= 0 AND return_step IS NOT NULL ORDER BY pid IS NOT ?, abs(step - ?) LIMIT 1",
    ...[call.number, call.pid, call.step],
  );
  if (!like) return undefined;
  const [ours, theirs] = [call, like].map((row) => ({ ...row, cpu: slicer.history.ahead(row.step).cpu }));
  const branch = partingOf(slicer, ours, theirs);
  const text = `This test sent the call another way than the ${nameOfCall(like)} at step ${like.step}, which returned ${like.result}.`;
  // Shared routines part over every difference in their arguments, such as the length of a name.
  return branch && isOwn(inquiry, { at: branch }) ? say("branch", siteAt(timeline, branch.step), text) : undefined;
}

/** Whether a cause lies in a table, and so in none of the functions that were running. */
function isTable({ site }: Sentence): boolean {
  return site.backtrace.every((place) => place.function !== site.function);
}

function answer(inquiry: Inquiry, trail: Trail, cause: Sentence | undefined, symptom: Sentence): Answer {
  const entry = trail.find((link) => "call" in link);
  const parting = entry && hasFailed(entry.call) ? comparison(inquiry, entry.call) : undefined;
  const told = [cause, parting].filter((sentence) => sentence !== undefined);
  // What lies behind an empty or a wrong slot is another call's business.
  const relevant =
    cause && isTable(cause)
      ? trail.filter(({ at, kind }) => kind === "result" || (at === trail[0].at && at.mode === "user"))
      : trail;
  return {
    story: [...told, ...narrate(inquiry, relevant, told), symptom],
    places: trail.flatMap(({ use }) => (use.kind === "memory" ? use.physical : [])),
  };
}

/** The more telling of two trails: that of the condition under which `chosen` was picked, and that of some values. */
async function trailBehind(
  inquiry: Inquiry,
  call: Executed,
  chosen: Use | undefined,
  values: readonly Use[],
): Promise<Trail> {
  const slicer = inquiry.shared(slicerOf);
  const tracker = new Tracker(inquiry);
  // An optimiser merges two calls that differ in a constant, and then the branch guards only the constant.
  const chain = chosen ? (await copyChain(slicer, chosen)).map(({ definition }) => definition) : [];
  const choice = chain.find((definition) => definition.choice);
  const origin = chain.at(-1)?.how === "constant" && chain.at(-1)?.at.mode === call.mode ? chain.at(-1)?.at : undefined;
  const image = origin && slicer.timeline.trace.symbols.imageFor(slicer.timeline.view(call.cpu), call.mode);
  const isNearby = origin && image?.debug.functionAt(origin.pc) === image?.debug.functionAt(call.pc);
  const guards = choice ? [choice.at] : await guardsOf(slicer, origin && isNearby ? origin : call);
  let guarded = await tracker.ofGuards(guards);
  if (call.mode === "kernel" && guarded.length > 0) return guarded;
  const printed = await new Tracker(inquiry).best(values);
  if (tracker.interestOf(printed) > tracker.interestOf(guarded.slice(1))) guarded = printed;
  return guarded;
}

/** A later call that filled the same buffer, but stopped short of the byte. */
function staleness(inquiry: Inquiry, filling: SyscallRow, byte: Use, printing: Executed): Sentence | undefined {
  const later = callsBetween(inquiry.trace, filling.pid, filling.step, printing.step).find(
    ({ number }) => number === filling.number,
  );
  if (!later || byte.kind !== "memory") return undefined;
  const site = ownSite(inquiry, { ...inquiry.shared(slicerOf).history.at(later.step), mode: "user" });
  return say("then", site, `A later ${nameOfCall(later)} returned ${later.result}, and left that byte as it was.`);
}

/** Where a call made a byte that it handed out, if that came from no program and no device, as in a file of statistics. */
function madeByKernel(inquiry: Inquiry, trail: Trail, filling: SyscallRow): Link | undefined {
  const inKernel = trail.slice(trail.findIndex(({ at }) => at.mode === "kernel"));
  const made = inKernel.find(({ kind }) => kind !== "copy" && kind !== "load");
  if (!made || inKernel.some(({ at, kind }) => at.mode === "user" || kind === "outside")) return undefined;
  return callAt(inquiry.trace, made.at)?.step === filling.step ? made : undefined;
}

async function whyData(inquiry: Inquiry, { call }: PrintingCall, byte: Use, symptom: Sentence): Promise<Answer> {
  const trail = await new Tracker(inquiry).follow(byte, "values");
  const entry = trail.find(({ at }) => at.mode === "kernel");
  const filling = entry && call.mode === "user" ? callAt(inquiry.trace, entry.at) : undefined;
  if (!filling)
    return answer(
      inquiry,
      trail,
      trail.length > 0 ? sentenceOf(inquiry, "cause", trail[trail.length - 1]) : undefined,
      symptom,
    );
  const made = madeByKernel(inquiry, trail, filling);
  if (made) return answer(inquiry, trail, sentenceOf(inquiry, "cause", made), symptom);
  const site = ownSite(inquiry, { ...inquiry.shared(slicerOf).history.at(filling.step), mode: "user" });
  const cause = say(
    "cause",
    site,
    `This ${nameOfCall(filling)} brought the text's first byte, ${number(byte)}, into the program.`,
  );
  const stale = staleness(inquiry, filling, byte, call);
  const { story, places } = answer(inquiry, trail, cause, symptom);
  return { story: stale ? [...story, stale] : story, places };
}

export async function whyPrinted(
  inquiry: Inquiry,
  passage: Passage,
  printing: PrintingCall | undefined,
): Promise<Answer> {
  if (!printing)
    return {
      story: [say("symptom", siteAt(inquiry.timeline, startOf(passage)), "This printed the line.")],
      places: [],
    };
  const { call, text, values, byte } = printing;
  const shown = values.length > 0 ? `, with ${listed(values.map(number))}` : "";
  const site = call.mode === "user" ? ownSite(inquiry, call) : siteAt(inquiry.timeline, call.step);
  const symptom = say("symptom", site, `This printed the line${shown}.`);
  if (byte) return whyData(inquiry, printing, byte, symptom);
  const stray = call.mode === "user" ? await strayResume(inquiry, call) : undefined;
  if (stray) return { story: [stray, symptom], places: [] };
  const trail = await trailBehind(inquiry, call, text, values);
  const cause = await (call.mode === "user" ? culpritOf : culpritOfComplaint)(inquiry, trail, call);
  const isUnprovoked =
    call.mode === "kernel" &&
    cause !== undefined &&
    (isTable(cause) ||
      (site.backtrace.slice(1).some((place) => place.function === cause.site.function) &&
        trail.every(({ at }) => at.mode === "kernel")));
  return { ...answer(inquiry, trail, cause, symptom), isUnprovoked };
}

export async function whyReturned(inquiry: Inquiry, call: SyscallRow): Promise<Answer> {
  const trail = await resultTrail(inquiry, call);
  const symptom = sentenceOf(inquiry, "symptom", trail[0]);
  const { story, places } = answer(inquiry, trail, await culpritIn(inquiry, call, trail, true), symptom);
  return { story: story.filter((sentence) => sentence === symptom || sentence.text !== symptom.text), places };
}

/** `call` is the program's call of the stub that ended it. Undefined if it would have ended so in any case. */
export async function whyExited(inquiry: Inquiry, call: Executed): Promise<Answer | undefined> {
  const [status] = argumentsOf(inquiry.shared(slicerOf), call);
  const trail = status ? await trailBehind(inquiry, call, status, [status]) : [];
  if (trail.every(({ kind }) => kind === "copy" || kind === "constant")) return undefined;
  const symptom = say("symptom", ownSite(inquiry, call), `The program exited here, with the status ${number(status)}.`);
  return answer(inquiry, trail, await culpritOf(inquiry, trail, call), symptom);
}

/** The failed or untried call from which a program has a value: what it gave, if anything, and the line that answers for that. */
export async function callBehind(
  inquiry: Inquiry,
  use: Use,
  from: Executed,
): Promise<{ call: SyscallRow; value: bigint | undefined; cause: Sentence } | undefined> {
  const trail = await new Tracker(inquiry).follow(use);
  const entry = trail.find((link) => "call" in link || link.at.mode === "kernel" || link.kind === "guard");
  const call = entry && ("call" in entry ? entry.call : callAt(inquiry.trace, entry.at));
  if (!entry || !call || entry.kind === "guard" || !(hasFailed(call) || isUntried(inquiry.trace, call)))
    return undefined;
  const cause = await culpritOf(inquiry, trail, from);
  return cause && { call, value: entry.kind === "unwritten" ? undefined : entry.use.value, cause };
}

/** The file and offset that the value which a branch tested was read from, if a device wrote one of its `inputs`. */
export async function fileBehind(
  inquiry: Inquiry,
  branch: Executed,
  inputs: readonly Use[],
): Promise<Sentence | undefined> {
  const slicer = inquiry.shared(slicerOf);
  const writers = [];
  for (const input of inputs) writers.push(await slicer.definitionOf(input));
  if (writers.every((writer) => writer?.how !== "outside")) return undefined;
  const [, ...trail] = await new Tracker(inquiry).ofGuards([branch], "values");
  const end = trail.at(-1);
  if (end?.kind !== "outside" || end.use.kind !== "memory" || trail.some(({ kind }) => kind === "guard"))
    return undefined;
  return placeOnDisk(inquiry.timeline, end.use) ? sentenceOf(inquiry, "then", end) : undefined;
}
