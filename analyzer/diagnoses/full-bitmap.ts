/** A panic after a search of a bitmap that had no clear bit: how much of it was taken before the kernel handed any out. */
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import { compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { slicerOf } from "../evidence/calls.js";
import { panicTest, type Touch } from "../ledger/condition.js";
import { nameOf, siteAt } from "../sites.js";

const MIN_WORDS = 4;
const BITS = 8;

/** The last load of an instruction that read nothing but ones, from several words. */
function lastFullWord(touches: readonly Touch[]): Touch | undefined {
  const reads = touches.filter(({ write }) => !write);
  return [...new Set(reads.filter(({ value }) => value === -1).map(({ pc }) => pc))]
    .map((pc) => reads.filter((read) => read.pc === pc))
    .find(
      (own) => own.every(({ value }) => value === -1) && new Set(own.map(({ virtual }) => virtual)).size >= MIN_WORDS,
    )?.[0];
}

/** The steps at which the kernel ran an instruction, up to `most` of them. */
async function runsOf(
  inquiry: Inquiry,
  pc: VirtualAddress,
  [from, to]: [Step, Step],
  most = Number.POSITIVE_INFINITY,
): Promise<Step[]> {
  const { timeline } = inquiry;
  const steps: Step[] = [];
  timeline.seek(from);
  await timeline.scan(
    { breakpoints: [pc], accept: ({ step, cpu }) => timeline.view(cpu).mode === "kernel" && steps.push(step) === most },
    { ...inquiry.searching("Looking at a bitmap's past"), limit: to },
  );
  inquiry.checkCancelled();
  return steps;
}

function addressReadAt(inquiry: Inquiry, step: Step): VirtualAddress {
  return inquiry.shared(slicerOf).history.at(step).accesses[0]?.virtual ?? 0;
}

export async function fullBitmap({ inquiry, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline } = inquiry;
  const test = failure.kind === "panic" ? await inquiry.shared(panicTest) : undefined;
  const last = test && lastFullWord(test.touches);
  if (!test || !last) return undefined;
  const loads = await runsOf(inquiry, last.pc, [test.entry, test.branch.step]);
  const bytes = last.virtual + last.length - addressReadAt(inquiry, loads[0] ?? last.step);
  // A search reads a word for each bit, or each word once. One that went through several buffers fits neither.
  const isByBit = loads.length > BITS * (bytes - last.length) && loads.length <= BITS * bytes;
  if (!isByBit && loads.length * last.length !== bytes) return undefined;
  const total = isByBit ? loads.length : BITS * bytes;

  const [first] = await runsOf(inquiry, last.pc, [0, last.step + 1], 1);
  const start = addressReadAt(inquiry, first);
  const site = siteAt(timeline, first);
  const map = timeline.view().read(start, bytes);
  if (!map) return undefined;
  const taken = Array.from({ length: total }, (_, bit) => (map[Math.floor(bit / BITS)] >> (bit % BITS)) & 1).filter(
    Boolean,
  ).length;
  const outline = {
    summary: `All ${total} bits of the bitmap that ${nameOf(site)} searches were set. ${taken} of them were set before it handed out any.`,
    hint:
      2 * taken > total
        ? `That left only ${total - taken}, so this looks like a limit and no leak. For a disk, make it larger or put less on it.`
        : "Check that what is handed out is given back, or else make the pool larger.",
  };
  const story = [
    say("then", site, `At the first search of the run, ${taken} of the ${total} bits were set.`),
    say("access", siteAt(timeline, last.step), "This search found no clear bit."),
    symptom,
  ];
  return { finding: compose({ kind: "exhausted", ...outline, ...who }, story), certainty: "likely" };
}
