/** Pools: kernel arrays whose slots are in use while a count in each is not zero. */

import type { Step } from "../../emulator/core/types.js";
import type { Inquiry } from "../detector.js";
import type { Touch } from "./condition.js";
import { type Habits, habitsOf, STUDIED_STEPS } from "./habits.js";
import { type Change, peersOf, visitChanges, type Word } from "./words.js";

const MIN_SLOTS = 2;
const WINDOW_GROWTH = 8;

export interface Pool {
  /** The count of each slot. */
  counts: Word[];
  habits: Habits;
}

/** The pool that a search has gone through without finding a free slot. */
export async function searchedPool(inquiry: Inquiry, touches: readonly Touch[], step: Step): Promise<Pool | undefined> {
  const taken = new Map(touches.filter(({ write, value }) => !write && value > 0).map((read) => [read.physical, read]));
  const tried = new Set<number>();
  for (const word of taken.values()) {
    if (tried.has(word.physical)) continue;
    const counts = peersOf(inquiry.trace, word);
    for (const { physical } of counts) tried.add(physical);
    if (counts.length < MIN_SLOTS || !counts.every(({ physical }) => taken.has(physical))) continue;
    const habits = await habitsOf(inquiry, word, step);
    if (habits.isCount) return { counts, habits };
  }
  return undefined;
}

/** For each slot, the rise from zero that still stands at a step. In time order. */
export async function slotOpens(inquiry: Inquiry, { counts }: Pool, step: Step): Promise<Change[]> {
  const opens: Change[] = [];
  let [left, to] = [counts, step];
  for (let span = STUDIED_STEPS; left.length > 0 && to > 0; span *= WINDOW_GROWTH) {
    const found = new Map<number, Change>();
    const from = Math.max(to - span, 0);
    await visitChanges(inquiry, left, [from, to], (change) => {
      if (change.before === 0) found.set(change.physical, change);
      return false;
    });
    opens.push(...found.values());
    [left, to] = [left.filter(({ physical }) => !found.has(physical)), from];
  }
  return opens.sort((a, b) => a.step - b.step);
}

/** The slots, by their counts' addresses, to which some other kernel variable points at the cursor. */
export function slotsPointedTo({ timeline, trace }: Inquiry, { counts }: Pool): Set<number> {
  const { addressBytes } = trace.arch.elf;
  const view = timeline.view();
  const [first, stride] = [counts[0].virtual, counts[1].virtual - counts[0].virtual];
  const slots = new Set<number>();
  for (const { address, size, executable } of trace.symbols.kernel?.debug.symbols ?? []) {
    if (executable || (first >= address && first < address + size)) continue;
    for (let at = address; at + addressBytes <= address + size; at += addressBytes) {
      const slot = counts[Math.ceil(((view.readNumber(at, addressBytes) ?? 0) - first) / stride)];
      if (slot) slots.add(slot.physical);
    }
  }
  return slots;
}
