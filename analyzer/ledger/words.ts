/** The words in which a kernel keeps its pairs: a lock's flag, a reference count, a depth of nesting. */

import { resolveType } from "../../debuginfo/index.js";
import type { PhysicalAddress, Step, VirtualAddress } from "../../emulator/core/types.js";
import { copyChain } from "../../replay/dataflow/origin.js";
import type { Hit, WatchRange } from "../../replay/stop-condition.js";
import type { Timeline } from "../../replay/timeline.js";
import type { Trace } from "../../replay/trace.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";

/** A C `int`. */
export const WORD_SIZE = 4;
const MAX_PEERS = 256;

export interface Word {
  physical: PhysicalAddress;
  virtual: VirtualAddress;
  length: number;
  /** For a pair that is one flag among others: its bit. The others then read as zero. */
  mask?: number;
}

/** One store to a word. The values have signs. */
export interface Change extends Word {
  step: Step;
  cpu: number;
  pc: VirtualAddress;
  before: number;
  after: number;
}

function watchOn({ physical, length }: Omit<Word, "virtual">): WatchRange {
  return { space: "physical", address: physical, length, on: "write" };
}

function numberIn(bits: bigint, length: number, mask = -1): number {
  return Number(BigInt.asIntN(8 * length, bits & BigInt(mask)));
}

export function valueOfWord(timeline: Timeline, { physical, length, mask }: Omit<Word, "virtual">): number {
  return numberIn(timeline.view().physicalValue(physical, length), length, mask);
}

/** For a search's `accept`. Undefined for a breakpoint. */
function changeOf(timeline: Timeline, hit: Hit, mask: number | undefined): Change | undefined {
  if (hit.kind !== "watch" || !hit.before) return undefined;
  const { step, cpu, pc, access, range } = hit;
  const physical = Math.max(range.address, access.physical);
  const word = { physical, virtual: access.virtual + physical - access.physical, length: hit.before.length, mask };
  const bits = hit.before.reduceRight((value, byte) => value * 256n + BigInt(byte), 0n);
  const before = numberIn(bits, word.length, mask);
  return { ...word, step, cpu, pc, before, after: valueOfWord(timeline, word) };
}

/** The latest change of a kind that comes before a step. */
export async function lastChange(
  inquiry: Inquiry,
  word: Omit<Word, "virtual">,
  [since, step]: [Step, Step],
  isWanted: (change: Change) => boolean,
): Promise<Change | undefined> {
  const { timeline } = inquiry;
  let found: Change | undefined;
  const accept = (hit: Hit): boolean => {
    const change = changeOf(timeline, hit, word.mask);
    if (!change || !isWanted(change)) return false;
    found = change;
    return true;
  };
  timeline.seek(step);
  const options = { ...inquiry.searching("Looking for a lock's holder"), limit: since };
  await timeline.runBackward({ watches: [watchOn(word)], accept }, options);
  inquiry.checkCancelled();
  return found;
}

/**
 * Shows the changes to some words in order, until `visit` returns true. The machine is just past each one.
 * `maxStores` counts those that change nothing too, which a spinning CPU makes by the million.
 */
export async function visitChanges(
  inquiry: Inquiry,
  words: readonly Word[],
  [from, to]: [Step, Step],
  visit: (change: Change) => boolean,
  maxStores = Number.POSITIVE_INFINITY,
): Promise<void> {
  const { timeline } = inquiry;
  let stores = 0;
  const accept = (hit: Hit): boolean => {
    const change = changeOf(timeline, hit, words[0].mask);
    return (change !== undefined && change.before !== change.after && visit(change)) || ++stores >= maxStores;
  };
  timeline.seek(from);
  await timeline.scan({ watches: words.map(watchOn), accept }, { ...inquiry.searching("Pairing holds"), limit: to });
  inquiry.checkCancelled();
}

/** Whether a change was worked out from the word's value, as a count's is. A lock is set to a constant. */
export async function isCounting(
  inquiry: Inquiry,
  { step, cpu, physical, virtual, length, after }: Change,
): Promise<boolean> {
  const use = {
    kind: "memory",
    step: step + 1,
    cpu,
    physical,
    virtual,
    length,
    value: BigInt.asUintN(8 * length, BigInt(after)),
  } as const;
  return (await copyChain(inquiry.shared(slicerOf), use)).at(-1)?.definition.how === "computed";
}

/** The same member of every element, for a word that lies in a kernel array. Any other is its own only peer. */
export function peersOf(trace: Trace, word: Word): Word[] {
  const image = trace.symbols.kernel?.debug;
  const symbol = image?.symbolAt(word.virtual);
  const variable = symbol && image?.globalNamed(symbol.name);
  if (!symbol || variable?.address !== symbol.address || word.virtual >= symbol.address + symbol.size) return [word];
  let offset = word.virtual - symbol.address;
  let type = resolveType(variable.type);
  while (type.kind === "struct") {
    const member = type.members.findLast((candidate) => candidate.offset <= offset);
    if (!member) return [word];
    offset -= member.offset;
    type = resolveType(member.type);
  }
  if (type.kind !== "array" || type.element.size === 0 || type.size > MAX_PEERS * type.element.size) return [word];
  const stride = type.element.size;
  return Array.from({ length: type.size / stride }, (_, index) => {
    const shift = (index - Math.floor(offset / stride)) * stride;
    return { ...word, physical: word.physical + shift, virtual: word.virtual + shift };
  });
}
