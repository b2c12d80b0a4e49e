/** A fault on a page that was protected on purpose. The protection is sound, so the cause lies in the handler. */

import type { Executed, Use } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import type { SourceFrame } from "../../debuginfo/index.js";
import { FOR_USER, MAY_WRITE } from "../../emulator/core/inspector.js";
import type { Step } from "../../emulator/core/types.js";
import { backtrace } from "../../replay/backtrace.js";
import { copyChain } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { PteWriteRow, TrapRow } from "../../replay/rows.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { returnAddressOf } from "../evidence/calls.js";
import { dispatcherIn, isAssembly } from "../evidence/dispatcher.js";
import { entryWrites, pageOf } from "../evidence/entry-writes.js";
import { accessWords, fatalTrap, framesBehind, pageFaultOf } from "../evidence/faults.js";
import { nameOfCall } from "../evidence/names.js";
import { partingSentence } from "../evidence/parting.js";
import type { Sentence } from "../finding.js";
import { KernelMemory } from "../frames/kernel-memory.js";
import { inCaller, nameOf, siteAt } from "../sites.js";

const MAX_BRANCHES = 12;

/** The store by which a call that made another address space took the write permission from a page, or from its copy. */
function sharingStore({ inquiry: { trace, timeline } }: Scene, trap: TrapRow): PteWriteRow | undefined {
  const pageIn = (entry: number | null): { frame: number; rights: number } | undefined => {
    const meaning = trace.arch.paging.decode(BigInt(entry ?? 0), 1);
    return meaning.kind === "page" ? meaning : undefined;
  };
  timeline.seek(trap.step);
  const store = entryWrites(trace, timeline.view().userRoot ?? 0, trap.cr2, 0, trap.step).at(-1);
  const page = store && pageIn(store.new_value);
  const call = store && trace.syscallAt(store.pid ?? undefined, store.step);
  if (!store || !page || page.rights & MAY_WRITE || !call) return undefined;
  const end = call.return_step ?? trap.step;
  const sharers = trace
    .all<{ root: number }>("SELECT DISTINCT root FROM pte_writes WHERE step BETWEEN ? AND ?", call.step, end)
    .map(({ root }) =>
      entryWrites(trace, root, trap.cr2, 0, end).filter((w) => pageIn(w.new_value)?.frame === page.frame),
    )
    .filter((writes) => writes.length > 0);
  const wasWritable = sharers.flat().some(({ new_value }) => (pageIn(new_value)?.rights ?? 0) & MAY_WRITE);
  if (!wasWritable || sharers.length > 1) return wasWritable ? store : undefined;
  // The stores to an address space are known only once it has been loaded, and the child may not have run yet.
  timeline.seek(end);
  const [view, memory] = [timeline.view(), KernelMemory.of(trace)];
  const holders = trace.kernel
    .processes(view)
    .filter(
      ({ directory }) =>
        memory && directory && view.walk(pageOf(trap.cr2), memory.physicalOf(directory)).physical === page.frame,
    );
  return new Set(holders.map(({ directory }) => directory)).size > 1 ? store : undefined;
}

/** The step at which a value was a constant, through copies and such changes as a negation. */
async function constantBehind(slicer: Slicer, use: Use, since: Step): Promise<Executed | undefined> {
  const origin = (await copyChain(slicer, use, since)).at(-1)?.definition;
  if (origin?.how === "computed" && origin.sources.length === 1)
    return constantBehind(slicer, origin.sources[0], since);
  return origin?.how === "constant" ? origin.at : undefined;
}

/** Where the constant was made, after the trap, that a function's latest tests went by: a result, or a flag. */
async function verdictBefore(
  slicer: Slicer,
  trap: TrapRow,
  from: Pick<Executed, "step" | "cpu">,
  branches = MAX_BRANCHES,
): Promise<Executed | undefined> {
  const placeOf = ({ pc }: Executed): SourceFrame | undefined => slicer.timeline.trace.symbols.kernel?.placeOf(pc);
  let count = 0;
  for await (const branch of slicer.branchesBefore(from)) {
    if (count++ === branches) break;
    for (const operand of await slicer.operandsOf(branch)) {
      const made = await constantBehind(slicer, operand, trap.step + 1);
      // The entry stub's constants, such as the vector, say what happened and not what was decided.
      if (!made || isAssembly(placeOf(made)?.file)) continue;
      const deeper = await verdictBefore(slicer, trap, made, 1);
      return deeper && placeOf(deeper)?.function !== placeOf(made)?.function ? deeper : made;
    }
  }
  return undefined;
}

/** Where the handler gave up on a fault. */
export async function refusal(
  { slicer, failure, symptom }: Scene,
  trap: TrapRow,
  state = "read-only",
): Promise<Sentence> {
  const { timeline } = slicer;
  const last = timeline.trace.get<{ step: Step | null }>(
    "SELECT max(step) AS step FROM console WHERE step > ? AND pid IS ?",
    trap.step,
    trap.pid,
  );
  timeline.seek(failure.kind === "panic" ? failure.step : (last?.step ?? trap.step));
  const { cpu, step } = timeline;
  const frames = backtrace(timeline);
  const dispatcher = dispatcherIn(slicer, frames, trap);
  timeline.seek(step);
  const callee = frames.findLast(({ inlined, tailCalled }, depth) => depth < dispatcher && !inlined && !tailCalled);
  const from = callee ? await slicer.callThatMade(returnAddressOf(timeline, cpu, callee)) : { step, cpu };
  const verdict = dispatcher >= 0 && from ? await verdictBefore(slicer, trap, from) : undefined;
  const text = `The handler gave up here, and left the page ${state}.`;
  if (verdict !== undefined) return say("cause", siteAt(timeline, verdict.step), text);
  const site =
    partingSentence(slicer, trap)?.site ?? (dispatcher >= 0 && from ? siteAt(timeline, from.step) : symptom.site);
  return say("cause", site, `The fault came this way, and the page was left ${state}.`);
}

async function uncopiedPage(scene: Scene, trap: TrapRow): Promise<Diagnosis | undefined> {
  const { inquiry, symptom, who } = scene;
  const { timeline, trace } = inquiry;
  const store = sharingStore(scene, trap);
  const call = store && trace.syscallAt(store.pid ?? undefined, store.step);
  if (!store || !call) return undefined;
  const site = siteAt(timeline, trap.step);
  const outline = {
    kind: "user-fault" as const,
    summary: `A write to ${hex(trap.cr2)}, on a page that ${nameOfCall(call)} had shared and made read-only, was not served.`,
    hint: "The page-fault handler has to give the writer a copy of such a page, in user mode and in the kernel alike.",
    address: trap.cr2,
  };
  const story = [
    say("then", siteAt(timeline, store.step), "The page was shared with another address space, and made read-only."),
    say("access", site, `${nameOf(site)} ${accessWords(trace, trap)}.`),
    await refusal(scene, trap),
    symptom,
  ];
  return { finding: compose({ ...outline, ...who }, story), certainty: "likely", frames: framesBehind(timeline, trap) };
}

/** The handler took a fault on a present page for one on an absent page, and a routine that it called found the entry. */
async function mistakenPage(scene: Scene, trap: TrapRow): Promise<Diagnosis | undefined> {
  const { inquiry, failure, symptom, who } = scene;
  const { timeline, trace } = inquiry;
  timeline.seek(failure.step);
  const frames = backtrace(timeline);
  const entry = timeline.view().walk(trap.cr2).entries.at(-1);
  if (!entry || dispatcherIn(scene.slicer, frames, trap) < 1) return undefined;
  const range = { space: "physical", address: entry.address, length: 1, on: "read" } as const;
  const options = { ...inquiry.searching("looking for the handler's test"), limit: trap.step };
  timeline.seek(failure.step);
  const look = await timeline.runBackward({ watches: [range] }, options);
  inquiry.checkCancelled();
  if (look.kind !== "hit" || siteAt(timeline, look.hit.step).function !== frames[0].function) return undefined;
  const caller = frames.findIndex((frame) => frame.function !== frames[0].function);
  const cause = inCaller(siteAt(timeline, failure.step), caller);
  const site = siteAt(timeline, trap.step);
  const outline = {
    kind: "bad-mapping" as const,
    summary: `The handler went on with a fault at ${hex(trap.cr2)}, on a page that is present but forbids the access.`,
    hint: "Only an absent page needs a frame. A fault on a guard page, or on any other present page, must not get this far.",
    address: trap.cr2,
  };
  const story = [
    say("access", site, `${nameOf(site)} ${accessWords(trace, trap)}, on a page that is present but forbids that.`),
    say(
      "cause",
      cause,
      `No test in ${nameOf(cause)} kept the fault from this call, which found the page's entry in use.`,
    ),
    symptom,
  ];
  return { finding: compose({ ...outline, ...who }, story), certainty: "likely", frames: framesBehind(timeline, trap) };
}

export async function unservedFault(scene: Scene): Promise<Diagnosis | undefined> {
  const trap = fatalTrap(scene.failure);
  const fault = trap && pageFaultOf(scene.inquiry.trace, trap);
  if (!trap || !fault?.wasPresent || scene.failure.isIntended) return undefined;
  const mistaken = scene.failure.kind === "panic" ? await mistakenPage(scene, trap) : undefined;
  if (mistaken || fault.access !== "write") return mistaken;
  // A guard page is shared like any other, and a write to it is still the program's mistake.
  scene.inquiry.timeline.seek(trap.step);
  const { rights } = scene.inquiry.timeline.view().walk(trap.cr2);
  return rights & FOR_USER ? uncopiedPage(scene, trap) : undefined;
}
