/** A panic in code that closes a pair, or needs one open, and finds that its caller holds none. */

import { type Definition, isOnStack, type Use } from "../../arch/dataflow.js";
import { resolveType, type Type } from "../../debuginfo/index.js";
import type { Frame } from "../../replay/backtrace.js";

import { callersOf } from "../blame/routines.js";
import { compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { enteredKernelAt, returnAddressOf, slicerOf } from "../evidence/calls.js";
import { nameOfAddress } from "../evidence/names.js";
import type { Sentence } from "../finding.js";
import { type Condition, panicTest, type Touch } from "../ledger/condition.js";
import { courseOf, isExchange, locksHeld, MAX_COURSE_STEPS } from "../ledger/course.js";
import { habitsOf, STUDIED_STEPS } from "../ledger/habits.js";
import { expectsHold, lockCode, outsideLockCode, usersOf } from "../ledger/routines.js";
import { nameOfLock } from "../ledger/spin-holds.js";
import { depthOf, pathOf, routineDepth, type Stack, siteIn, stackAt } from "../ledger/stacks.js";
import { isCounting, lastChange, valueOfWord, WORD_SIZE, type Word } from "../ledger/words.js";
import { nameOf } from "../sites.js";

const MAX_CANDIDATES = 4;
const MAX_FLAGS = 0xff;
/** Each call on the way saves and restores the pointer. */
const MAX_HOPS = 200;

/** A call that has done without the pair this often is not meant to have it. */
const USUAL = 8;

interface Missing {
  word: Touch;
  isSpinLock: boolean;
  /** The routines that open it. */
  openers: Iterable<string | undefined>;
}

/** Of the words that the condition only read, the one that stands for a pair which the caller does not hold. */
async function missingPair(inquiry: Inquiry, { own, branch }: Condition): Promise<Missing | undefined> {
  const { routines, files } = inquiry.shared(lockCode);
  const placeOf = ({ pc }: Touch) => inquiry.trace.symbols.kernel?.debug.framesAt(pc)[0];
  const writes = own.filter(({ write }) => write);
  const reads = own.filter(
    ({ physical, length }) => length >= WORD_SIZE && !writes.some((w) => w.physical === physical),
  );
  const words = [...new Map(reads.map((touch) => [touch.physical, touch])).values()];
  const spin = { isSpinLock: true, openers: routines };
  for (const word of words.filter(({ value }) => value === 0 || value === -1).slice(0, MAX_CANDIDATES)) {
    const reader = placeOf(word);
    if (files.has(reader?.file)) {
      if (word.value !== 0) continue;
      // What keeps the count of nested locks reads other words too. What checks a lock writes nothing.
      const isCheck = !writes.some((write) => placeOf(write)?.function === reader?.function);
      const isForLocks = callersOf(inquiry, reader?.function).some((name) => routines.has(name));
      if (isCheck && (isForLocks || word.step === own[0].step)) return { word, ...spin };
      continue;
    }
    const habits = await habitsOf(inquiry, word, branch.step);
    if (habits.isBracket) return { word, isSpinLock: false, openers: habits.openers };
  }
  for (const word of words.filter((touch) => touch.value === 1 && files.has(placeOf(touch)?.file))) {
    const open = await lastChange(inquiry, word, [0, word.step], ({ before }) => before === 0);
    if (open && open.cpu !== branch.cpu && isExchange(inquiry, open)) return { word, ...spin };
  }
  // A lock may also be one flag among others, which is then the last thing to have changed there.
  for (const flags of words.filter(({ value }) => value > 0 && value <= MAX_FLAGS).slice(0, MAX_CANDIDATES)) {
    const last = await lastChange(inquiry, flags, [Math.max(flags.step - STUDIED_STEPS, 0), flags.step], () => true);
    const mask = last ? last.before - last.after : 0;
    if (mask <= 0 || (mask & (mask - 1)) !== 0 || (flags.value & mask) !== 0) continue;
    const word = { ...flags, mask };
    const habits = await habitsOf(inquiry, word, branch.step);
    if (habits.isBracket && !(await habitsOf(inquiry, flags, branch.step)).isCount)
      return { word, isSpinLock: false, openers: habits.openers };
  }
  return undefined;
}

/** Whether the pointer through which the word was read came into a frame as an argument. */
async function wasGiven(inquiry: Inquiry, { branch }: Condition, frame: Frame, word: Touch): Promise<boolean> {
  const slicer = inquiry.shared(slicerOf);
  inquiry.timeline.seek(branch.step);
  const call = await slicer.callThatMade(returnAddressOf(inquiry.timeline, branch.cpu, frame));
  let [use]: (Use | undefined)[] = slicer.dataflow.addressUses(slicer.history.at(word.step));
  for (let hops = 0; call && use && hops < MAX_HOPS; hops++) {
    if (use.kind === "memory" && !isOnStack(slicer.history.at(use.step), use.virtual)) return false;
    const definition: Definition | undefined = await slicer.definitionOf(use, call.step);
    if (!definition) return true;
    [use] = definition.sources;
  }
  return false;
}

/** Whether a function that calls the locks' machinery was given an object with a lock in it, and not the lock itself. */
function ownsLock(inquiry: Inquiry, frame: Frame, callee: Frame): boolean {
  const targetsOf = ({ image, lookupPc, inlineDepth }: Frame): Type[] => {
    const type = image?.debug.inlineStackAt(lookupPc)[inlineDepth]?.type;
    const parameters = type?.kind === "function" ? type.parameters.map(resolveType) : [];
    return parameters.flatMap((given) => (given.kind === "pointer" ? [resolveType(given.target)] : []));
  };
  const [lock] = inquiry.shared(lockCode).files.has(callee.file) ? targetsOf(callee) : [];
  const holdsOne = (object: Type): boolean =>
    object.kind === "struct" && object.members.some(({ type }) => isSameStruct(resolveType(type), lock));
  return lock !== undefined && targetsOf(frame).some(holdsOne);
}

function isSameStruct(a: Type, b: Type): boolean {
  return a.kind === "struct" && b.kind === "struct" && a.name === b.name && a.size === b.size;
}

/** The depths, up to `outermost`, of the frames whose calls have often come back while the pair was closed. */
async function usuallyWithout(
  inquiry: Inquiry,
  { frames, site }: Stack,
  word: Word,
  outermost: number,
): Promise<number[]> {
  const { timeline } = inquiry;
  // A call through a table has had other callees.
  const calls = frames
    .slice(1, outermost + 1)
    .filter((_, callee) => callersOf(inquiry, frames[callee].function).length > 0);
  const counts = new Map(calls.map(({ pc }) => [pc, 0]));
  timeline.seek(site.step - STUDIED_STEPS);
  await timeline.scan(
    {
      breakpoints: counts.keys(),
      accept(hit) {
        if (hit.kind === "breakpoint" && valueOfWord(timeline, word) === 0)
          counts.set(hit.address, (counts.get(hit.address) ?? 0) + 1);
        return false;
      },
    },
    { ...inquiry.searching("Comparing with earlier calls"), limit: site.step },
  );
  inquiry.checkCancelled();
  return [...frames.keys()].filter((depth) => (counts.get(frames[depth].pc) ?? 0) >= USUAL);
}

/** If the lock should have come with a change of stacks: the code that made the change without it. */
async function handoverWithout(
  inquiry: Inquiry,
  { branch }: Condition,
  released: Stack | undefined,
  lock: string,
): Promise<Sentence[]> {
  const from = Math.max(released?.site.step ?? 0, branch.step - MAX_COURSE_STEPS, 0);
  const { handover } = courseOf(inquiry, branch.cpu, [from, branch.step]);
  if (!handover) return [];
  const { site, frames } = stackAt(inquiry.timeline, { step: handover.call, cpu: branch.cpu });
  const text = `${nameOf(site)} changed stacks without ${lock}, which the code on the other stack expects to be held.`;
  const depth = released ? outsideLockCode(inquiry, released.frames) : 0;
  if (!released || depthOf(released.frames[depth], frames) < 0) {
    // The lock that is meant to pass is another, if one did.
    const held = await locksHeld(inquiry, branch.cpu, [from, handover.call]);
    return held.length > 0 ? [] : [say("cause", site, text)];
  }
  const release = siteIn(released, depth);
  return [say("cause", release, `${nameOf(release)} released ${lock}.`), say("then", site, text)];
}

/** If a count has not recovered from a close that had no open: that close. */
async function closedOnceMore(inquiry: Inquiry, word: Touch, lock: string): Promise<Sentence | undefined> {
  const last = await lastChange(inquiry, word, [0, word.step], () => true);
  const isSunk = last && Math.abs(last.after - last.before) === 1 && Math.min(last.before, last.after) < 0;
  const fall = isSunk && (await lastChange(inquiry, word, [0, word.step], ({ before }) => before === 0));
  if (!fall) return undefined;
  const stack = stackAt(inquiry.timeline, fall);
  const routine = routineDepth(stack.frames);
  const site = siteIn(stack, routine + 1);
  const count = nameOfAddress(inquiry.trace, word.virtual);
  const text = `${nameOf(site)} called ${nameOf(stack.site)} without holding ${lock}, and ${count} fell to ${fall.after}.`;
  return say("cause", site, text);
}

export async function unheld({ inquiry, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  const test = failure.kind === "panic" ? await inquiry.shared(panicTest) : undefined;
  const missing = test && (await missingPair(inquiry, test));
  if (!test || !missing) return undefined;
  const { word, isSpinLock, openers } = missing;
  const { stack, branch } = test;
  const { frames } = stack;
  const [opener] = openers;
  const last = isSpinLock || word.mask ? undefined : await lastChange(inquiry, word, [0, word.step], () => true);
  const noun = last && (await isCounting(inquiry, last)) ? "the count" : "the lock";
  const lock = nameOfLock(trace, word.virtual).replace("the lock", noun);
  const state = `${nameOfAddress(trace, word.virtual)} was ${word.value}`;
  const found = isSpinLock && word.value !== 0 ? "another CPU held it" : state;
  const ending = [say("access", stack.site, `This test found that ${found}.`), symptom];
  const outline = {
    kind: "lock-misuse",
    summary: `${nameOf(stack.site)} needs ${lock} to be held${isSpinLock ? " by its CPU" : `, through ${opener}`}, and found that it was not.`,
    hint: "Take it on every path that leads to this call, and give it up only once.",
    address: word.virtual,
    ...who,
  } as const;

  const since = enteredKernelAt(trace, failure.pid, branch.step);
  const close = await lastChange(inquiry, word, [since, word.step], (change) => {
    const isOwn = isSpinLock
      ? change.cpu === branch.cpu
      : trace.kernel.currentPid(timeline.view(change.cpu)) === failure.pid;
    return isOwn && change.before !== 0 && change.after === 0;
  });
  const released = close && stackAt(timeline, close);
  // A lock that other code than its own has cleared may have been overwritten.
  const isIntact = !released || outsideLockCode(inquiry, released.frames) > 0;
  const conclude = (story: Sentence[], certainty: Diagnosis["certainty"] = "whole"): Diagnosis => ({
    finding: compose(outline, [...story, ...ending]),
    certainty: isSpinLock && !isIntact ? "open" : certainty,
  });
  const handover = isSpinLock ? await handoverWithout(inquiry, test, released, lock) : [];
  if (handover.length > 0) return conclude(handover);

  const surplus = isSpinLock ? undefined : await closedOnceMore(inquiry, word, lock);
  if (surplus) return conclude([surplus]);

  const users = usersOf(inquiry, openers);
  const routine = routineDepth(frames);
  let depth = Math.min(routine + 1, frames.length - 1);
  const passesOn = async (): Promise<boolean> =>
    !(isSpinLock && ownsLock(inquiry, frames[depth], frames[depth - 1])) &&
    (expectsHold(inquiry, frames, depth, users) ||
      ((isSpinLock || !users.has(frames[depth].function)) && (await wasGiven(inquiry, test, frames[depth], word))));
  while (depth + 1 < frames.length && (await passesOn())) depth++;
  const usual = isSpinLock
    ? undefined
    : (await usuallyWithout(inquiry, stack, word, depth)).find((at) => at > routine + 1);
  if (usual !== undefined) {
    // An optimiser may split a function in two, and then the inner part has the line.
    const inner = Math.max(
      frames.findIndex((frame) => frame.function === frames[usual - 1].function),
      routine + 1,
    );
    const site = siteIn(stack, inner);
    const text = `Earlier calls of ${nameOf(site)} from ${nameOf(siteIn(stack, usual))} did without holding ${lock}. This one went on to ${pathOf(stack, inner - 1, routine)}, which needs it.`;
    return conclude([say("cause", site, text)], "open");
  }

  const site = siteIn(stack, depth);
  const call = `${nameOf(site)} called ${pathOf(stack, depth - 1, routine)} without holding ${lock}.`;
  const shared = released ? depthOf(frames[depth], released.frames) : -1;
  if (!close || !released || shared < 0) return conclude([say("cause", site, call)]);
  // A callee that gives up its caller's spin lock is the odd one. One that closes what it has opened itself is not.
  const releaser = isSpinLock ? outsideLockCode(inquiry, released.frames) : shared;
  const open = await lastChange(inquiry, word, [since, close.step], ({ before }) => before === 0);
  const taken = open && stackAt(timeline, open).frames;
  const isOdd = releaser < shared && taken && taken[outsideLockCode(inquiry, taken)].cfa === frames[depth].cfa;
  const earlier = siteIn(released, Math.min(releaser, shared));
  return conclude([
    say(isOdd ? "cause" : "then", earlier, `${nameOf(earlier)} gave up ${lock}.`),
    say(isOdd ? "then" : "cause", site, call),
  ]);
}
