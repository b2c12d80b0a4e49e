/** An entry with the wrong permissions, the wrong frame or the wrong page, outside the process or over a live one. */

import type { Paging } from "../../arch/paging.js";
import { hex } from "../../base/numbers.js";
import { FOR_USER, MAY_READ, type Rights } from "../../emulator/core/inspector.js";
import { pinned } from "../blame/index.js";
import { pageOf } from "../evidence/entry-writes.js";
import type { MappingEvidence, WrongFrame } from "../frames/checks/mappings.js";
import type { Incident } from "../frames/incidents.js";
import { type Account, alongside, frameDetector, type Narrator, say } from "../frames/narrator.js";
import type { Act } from "../frames/records.js";
import { inCaller } from "../sites.js";

const OWN_FRAME_HINT = "Give each new page a frame of its own, straight from the allocator.";
const WRONG_FRAMES: Record<WrongFrame, [problem: string, hint: string]> = {
  "outside-ram": [
    "lies outside RAM",
    "An entry holds a physical address. Convert the kernel's pointer to the frame, once.",
  ],
  "kernel-image": ["holds the kernel itself", OWN_FRAME_HINT],
  free: ["is free", OWN_FRAME_HINT],
  "page-table": ["is a page table", OWN_FRAME_HINT],
  aliased: ["another page of the process already has", OWN_FRAME_HINT],
  overrun: [
    "merely follows the one that was allocated",
    "The range covers more pages than it has frames. Round the address down to its page, and map one page for each frame.",
  ],
};

function permissionName(paging: Paging, lacks: Rights): string {
  if (lacks & MAY_READ) return paging.inWords(1n);
  return lacks & FOR_USER ? "user" : "writable";
}

/** The fault whose handler an act is part of. */
function occasion(narrator: Narrator, { visit }: Act): Account["sentences"][number] {
  return visit?.fault && say("access", narrator.at(visit.step), `This faulted at ${hex(visit.fault.address)}.`);
}

async function tell(narrator: Narrator, incident: Incident<MappingEvidence>): Promise<Account> {
  const { evidence } = incident;
  const { paging } = narrator.inquiry.trace.arch;
  const link = `${paging.levelNames[1]} entry`;
  switch (evidence.reason) {
    case "wrong-frame": {
      const { address, frame, made } = evidence.mapping;
      const [problem, hint] = WRONG_FRAMES[evidence.why];
      const deed = `${hex(address)} was mapped to the frame at ${hex(frame.address)}, which ${problem}`;
      const sentences = [occasion(narrator, made), say("cause", narrator.store(made), `${deed}.`)];
      return { summary: deed, address, hint, sentences, spoiled: frame.address };
    }
    case "overwritten": {
      const { address, made, old, isTable } = evidence;
      const what = isTable ? `The ${link} over it was given a new table` : "Its entry was given another frame";
      return {
        summary: `the live page at ${hex(address)} was mapped over, and its contents were lost`,
        address,
        hint: "Look at an entry before writing it, and leave a present one alone.",
        sentences: [
          say("then", narrator.store(old), `${hex(address)} was mapped.`),
          occasion(narrator, made),
          say("cause", narrator.store(made), `${what} while the page was in use.`),
        ],
      };
    }
    case "kernel-open": {
      const { address, made } = evidence;
      return {
        summary: `programs can write to the kernel's memory at ${hex(address)}`,
        address,
        hint: "The kernel's own pages must not have the user bit.",
        sentences: [
          occasion(narrator, made),
          say("cause", narrator.store(made), `${hex(address)} was mapped with the user and writable bits.`),
        ],
      };
    }
    case "outside-process": {
      const { address, made } = evidence.mapping;
      const deed = `${hex(address)} was mapped, although the process ends at ${hex(evidence.size)}`;
      return {
        summary: deed,
        address: made.visit?.fault && pageOf(made.visit.fault.address) === address ? made.visit.fault.address : address,
        hint: "Map only pages below the size of the process. A fault beyond it is the program's mistake, and should kill it.",
        spoiled: evidence.mapping.frame.address,
        sentences: [occasion(narrator, made), say("cause", narrator.store(made), `${deed}.`)],
      };
    }
    case "wrong-page": {
      const { mapping, fault } = evidence;
      const place = `${hex(mapping.address)}${mapping.space === fault.space ? "" : " in another address space"}`;
      return {
        summary: `a fault at ${hex(fault.address)} was answered by mapping ${place}`,
        address: fault.address,
        hint: `Map the page that holds the faulting address, rounded down, in the page ${paging.rootName} of the process that faulted.`,
        sentences: [
          occasion(narrator, mapping.made),
          say(
            "cause",
            narrator.store(mapping.made),
            `The handler mapped ${place}. ${hex(pageOf(fault.address))} stayed absent.`,
          ),
        ],
      };
    }
    case "permission": {
      const { made, entry, lacks, isTable, fault, faultStep } = evidence;
      const bit = permissionName(paging, lacks);
      const which = `${isTable ? link : "entry"} for ${hex(pageOf(fault.address))}`;
      return {
        summary: `the ${which} lacks the ${bit} bit`,
        address: fault.address,
        explains: narrator.failuresOf(incident),
        hint: narrator.inquiry.trace.arch.advice.writablePage,
        sentences: [
          say("cause", narrator.store(made), `The ${which} was set to ${hex(entry)}, without the ${bit} bit.`),
          say(
            "access",
            narrator.at(faultStep),
            `This access to ${hex(fault.address)} needs that bit, so it cannot succeed.`,
          ),
        ],
      };
    }
    case "still-shared": {
      const { mapping, made } = evidence;
      return {
        summary: `the page at ${hex(mapping.address)} was made writable while another process still shared its frame`,
        address: mapping.address,
        hint: "Only the last user of a shared frame may write to it. Check the count of its references, and copy it otherwise.",
        explains: narrator.inquiry.failures.filter(({ step, isIntended }) => step > made.step && !isIntended),
        sentences: [
          occasion(narrator, made),
          say(
            "cause",
            narrator.store(made),
            `The handler made the frame at ${hex(mapping.frame.address)} writable. Another process had it too, read-only.`,
          ),
        ],
      };
    }
    case "written-through": {
      const { mapping, address, made } = evidence;
      const entry = { address: mapping.entryAddress, length: 1, on: "read" } as const;
      const walk = await narrator.lastAccess(entry, made.visit?.step ?? made.step, made.step);
      const store = narrator.at(made.step);
      const giver = store.backtrace.findIndex(({ pc }) => narrator.survey.isGiver(pc));
      const copier = pinned(giver >= 0 ? inCaller(store, giver) : alongside(store, walk && narrator.at(walk.step)));
      return {
        summary: `the kernel wrote to ${hex(address)}, on a read-only page whose frame another process shares`,
        address,
        hint:
          giver >= 0
            ? "Leave a frame's contents alone until its last reference has gone."
            : "A store through the frame's own address raises no fault. Give the process its copy of the page first.",
        explains: narrator.inquiry.failures.filter(({ step, isIntended }) => step > made.step && !isIntended),
        sentences: [
          say("then", narrator.store(mapping.changed ?? mapping.made), `${hex(mapping.address)} was left read-only.`),
          say("cause", copier, `This stored to the shared frame at ${hex(mapping.frame.address)}, and made no copy.`),
        ],
      };
    }
    case "more-rights": {
      const { mapping, protection } = evidence;
      const explains = narrator.inquiry.failures.filter(
        ({ kind, step }) => kind === "failed" && step > mapping.made.step,
      );
      return {
        summary: `the page at ${hex(mapping.address)} is read-only in the parent, and writable in its child`,
        address: mapping.address,
        severity: explains.length > 0 ? "error" : "warning",
        explains,
        hint: "A child's entry takes its permissions from the parent's.",
        sentences: [
          say("then", narrator.store(protection), `The parent's entry for ${hex(mapping.address)} was left read-only.`),
          say("cause", narrator.store(mapping.made), "The child's entry was made writable."),
        ],
      };
    }
    case "half-shared": {
      const { writable, readOnly, made } = evidence;
      const side = writable.made === made ? "child" : "parent";
      return {
        summary: `parent and child share the frame of ${hex(readOnly.address)}, and the ${side} can still write to it`,
        address: readOnly.address,
        hint: "Copy-on-write has to clear the writable bit in both the parent's entry and the child's.",
        sentences: [
          say("cause", narrator.store(made), `The child got the parent's frame. Only the ${side}'s entry is writable.`),
        ],
      };
    }
  }
}

export const badMapping = frameDetector("bad-mapping", ({ mappings }) => mappings, tell);
