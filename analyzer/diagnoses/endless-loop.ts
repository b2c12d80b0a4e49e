/** Kernel code that goes round for ever, on something other than a lock. */
import { ESP } from "../../emulator/cpu/registers.js";
import { isBranch } from "../../replay/dataflow/slicer.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { finalLoops } from "../evidence/final-loops.js";
import { nameOfCall, programOf } from "../evidence/names.js";
import { pidOn } from "../failures.js";
import { nameOf, siteAt } from "../sites.js";

export async function endlessLoop({ inquiry, failure }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  if (failure.kind !== "hang") return undefined;
  const deaf = inquiry.shared(finalLoops).find(({ awaited }) => !awaited) ?? inquiry.shared(finalLoops)[0];
  // With interrupts on, a loop in a system call shows as a process that is in the kernel at every tick.
  const busy = trace.get<{ step: number; cpu: number }>(
    "SELECT step, cpu FROM traps WHERE step > ? AND pid IS NOT NULL AND mode = 'kernel' ORDER BY step DESC LIMIT 1",
    ((trace.verdict.lastProgress ?? 0) + trace.steps) / 2,
  );
  const branches = deaf?.sample.filter(isBranch) ?? [];
  const outermost = branches.sort((a, b) => (b.before[ESP] >>> 0) - (a.before[ESP] >>> 0))[0] ?? deaf?.sample[0];
  const at = outermost ?? busy;
  if (!at) return undefined;
  const site = siteAt(timeline, at.step);
  const pid = pidOn(trace, at.cpu, at.step);
  const call = pid === null ? undefined : trace.syscallAt(pid, at.step);
  const entry =
    call && say("cause", siteAt(timeline, call.step), `The program called ${nameOfCall(call)}, which never returned.`);
  const outline = {
    summary: `The kernel never gets out of a loop, in ${nameOf(site)} or in one of its callers.`,
    hint: "Check the loop's condition, and that something can still change what it tests.",
    pid,
    process: programOf(trace, pid, at.step),
  };
  const story = [
    entry,
    say("access", site, `CPU ${at.cpu} keeps running this code${deaf ? ", with interrupts off" : ""}.`),
    say("symptom", siteAt(timeline, failure.step, at.cpu), "The machine made no more progress."),
  ];
  return { finding: compose({ kind: "deadlock", ...outline }, story), certainty: "open" };
}
