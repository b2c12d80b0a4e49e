/** Pages that outlive the shrinking of their process, or the process itself. */

import { hex } from "../../base/numbers.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import type { Failure } from "../detector.js";
import type { Site } from "../finding.js";
import type { LeakEvidence } from "../frames/checks/leaks.js";
import type { Incident } from "../frames/incidents.js";
import { type Account, alongside, frameDetector, type Narrator, say } from "../frames/narrator.js";
import type { Act, Frame, Mapping, Space } from "../frames/records.js";

type Evidence<Reason> = Extract<LeakEvidence, { reason: Reason }>;

function roleOf({ directoryOf, table, lastMapping, mappings }: Frame, root: string): string {
  const [mapping = lastMapping] = mappings;
  if (directoryOf) return `a page ${root}`;
  if (table) return "a page table";
  return mapping ? `the page at ${hex(mapping.address)}` : "the kernel's own use";
}

/** Where the walk that freed an address space last looked at a page's entry, or else at its table. */
async function lastLook(narrator: Narrator, { entryAddress }: Mapping, freed: Act): Promise<Site | undefined> {
  const table = entryAddress - (entryAddress % PAGE_SIZE);
  const { paging, elf } = narrator.inquiry.trace.arch;
  // The allocator reads the first word of a free frame for itself.
  for (const range of [
    { address: entryAddress, length: paging.entrySize },
    { address: table + elf.addressBytes, length: PAGE_SIZE - elf.addressBytes },
  ]) {
    const hit = await narrator.lastAccess({ ...range, on: "read" }, freed.visit?.step ?? freed.step, freed.step);
    if (hit) return narrator.at(hit.step);
  }
  return undefined;
}

/** Where a process moved to an address space. A kernel with a table of its own loads that only on its way out. */
async function adoption(narrator: Narrator, { directory }: Space, loaded: Act): Promise<Site> {
  const { trace, timeline } = narrator.inquiry;
  const site = narrator.at(loaded.step);
  const record = trace.arch.paging.kernelHasOwnRoot ? trace.kernel.currentRecord(timeline.view()) : undefined;
  const address = record && trace.kernel.fieldAddress(timeline.view(), record, "directory");
  const since = directory.allocated?.step ?? 0;
  const hit = address && (await narrator.lastAccess({ address, length: 1, on: "write" }, since, loaded.step));
  return hit ? narrator.at(hit.step) : site;
}

async function tellShrinking(
  narrator: Narrator,
  incident: Incident<LeakEvidence>,
  evidence: Evidence<"beyond-size">,
): Promise<Account> {
  const { resumption, mapping } = evidence;
  const { size = 0, oldSize = 0, visit, step } = resumption;
  const { trace } = narrator.inquiry;
  // A kernel that maps pages as a process grows trips over the ones that are still there.
  const isRegrowing = ({ kind, pid, step: at }: Failure): boolean =>
    kind === "panic" && `call ${trace.syscallAt(pid ?? undefined, at)?.number}` === visit?.purpose;
  const explains = narrator.failuresOf(incident).filter(isRegrowing);
  return {
    summary: `pages from ${hex(mapping.address)} up stayed mapped after the process gave them back`,
    severity: explains.length > 0 ? "error" : "warning",
    address: mapping.address,
    explains,
    hint: "When a process shrinks, unmap and free the pages between its new size and its old one, and flush the TLB.",
    sentences: [
      say("then", narrator.store(mapping.made), `${hex(mapping.address)} was mapped.`),
      say("cause", await narrator.resizing(resumption), `The process shrank from ${hex(oldSize)} to ${hex(size)}.`),
      say(
        "access",
        narrator.at(step + 1),
        `The program went on with ${hex(mapping.address)} still mapped and allocated.`,
      ),
    ],
  };
}

async function tellLoss(
  narrator: Narrator,
  evidence: Exclude<LeakEvidence, Evidence<"beyond-size">>,
): Promise<Account> {
  const { frame } = evidence;
  const role = roleOf(frame, narrator.inquiry.trace.arch.paging.rootName);
  const birth = `The frame at ${hex(frame.address)} was allocated for ${role}.`;
  const allocation = say("access", narrator.allocation(frame), birth);
  switch (evidence.reason) {
    case "unmapped":
      return {
        summary: `the frame of ${role} was unmapped and never freed`,
        address: evidence.mapping.address,
        hint: "Free a frame when its last entry goes. If frames are counted, check that each reference is dropped.",
        sentences: [
          allocation,
          say("cause", narrator.store(evidence.removed), "Its last entry went, and the frame was not freed."),
        ],
      };
    case "skipped": {
      const look = evidence.mapping && (await lastLook(narrator, evidence.mapping, evidence.freed));
      return {
        summary: `the frame of ${role} outlived its address space`,
        address: evidence.mapping?.address,
        hint: "Freeing an address space has to free every present page, past any hole, then each table up to the root.",
        sentences: [
          allocation,
          say("cause", look, "The walk that frees the address space last looked at its table here, and left the page."),
          say(
            look ? "symptom" : "cause",
            narrator.call(evidence.freed),
            "The rest was freed. Nothing points to the frame any more.",
          ),
        ],
      };
    }
    case "abandoned":
      return {
        summary: `a whole address space outlived ${evidence.successor ? "its program" : "its process"}`,
        hint: "Free the pages and all the tables of an address space once no process uses it.",
        sentences: [
          allocation,
          !evidence.successor
            ? say(
                "cause",
                narrator.call(evidence.left),
                "The process's kernel stack was freed here, but its address space never was.",
              )
            : say(
                "cause",
                alongside(
                  await adoption(narrator, evidence.successor, evidence.left),
                  narrator.allocation(evidence.successor.directory),
                ),
                "The process moved to a new address space. The old one was never freed.",
              ),
        ],
      };
    case "stack":
      return {
        summary: "a kernel stack outlived its process",
        hint: "Free the kernel stack of a process when it is reaped.",
        sentences: [
          allocation,
          say(
            "cause",
            narrator.call(evidence.freed, 1),
            "The process's address space was freed here, but its kernel stack never was.",
          ),
        ],
      };
    case "unused":
      return {
        summary: "a frame was allocated and then forgotten",
        hint: "Every path after an allocation has to keep the frame somewhere or free it, and so has whatever ends its owner.",
        sentences: [
          say("cause", allocation?.site, `${birth} It was never freed, and nothing points to it when the run ends.`),
        ],
      };
  }
}

async function tell(narrator: Narrator, incident: Incident<LeakEvidence>): Promise<Account> {
  const { evidence } = incident;
  if (evidence.reason === "beyond-size") return tellShrinking(narrator, incident, evidence);
  const { isDrained, exhaustion } = narrator.survey;
  const explains = isDrained ? exhaustion.flatMap((starved) => narrator.failuresOf(starved)) : [];
  return { ...(await tellLoss(narrator, evidence)), severity: isDrained ? "error" : "warning", explains };
}

export const notFreed = frameDetector("not-freed", ({ leaks }) => leaks, tell);
