/** A panic over a reference count of 0, where a pointer to the object was duplicated and the count was not raised. */
import { type Executed, isOnStack, type Use } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import { resolveType } from "../../debuginfo/index.js";
import { copyChain, type Link } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { returnAddressOf, slicerOf } from "../evidence/calls.js";
import { nameOfAddress } from "../evidence/names.js";
import { pointerTo, stateTestedBy } from "../evidence/values.js";
import type { Sentence } from "../finding.js";
import { panicTest, type Touch } from "../ledger/condition.js";
import { STUDIED_STEPS } from "../ledger/habits.js";
import { depthOf, routineDepth, siteIn, stackAt } from "../ledger/stacks.js";
import { type Change, isCounting, lastChange, visitChanges, WORD_SIZE } from "../ledger/words.js";
import { nameOf, siteAt } from "../sites.js";
import { callAt } from "../why/calls.js";

const MAX_CHANGES = 20_000;
/** Each holder that let go costs a slice. */
const MAX_FALLS = 6;

/** The copies through which a step got its pointer to the word. */
async function pointerChain(slicer: Slicer, { step, virtual }: Pick<Touch, "step" | "virtual">): Promise<Link[]> {
  const pointer = pointerTo(slicer, slicer.history.at(step), virtual);
  return pointer ? copyChain(slicer, pointer) : [];
}

function isKept(at: Executed, use: Use | undefined): use is Use & { kind: "memory" } {
  return use?.kind === "memory" && !isOnStack(at, use.virtual);
}

/** A store that copied the pointer from one variable to another, in a system call that did not raise the count. */
function uncountedStore(inquiry: Inquiry, chain: readonly Link[], rises: readonly Change[]): Sentence | undefined {
  const { timeline, trace } = inquiry;
  for (const [index, { use, definition }] of chain.entries()) {
    const call = isKept(definition.at, use) && callAt(trace, definition.at);
    const load = chain.slice(index).find(({ definition: { at, sources } }) => isKept(at, sources[0]));
    const source = load?.definition.sources[0];
    if (!call || use.kind !== "memory" || source?.kind !== "memory" || source.physical === use.physical) continue;
    const end = call.return_step ?? trace.steps;
    if (rises.some(({ step }) => step > call.step && step < end)) continue;
    // A pointer that was moved needs no second reference.
    timeline.seek(end);
    if (timeline.view().physicalValue(source.physical, source.length) !== source.value) continue;
    const site = siteAt(timeline, definition.at.step);
    const [from, to] = [source, use].map(({ virtual }) => nameOfAddress(trace, virtual));
    return say(
      "cause",
      site,
      `${nameOf(site)} copied the pointer ${hex(use.value)} from ${from} to ${to}, and did not raise the count.`,
    );
  }
  return undefined;
}

/** The first of the functions that handed the pointer up as their result, if none of them raised the count. */
async function uncountedResult(
  inquiry: Inquiry,
  chain: readonly Link[],
  rises: readonly Change[],
): Promise<Sentence | undefined> {
  const { timeline, trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  let found: Sentence | undefined;
  let entered = 0;
  for (const { use, definition } of chain) {
    if (definition.at.step < entered) break;
    if (use.kind !== "register" || use.register !== trace.arch.registers.result) continue;
    const later = stackAt(timeline, use).frames;
    const { site, frames } = stackAt(timeline, definition.at);
    const frame = frames.find(({ inlined }) => !inlined);
    const type = frame?.image?.debug.functionAt(frame.lookupPc)?.type;
    if (!frame || depthOf(frame, later) >= 0 || type?.kind !== "function") continue;
    const call = await slicer.callThatMade(returnAddressOf(timeline, definition.at.cpu, frame));
    if (!call || resolveType(type.returns).kind !== "pointer") continue;
    if (rises.some(({ step }) => step > call.step && step < use.step)) break;
    found = say("cause", site, `${nameOf(site)} returned the pointer ${hex(use.value)}, and did not raise the count.`);
    entered = call.step;
  }
  return found;
}

export async function uncounted({ inquiry, slicer, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  const test = failure.kind === "panic" ? await inquiry.shared(panicTest) : undefined;
  const inputs = test ? await stateTestedBy(slicer, test.branch, test.own.at(-1)?.step ?? test.branch.step) : [];
  for (const word of inputs.filter(({ value, length }) => value === 0n && length === WORD_SIZE)) {
    const since = Math.max(word.step - STUDIED_STEPS, 0);
    const last = await lastChange(inquiry, word, [since, word.step], () => true);
    if (!test || last?.before !== 1 || !(await isCounting(inquiry, last))) continue;
    const first = await lastChange(inquiry, word, [0, last.step], ({ before }) => before === 0);
    const changes: Change[] = [];
    await visitChanges(
      inquiry,
      [word],
      [first?.step ?? since, word.step],
      (change) => changes.push(change) === MAX_CHANGES,
    );
    const rises = changes.filter(({ before, after }) => after > before);
    const falls = changes.filter(({ before, after }) => after < before).slice(-MAX_FALLS);
    const chains = [await pointerChain(slicer, word)];
    for (const fall of falls.reverse()) chains.push(await pointerChain(slicer, fall));
    const cause =
      chains.reduce<Sentence | undefined>(
        (found, chain) => found ?? uncountedStore(inquiry, chain, rises),
        undefined,
      ) ?? (await uncountedResult(inquiry, chains[0], rises));
    if (!cause || changes.length === MAX_CHANGES) continue;
    const stack = stackAt(timeline, last);
    const site = siteIn(stack, routineDepth(stack.frames) + 1);
    const count = nameOfAddress(trace, word.virtual).replace("the value", "the count");
    const outline = {
      summary: `An object was used after ${count} had fallen to 0.`,
      hint: "Each pointer that will be given up separately needs a reference of its own.",
      address: word.virtual,
    };
    const story = [
      cause,
      say("then", site, `${nameOf(site)} gave up the last reference, through ${nameOf(stack.site)}.`),
      say("access", test.stack.site, `This test found that ${count} was 0.`),
      symptom,
    ];
    return { finding: compose({ kind: "use-after-free", ...outline, ...who }, story), certainty: "whole" };
  }
  return undefined;
}
