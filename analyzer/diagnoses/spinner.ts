/** CPUs that spin for ever on locks. */

import type { Access } from "../../arch/dataflow.js";
import type { Step } from "../../emulator/core/types.js";
import { backtrace } from "../../replay/backtrace.js";
import type { Timeline } from "../../replay/timeline.js";
import { callersOf } from "../blame/routines.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { type FinalLoop, finalLoops } from "../evidence/final-loops.js";
import { programOf } from "../evidence/names.js";
import { pidOn } from "../failures.js";
import type { Sentence, Site } from "../finding.js";
import type { Hold } from "../ledger/holds.js";
import { secondTaking } from "../ledger/second-taking.js";
import {
  exchangeBefore,
  holdSentences,
  nameOfLock,
  RELEASE_ON_EVERY_PATH,
  spinHoldFrom,
  ticketBefore,
} from "../ledger/spin-holds.js";
import { depthOf, routineDepth, type Stack, siteIn, stackAt } from "../ledger/stacks.js";
import type { Change } from "../ledger/words.js";
import { nameOf } from "../sites.js";

const FIRST_STRIDE = 64;
/** This much of a lock, with its record of the holder, has to be as it is at the end. */
const LOCK_WORDS = 3;

interface Wait {
  cpu: number;
  word: Access;
  /** A step early in the spin. */
  from: Step;
}

/** A watch would be hit on every round of the spin, so its start is found by looking at ever later steps. */
function spinStart(timeline: Timeline, { cpu, sample, since }: FinalLoop, word: Access): Step {
  const length = LOCK_WORDS * timeline.trace.arch.elf.addressBytes;
  const lock = (): string | undefined => timeline.view().readPhysical(word.physical, length)?.join();
  const states = new Set(sample.map(({ pc, stackPointer }) => `${pc} ${stackPointer}`));
  timeline.seek(sample[0].step);
  const final = lock();
  for (let stride = FIRST_STRIDE; since + stride < sample[0].step; stride = Math.ceil(stride * 1.5)) {
    timeline.seek(since + stride);
    const view = timeline.view(cpu);
    if (states.has(`${view.pc} ${view.stackPointer}`) && lock() === final) return since + stride;
  }
  return sample[0].step;
}

function waitOf({ inquiry: { timeline } }: Scene, loop: FinalLoop): Wait[] {
  return loop.awaited ? [{ cpu: loop.cpu, word: loop.awaited, from: spinStart(timeline, loop, loop.awaited) }] : [];
}

async function takingOf({ inquiry }: Scene, { word, from }: Wait): Promise<Change | undefined> {
  const exchange = word.value === 0n ? undefined : await exchangeBefore(inquiry, word, from);
  return exchange ?? ticketBefore(inquiry, word, Number(word.value), from);
}

function waiterIn(stack: Stack): Site {
  return siteIn(stack, routineDepth(stack.frames) + 1);
}

/** The line that made a holder ask for a second lock: its own, or that of a helper which only it calls. */
function requestUnder({ inquiry }: Scene, hold: Hold, { cpu, from, word }: Wait, held: string): Sentence | undefined {
  const stack = stackAt(inquiry.timeline, { step: from, cpu });
  const taker = routineDepth(stack.frames) + 1;
  let depth = depthOf(hold.stack.frames[hold.owner], stack.frames);
  if (depth < taker) return undefined;
  while (depth > taker && callersOf(inquiry, stack.frames[depth - 1].function).length === 1) depth--;
  const site = siteIn(stack, depth);
  const wanted = nameOfLock(inquiry.trace, word.virtual);
  return say("cause", site, `This line of ${nameOf(site)} needs ${wanted} while the CPU holds ${held}. `);
}

export async function spinner(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, failure } = scene;
  const { timeline, trace } = inquiry;
  if (failure.kind !== "hang") return undefined;
  const waits = inquiry
    .shared(finalLoops)
    .flatMap((loop) => waitOf(scene, loop))
    .sort((a, b) => a.from - b.from);
  const holders = new Map<number, Change | undefined>();
  for (const wait of waits) {
    if (!holders.has(wait.word.physical)) holders.set(wait.word.physical, await takingOf(scene, wait));
  }
  const holderOf = (wait: Wait): Change | undefined => holders.get(wait.word.physical);
  const next = (wait: Wait | undefined): Wait | undefined =>
    waits.find(({ cpu }) => cpu === (wait && holderOf(wait))?.cpu);
  // Follow who waits for whom, to a cycle or to a holder that does not wait. CPUs that only queue behind those are left out.
  const chain: Wait[] = [];
  let wait = waits.find(holderOf);
  for (; wait && holderOf(wait) && !chain.includes(wait); wait = next(wait)) chain.push(wait);
  if (chain.length === 0) return undefined;
  const core = wait && chain.includes(wait) ? chain.slice(chain.indexOf(wait)) : chain.slice(-1);
  const taken = core.map((member) => ({ wait: member, at: holderOf(member) as Change }));
  const isCycle = taken.length > 1;
  // Of the locks in a cycle, the one that an interrupt's handler took is the least likely to be out of order.
  const isInHandler = (at: Change): boolean => {
    timeline.seek(at.step);
    return backtrace(timeline, at.cpu).some(({ trap }) => trap?.source === "external");
  };
  if (isCycle) taken.sort((a, b) => Number(isInHandler(a.at)) - Number(isInHandler(b.at)));

  const story: Sentence[] = [];
  let advice: string | undefined;
  for (const [index, { wait: member, at }] of taken.entries()) {
    const { cpu, word, from } = member;
    const lock = nameOfLock(trace, word.virtual);
    const hold = await spinHoldFrom(inquiry, at, from);
    // A holder that is stuck in a loop of its own would release the lock if that ended.
    const isStuck =
      inquiry.shared(finalLoops).some((loop) => loop.cpu === at.cpu) && !chain.some((one) => one.cpu === at.cpu);
    if (isStuck && !hold.leftAt) return undefined;
    const stack = stackAt(timeline, { step: from, cpu });
    if (at.cpu === cpu && !hold.leftAt) {
      const account = await secondTaking(inquiry, hold, stack, lock);
      story.push(...account.story);
      advice = account.hint;
      continue;
    }
    if (hold.leftAt) advice = RELEASE_ON_EVERY_PATH;
    const request =
      isCycle && index === 0 && !hold.leftAt ? requestUnder(scene, hold, next(member) as Wait, lock) : undefined;
    const waiter = waiterIn(stack);
    if (request) story.push(request);
    story.push(
      ...holdSentences(
        index === 0 && !request ? "cause" : "then",
        hold,
        lock,
        ` on CPU ${at.cpu}, and it was never released`,
      ),
      say(
        index === taken.length - 1 ? "access" : "then",
        waiter,
        `${nameOf(waiter)} began to wait for ${lock} on CPU ${cpu}.`,
      ),
    );
  }
  const [{ wait: first, at }] = taken;
  const end = waiterIn(stackAt(timeline, { step: failure.step, cpu: first.cpu }));
  const locks = taken.map((member) => nameOfLock(trace, member.wait.word.virtual));
  const pid = pidOn(trace, at.cpu, at.step);
  const outline = {
    summary: isCycle
      ? `CPUs wait for each other: each holds one of ${locks.join(" and ")}, and wants another.`
      : `CPU ${first.cpu} waits for ever for ${locks[0]}, which ${at.cpu === first.cpu ? "it holds itself" : `CPU ${at.cpu} holds`}.`,
    hint:
      advice ??
      (isCycle
        ? "Take these locks in the same order everywhere, interrupt handlers included."
        : "The holder has to release the lock before it sleeps, loops or calls code that takes the same lock."),
    address: first.word.virtual,
    pid,
    process: programOf(trace, pid, at.step),
  };
  story.push(say("symptom", end, `CPU ${first.cpu} still spins here, with interrupts off.`));
  return {
    finding: compose({ kind: "deadlock", ...outline }, story),
    certainty: isCycle || advice ? "whole" : "likely",
  };
}
