/** Roots at which a count stays up: of the references to a descriptor's other end, or of those inside some operation. */
import { resolveType } from "../../debuginfo/index.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { MAX_PROCESSES } from "../../recorder/kernel/kernel-view.js";
import type { SyscallRow } from "../../replay/rows.js";
import { capitalised, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import { nameOfAddress, nameOfCall } from "../evidence/names.js";
import { pidOn } from "../failures.js";
import type { Sentence } from "../finding.js";
import { type Change, peersOf, visitChanges, WORD_SIZE, type Word } from "../ledger/words.js";
import { depthOf, inCaller, siteAt } from "../sites.js";
import { callAt } from "../why/calls.js";
import { actorAt, nameOfMember } from "./actors.js";
import { type Descriptor, ownDescriptor } from "./descriptors.js";
import type { Root } from "./root.js";
import { finalStore, rosterOf } from "./roster.js";
import { type Sleep, wentToSleep } from "./sleep.js";

const MAX_WORDS = 3;
const MAX_CHANGES = 50_000;
const LAST_CALL_STEPS = 100_000;

/** What one system call did to a count: its last change that raised it, and by how much it left it changed. */
interface Balance {
  call: SyscallRow;
  raised: Change | undefined;
  net: number;
}

/** The first of the calls that raised a measure, and that no later call made up for. */
async function unbalancedCall(
  inquiry: Inquiry,
  words: readonly Word[],
  from: number,
  effectOf: (change: Change) => number,
): Promise<(Balance & { raised: Change }) | undefined> {
  const { trace } = inquiry;
  const balances = new Map<number, Balance>();
  let count = 0;
  await visitChanges(inquiry, words, [from, inquiry.shared(rosterOf).settled + LAST_CALL_STEPS], (change) => {
    const effect = effectOf(change);
    const call =
      effect === 0 ? undefined : trace.syscallAt(pidOn(trace, change.cpu, change.step) ?? undefined, change.step);
    if (!call) return false;
    const { raised, net = 0 } = balances.get(call.step) ?? {};
    balances.set(call.step, { call, raised: effect > 0 ? change : raised, net: net + effect });
    return ++count === MAX_CHANGES;
  });
  const open: Balance[] = [];
  for (const balance of balances.values()) {
    if (balance.net > 0) open.push(balance);
    else if (balance.net < 0) open.splice(balance.net);
  }
  const [first] = count < MAX_CHANGES ? open : [];
  return first?.raised && { ...first, raised: first.raised };
}

function rootOf(inquiry: Inquiry, sleep: Sleep, why: string, story: Root["story"]): Root {
  return {
    kind: "deadlock",
    summary: `${capitalised(nameOfMember(inquiry, sleep.member))} sleeps for ever: ${why}.`,
    hint: "Whatever raises a count has to be matched, on every path, by something that lowers it.",
    pid: sleep.member.pid,
    address: sleep.member.channel,
    certainty: "likely",
    story: [...story, wentToSleep(inquiry, "access", sleep)],
  };
}

/** A count moves by one. A word that moves otherwise is a set of flags, of which the lowest is the one that behaves so. */
function stepOf({ before, after }: Change): number {
  return Math.abs(after - before) === 1 ? after - before : (after & 1) - (before & 1);
}

/** For a word that programs take by one system call and give back by another: the last such other call, since the sleep. */
async function failedRelease(
  inquiry: Inquiry,
  sleep: Sleep,
  word: Word,
  taking: SyscallRow,
): Promise<Sentence | undefined> {
  const { timeline, trace } = inquiry;
  const { site } = sleep;
  const handler = `${trace.kernel.layout?.definition.syscallPrefix}${taking.name}`;
  if (![site, inCaller(site, depthOf(site) + 1)].some((place) => place.function === handler)) return undefined;
  const otherCall = (at: { step: Step; cpu: number }): SyscallRow | undefined => {
    const call = callAt(trace, at);
    return call?.number === taking.number || call?.return_step === null ? undefined : call;
  };
  timeline.seek(Math.min(inquiry.shared(rosterOf).settled + LAST_CALL_STEPS, timeline.end));
  const stop = await timeline.runBackward(
    {
      watches: [{ space: "physical", address: word.physical, length: word.length, on: "read" }],
      accept: (hit) => otherCall(hit) !== undefined,
    },
    { ...inquiry.searching("Looking for a release"), limit: sleep.asleep.step },
  );
  inquiry.checkCancelled();
  const call = stop.kind === "hit" && otherCall(stop.hit);
  if (!call) return undefined;
  const reader = siteAt(timeline, stop.hit.step);
  const text = `${actorAt(inquiry, reader, stop.hit)} read ${nameOfAddress(trace, word.virtual)} here, and ${nameOfCall(call)} returned with the sleeper still waiting.`;
  return say("cause", reader, text);
}

/** The sleeper's own routine counts those who get past it, and a call got past and returned without counting down. */
export async function unfinishedOperation(inquiry: Inquiry, sleep: Sleep): Promise<Root | undefined> {
  const { timeline, trace } = inquiry;
  for (const word of sleep.inputs.filter(({ value }) => value !== 0n).slice(0, MAX_WORDS)) {
    const found = await unbalancedCall(inquiry, [word], 0, stepOf);
    if (!found || found.call.return_step === null) continue;
    const exact = siteAt(timeline, found.raised.step);
    if (exact.function !== sleep.site.function) continue;
    const [site, name] = [inCaller(exact), nameOfAddress(trace, word.virtual)];
    const release = await failedRelease(inquiry, sleep, word, found.call);
    if (release) return rootOf(inquiry, sleep, `${name} stays at ${word.value}`, [release]);
    const text = `${actorAt(inquiry, site, found.raised)} raised ${name} here, and ${nameOfCall(found.call)} returned without lowering it.`;
    return rootOf(inquiry, sleep, `${name} stays at ${word.value}`, [say("cause", site, text)]);
  }
  return undefined;
}

function wordAt({ trace }: Inquiry, virtual: VirtualAddress, length: number): Word[] {
  const physical = trace.kernel.loadAddress(virtual);
  return physical === undefined ? [] : [{ physical, virtual, length }];
}

/** The other handle on a descriptor's object that is still in use, and its count: the first integer that both have set. */
function otherHandle(
  inquiry: Inquiry,
  own: Descriptor,
): { handle: VirtualAddress; link: Word; count: Word } | undefined {
  const { timeline, trace } = inquiry;
  timeline.seek(timeline.end);
  const read = ({ physical, length }: Word): bigint => timeline.view().physicalValue(physical, length);
  const [ownLink] = wordAt(inquiry, own.handle + own.linkOffset, trace.arch.elf.addressBytes);
  const counter = own.members.find(
    ({ type, offset }) =>
      resolveType(type).kind === "base" &&
      type.size === WORD_SIZE &&
      wordAt(inquiry, own.handle + offset, WORD_SIZE).some(read),
  );
  for (const link of ownLink && counter ? peersOf(trace, ownLink) : []) {
    const handle = link.virtual - own.linkOffset;
    const [count] = wordAt(inquiry, handle + (counter?.offset ?? 0), WORD_SIZE);
    if (handle !== own.handle && read(link) === read(ownLink) && count && read(count) !== 0n)
      return { handle, link, count };
  }
  return undefined;
}

/** No process holds the other end, yet it is counted as open: the call that left more references than descriptors. */
export async function leakedReference(inquiry: Inquiry, sleep: Sleep): Promise<Root | undefined> {
  const { timeline, trace } = inquiry;
  const { kernel, arch } = trace;
  const own = ownDescriptor(inquiry, sleep);
  const other = own && otherHandle(inquiry, own);
  const table = kernel.layout?.processes;
  const linked = other && (await finalStore(inquiry, other.link.physical));
  const made = linked && trace.syscallAt(pidOn(trace, linked.cpu, linked.step) ?? undefined, linked.step);
  if (!own || !other || !table || !made) return undefined;
  const size = arch.elf.addressBytes;
  const arrayOffset = own.slot - own.index * size - (own.holder.home ?? own.holder.record);
  const records = Array.from(
    { length: Math.min(table.length, MAX_PROCESSES) },
    (_, index) => table.address + index * table.stride,
  );
  const slotsOf = (record: VirtualAddress): Word[] =>
    Array.from({ length: own.slots }, (_, index) => wordAt(inquiry, record + arrayOffset + index * size, size)).flat();
  const state = kernel.layout?.fields.state;
  const states = state ? records.flatMap((record) => wordAt(inquiry, record + state.offset, state.size)) : [];
  const isHandle = (value: number): boolean =>
    BigInt.asUintN(8 * size, BigInt(value)) === BigInt.asUintN(8 * size, BigInt(other.handle));
  const hasEnded = (value: number): boolean =>
    kernel.layout?.definition.endedStates.includes(kernel.layout.states[value]) ?? false;
  /** The slots of living processes that lead to the handle. */
  const held = new Set<number>();
  const effectOf = ({ physical, virtual, before, after }: Change): number => {
    if (physical === other.count.physical) return after - before;
    const earlier = held.size;
    if (states.some((word) => word.physical === physical)) {
      if (hasEnded(after)) for (const slot of slotsOf(virtual - (state?.offset ?? 0))) held.delete(slot.physical);
    } else if (isHandle(after)) held.add(physical);
    else held.delete(physical);
    return earlier - held.size;
  };
  const found = await unbalancedCall(
    inquiry,
    [other.count, ...states, ...records.flatMap(slotsOf)],
    made.step,
    effectOf,
  );
  if (!found) return undefined;
  const isCounted = found.raised.physical === other.count.physical;
  const site = inCaller(siteAt(timeline, found.raised.step), isCounted ? 1 : 0);
  const name = nameOfAddress(trace, other.count.virtual);
  const deed = isCounted ? `raised ${name}` : `gave up a descriptor that ${name} counts`;
  const text = `${actorAt(inquiry, site, found.raised)} ${deed}. In all, this ${nameOfCall(found.call)} left the count too high by ${found.net}.`;
  return rootOf(inquiry, sleep, "no process holds the other end of its descriptor, but that still counts as open", [
    say("cause", site, text),
  ]);
}
