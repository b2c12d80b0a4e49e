/** A frame was freed twice, or could still be reached after it was freed. */

import { isOnStack } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import { pinned } from "../blame/index.js";
import { slicerOf } from "../evidence/calls.js";
import { variablePath } from "../evidence/names.js";
import type { FrameUse, LifetimeEvidence, RaceEvidence, Reuse } from "../frames/checks/lifetimes.js";
import type { Incident } from "../frames/incidents.js";
import { type Account, frameDetector, type Narrator, say } from "../frames/narrator.js";
import { frameNumber } from "../frames/ownership.js";
import type { Mapping } from "../frames/records.js";
import { SAMPLE_SIZE } from "../frames/samples.js";

/** `root` names the register that selects a tree of tables, and `tree` is the word for one. */
const uses = (root: string, tree: string): Record<FrameUse, [what: string, hint: string]> => ({
  directory: [`the page ${tree}`, `Load another page ${tree} into ${root} before freeing this one.`],
  table: [
    "a page table",
    `Load another page ${tree} before freeing this one's tables, or clear the entry that points to the table.`,
  ],
  stack: ["the kernel stack", "A process cannot free the stack that it runs on. Leave that to whoever reaps it."],
});
const reuses = (root: string): Record<Reuse, string> => ({
  mapped: "mapped it",
  loaded: `loaded it into ${root}`,
  read: "read from it",
  written: "wrote to it",
});
/** A count is raised, under its lock, within this many steps of the store to the entry. */
const COUNTING_STEPS = 1000;
const LAST_USE_HINT = "Free a frame only after its last use, and keep no pointer to it.";

function tellRace(narrator: Narrator, { store, rival }: RaceEvidence): Account {
  const [cause, other] =
    narrator.survey.isGiver(rival.pc) && !narrator.survey.isGiver(store.pc) ? [rival, store] : [store, rival];
  return {
    summary: "two CPUs changed the allocator's free frames at once",
    hint: "Hold the allocator's lock from reading its free list until the change is complete, in allocating and in freeing.",
    sentences: [
      say("cause", narrator.at(cause.step), `CPU ${cause.cpu} changed the free frames here.`),
      say(
        "access",
        narrator.at(other.step),
        `CPU ${other.cpu} changed them here. The two changes overlapped, and free and used frames got mixed up.`,
      ),
    ],
  };
}

/** Whether the code that shared a frame noted that, in the element of a kernel array that has the frame's number. */
function wasCounted({ inquiry }: Narrator, { frame, made }: Mapping): boolean {
  const { trace } = inquiry;
  const { history } = inquiry.shared(slicerOf);
  const indexes = [0, trace.arch.machines.ram.start].map((start) => `[${frameNumber(frame.address - start)}]`);
  for (
    let step = Math.max(made.step - COUNTING_STEPS, 0);
    step < Math.min(made.step + COUNTING_STEPS, trace.steps);
    step++
  ) {
    const at = history.ahead(step);
    const stores =
      at.cpu === made.cpu ? at.accesses.filter(({ write, virtual }) => write && !isOnStack(at, virtual)) : [];
    if (stores.some(({ virtual }) => variablePath(trace, virtual).some((part) => indexes.includes(part)))) return true;
  }
  return false;
}

function tellMapped(narrator: Narrator, evidence: Extract<LifetimeEvidence, { reason: "still-mapped" }>): Account {
  const { frame, freed, mapping, other, resumed } = evidence;
  const sharing = other && (other.made.step > mapping.made.step ? other : mapping);
  const freeing = narrator.call(freed);
  // A routine that takes a whole address space apart leaves its entries, and rightly. One that frees a part must not.
  const isOwnWork = ![...mapping.space.tables.values()].some(
    (table) => table.frame.isFree && (table.frame.freed?.step ?? 0) < resumed,
  );
  // Where a process attaches a frame to itself the sharing is the very point, and the call that frees it has to know.
  const wasAskedFor = sharing?.made.visit?.pid === sharing?.space.pid && freed.visit?.pid === other?.space.pid;
  const isSharingSound = wasAskedFor || (sharing !== undefined && wasCounted(narrator, sharing));
  const stays = `while the entry for ${hex(mapping.address)} still pointed to it`;
  return {
    summary: `the frame of the page at ${hex(mapping.address)} was freed while it was still mapped`,
    address: mapping.address,
    hint: sharing
      ? "Count a reference for every entry that shares a frame, and free the frame only when the last one goes."
      : "Free a frame only together with its entry: clear the entry and flush the TLB, or do not free it.",
    sentences: sharing
      ? [
          say(
            isSharingSound ? "then" : "cause",
            narrator.store(sharing.made),
            `A second address space got the frame at ${hex(frame.address)}.`,
          ),
          say(
            isSharingSound ? "cause" : "access",
            isSharingSound && !wasAskedFor && isOwnWork ? pinned(freeing) : freeing,
            `One of them freed it, ${stays} in the other.`,
          ),
          say("symptom", narrator.at(resumed + 1), "The kernel returned with the free frame still mapped."),
        ]
      : [
          say(
            "then",
            narrator.store(mapping.made),
            `${hex(mapping.address)} was mapped to the frame at ${hex(frame.address)}.`,
          ),
          say("cause", isOwnWork ? pinned(freeing) : freeing, `The frame was freed ${stays}.`),
          say(
            "access",
            narrator.at(resumed + 1),
            "The entry was left present, so the free frame was still in use here.",
          ),
        ],
  };
}

async function tellLifetime(narrator: Narrator, evidence: LifetimeEvidence): Promise<Account | undefined> {
  const { frame, freed } = evidence;
  const name = `frame at ${hex(frame.address)}`;
  const { rootRegister, rootName } = narrator.inquiry.trace.arch.paging;
  // Intel's manual has its registers in capitals.
  const root = /\d/.test(rootRegister) ? rootRegister.toUpperCase() : rootRegister;
  const freeing = (text: string): Account["sentences"][number] => say("cause", narrator.call(freed), text);
  switch (evidence.reason) {
    case "still-mapped":
      return tellMapped(narrator, evidence);
    case "inside-size":
      return {
        summary: `shrinking freed the page at ${hex(evidence.mapping.address)}, which is still part of the process`,
        address: evidence.mapping.address,
        hint: "Free only the pages that lie wholly above the new size: round it up, not down.",
        sentences: [
          freeing(`The page at ${hex(evidence.mapping.address)} was freed.`),
          say(
            "access",
            narrator.at(evidence.resumed + 1),
            `The program went on with ${hex(evidence.size)} bytes, and had lost those in that page.`,
          ),
        ],
      };
    case "freed-twice":
      return {
        summary: `the ${name} was freed twice`,
        hint: "Give each frame one owner that frees it once. Forget a pointer or an entry as soon as its frame is freed.",
        sentences: [
          say("access", evidence.first && narrator.call(evidence.first), `The ${name} was freed.`),
          freeing("It was freed again, with no allocation in between."),
        ],
      };
    case "in-use": {
      const [what, hint] = uses(root, rootName)[evidence.use];
      // Where a whole address space goes, the mistake is to call the routine that frees it.
      const site = narrator.call(freed, evidence.isTeardown ? 1 : 0);
      return {
        summary: `${what} that CPU ${evidence.cpu} was using was freed`,
        hint,
        sentences: [
          say("then", narrator.allocation(frame), `The ${name} was allocated, and became ${what}.`),
          say("cause", site, `It was freed while CPU ${evidence.cpu} was still using it.`),
        ],
      };
    }
    case "reused": {
      const isTeardown = [...(frame.directoryOf?.tables.values() ?? [])].some((table) => table.frame.isFree);
      return {
        summary: `the kernel used the ${name} after freeing it`,
        hint: LAST_USE_HINT,
        sentences: [
          say("cause", narrator.call(freed, isTeardown ? 1 : 0), `The ${name} was freed.`),
          say("access", narrator.at(evidence.step), `This ${reuses(root)[evidence.how]} while it was free.`),
        ],
      };
    }
    case "changed": {
      const { survey } = narrator;
      const range = { address: evidence.address, length: SAMPLE_SIZE, on: "write" } as const;
      const hit = await narrator.lastAccess(range, freed.step, evidence.noticed);
      // An allocator may keep more in its free frames than the model knows of.
      if (hit?.kind !== "watch" || survey.isGiver(hit.pc) || survey.isTaker(hit.pc)) return undefined;
      return {
        summary: `the ${name} was written to after it was freed`,
        hint: LAST_USE_HINT,
        sentences: [
          freeing(`The ${name} was freed.`),
          say("access", narrator.at(hit.step), "This wrote to it while it was free."),
          say(
            "symptom",
            narrator.call({ step: evidence.noticed }),
            "The allocator handed the damaged frame out again.",
          ),
        ],
      };
    }
  }
}

async function tell(
  narrator: Narrator,
  { evidence }: Incident<LifetimeEvidence | RaceEvidence>,
): Promise<Account | undefined> {
  if (evidence.reason === "race") return tellRace(narrator, evidence);
  const account = await tellLifetime(narrator, evidence);
  return account && { ...account, spoiled: evidence.frame.address };
}

export const useAfterFree = frameDetector("use-after-free", ({ lifetimes }) => lifetimes, tell);
