/** Kernel code that goes round for ever, on something other than a lock. */
import type { Architecture } from "../../arch/architecture.js";
import type { Executed } from "../../arch/dataflow.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { stepsBefore } from "../evidence/calls.js";
import { finalLoops } from "../evidence/final-loops.js";
import { nameOfCall, programOf } from "../evidence/names.js";
import { pidOn } from "../failures.js";
import { nameOf, siteAt } from "../sites.js";

const SAMPLE_STEPS = 2000;

/** The backward jump of the outermost loop among some steps. */
function closingJump({ instructions }: Architecture, sample: readonly Executed[]): Executed | undefined {
  const reach = ({ pc, instruction, flow, taken }: Executed): number =>
    instruction && (taken || flow === "jump") ? pc - (instructions.targetOf(instruction, pc) ?? pc + 1) : -1;
  return sample
    .filter((at) => reach(at) >= 0)
    .sort((a, b) => b.stackPointer - a.stackPointer || reach(b) - reach(a))[0];
}

export async function endlessLoop({ inquiry, slicer, failure }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  if (failure.kind !== "hang") return undefined;
  const deaf = inquiry.shared(finalLoops).find(({ awaited }) => !awaited) ?? inquiry.shared(finalLoops)[0];
  // With interrupts on, a loop in a system call shows as a process that is in the kernel at every tick.
  const busy = trace.get<{ step: number; cpu: number }>(
    "SELECT step, cpu FROM traps WHERE step > ? AND pid IS NOT NULL AND mode = 'kernel' ORDER BY step DESC LIMIT 1",
    ((trace.verdict.lastProgress ?? 0) + trace.steps) / 2,
  );
  const sample = deaf?.sample ?? (busy ? stepsBefore(slicer, busy, SAMPLE_STEPS) : []);
  const at = closingJump(trace.arch, [...sample]) ?? deaf?.sample[0] ?? busy;
  if (!at) return undefined;
  const site = siteAt(timeline, at.step);
  const pid = pidOn(trace, at.cpu, at.step);
  const call = pid === null ? undefined : trace.syscallAt(pid, at.step);
  const entry =
    call && say("then", siteAt(timeline, call.step), `The program called ${nameOfCall(call)}, which never returned.`);
  const outline = {
    summary: `The kernel never gets out of a loop, in ${nameOf(site)} or in one of its callers.`,
    hint: "Check the loop's condition, and that something can still change what it tests.",
    pid,
    process: programOf(trace, pid, at.step),
  };
  const story = [
    entry,
    say("access", site, `CPU ${at.cpu} keeps going round this loop${deaf ? ", with interrupts off" : ""}.`),
    say("symptom", siteAt(timeline, failure.step, at.cpu), "The machine made no more progress."),
  ];
  return { finding: compose({ kind: "deadlock", ...outline }, story), certainty: "open" };
}
