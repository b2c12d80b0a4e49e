/** A program can read bytes of a new page that nobody set for it. */

import type { Architecture } from "../../arch/architecture.js";
import { hex } from "../../base/numbers.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import type { TrapRow } from "../../replay/rows.js";
import { pageOf } from "../evidence/entry-writes.js";
import type { SuspectPage } from "../frames/checks/contents.js";
import type { Incident } from "../frames/incidents.js";
import { findLeftovers, type Leftovers } from "../frames/leftovers.js";
import { type Account, alongside, frameDetector, type Narrator, say } from "../frames/narrator.js";

/** Copies of pages that hold the allocator's poison look unchanged too. This many of them clear the whole group. */
const MAX_ACQUITTALS = 2;
const SOON_STEPS = 50;

/** The best example: one whose old bytes the program did read. */
async function prove({ inquiry }: Narrator, examples: SuspectPage[]): Promise<Leftovers | undefined> {
  let proof: Leftovers | undefined;
  let acquittals = 0;
  for (const page of examples) {
    const found = await findLeftovers(inquiry, page);
    if (found?.read) return found;
    proof ??= found;
    if (!proof && ++acquittals === MAX_ACQUITTALS) break;
  }
  return proof;
}

async function tell(narrator: Narrator, { evidence }: Incident<SuspectPage[]>): Promise<Account | undefined> {
  const { scope, failures } = narrator.inquiry;
  const hasFailed = ({ pid }: SuspectPage): boolean => failures.some((failure) => failure.pid === pid);
  const others = scope === "all" ? evidence.filter((page) => !hasFailed(page)) : [];
  const proof = await prove(narrator, [...evidence.filter(hasFailed), ...others]);
  if (!proof) return undefined;
  const { page, isPoison, unset, lastStore, read } = proof;
  const { address, frame, made } = page.mapping;
  const allocation = narrator.allocation(frame);
  const isPartial = unset < PAGE_SIZE && lastStore !== undefined;
  const part = isPartial ? `${unset} of its ${PAGE_SIZE} bytes` : "it";
  const kills = narrator.inquiry.failures.filter(({ kind, pid }) => kind === "kill" && pid === page.pid);
  const explains = kills.filter(({ trap }) => trap && followsFrom(narrator.inquiry.trace.arch, trap, proof));
  return {
    summary: `the new page at ${hex(address)} still holds ${isPoison ? "the allocator's fill" : "what its frame held before"}`,
    severity: read || explains.length > 0 ? "error" : "warning",
    address: read?.address ?? address,
    pid: page.pid,
    spoiled: read && frame.address,
    explains,
    hint: isPartial
      ? `Clear all ${PAGE_SIZE} bytes of the frame before the program can see it: check the length that is cleared.`
      : "The allocator does not clear frames. Fill a new page with zeros before the program can see it.",
    sentences: [
      say(
        "then",
        allocation,
        `The frame at ${hex(frame.address)} was allocated, ${isPoison ? "and filled with junk" : "with old bytes in it"}.`,
      ),
      isPartial
        ? say(
            "cause",
            alongside(narrator.at(lastStore), allocation),
            `This was the last store to it, and left ${part} as they were.`,
          )
        : undefined,
      say(
        isPartial ? "then" : "cause",
        narrator.store(made),
        `It was mapped at ${hex(address)}. Nothing cleared ${part}.`,
      ),
      read &&
        say("access", narrator.at(read.step), `This read the old byte ${hex(read.value)} at ${hex(read.address)}.`),
    ],
  };
}

/** Whether a trap came from old bytes: run as code, read in place of the program's own, read just before, or used as an address. */
function followsFrom({ elf }: Architecture, { step, pc, cr2 }: TrapRow, { page, read }: Leftovers): boolean {
  if (step > page.exposed && pageOf(pc) === page.mapping.address) return true;
  if (!read || step < read.step) return false;
  const isProgram = page.mapping.address < (page.mapping.space.firstSize ?? 0);
  const half = 256 ** (elf.addressBytes / 2);
  const isMadeOfThem = Math.floor(cr2 / half) === (read.value * (half - 1)) / 0xff;
  return isProgram || step - read.step < SOON_STEPS || isMadeOfThem;
}

export const dirtyPage = frameDetector("dirty-page", ({ suspects }) => suspects, tell);
