/** Page faults on memory that the kernel had told a process was its own. */

import { addressIn } from "../../arch/addresses.js";
import { hex } from "../../base/numbers.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import { inputsOf } from "../../replay/dataflow/inputs.js";
import type { SyscallRow, TrapRow } from "../../replay/rows.js";
import { capitalised, compose, inTimeOrder, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { decidingBranch } from "../evidence/calls.js";
import { entryWrites, isPresent } from "../evidence/entry-writes.js";
import { accessWords, fatalTrap, isAbsentPage, liesBelow } from "../evidence/faults.js";
import { nameOfCall } from "../evidence/names.js";
import { partingSentence } from "../evidence/parting.js";
import { whyAbsent } from "../evidence/promise.js";
import { resultSource } from "../evidence/values.js";
import type { Sentence } from "../finding.js";
import { inCaller, nameOf, siteAt } from "../sites.js";
import { panicCondition } from "./panic-condition.js";

const USER_HINT =
  "With lazy allocation, the page-fault handler has to map a zeroed page for any absent address below the process " +
  "size, and return to the program.";
const KERNEL_HINT =
  "System calls touch the program's memory too. Serve a fault on an address below the process size in kernel mode as " +
  "well, or map the pages before the kernel uses them.";
const MAPPED_HINT =
  "Once the handler has mapped the page, it has to return to the access, not go on to its error path.";
/** Without a process size to go by, a heap is taken to reach this far beyond the last break that a call returned. */
const PLAUSIBLE_GROWTH = 0x400_0000;

function accessSentence({ inquiry: { timeline, trace } }: Scene, trap: TrapRow): Sentence {
  const site = inCaller(siteAt(timeline, trap.step), 0);
  const call = trap.mode === "kernel" ? trace.syscallAt(trap.pid ?? undefined, trap.step) : undefined;
  const cause = trace.arch.traps.causeOf?.(trap);
  const context = trap.mode === "user" ? "" : ` in kernel mode${call ? `, during ${nameOfCall(call)}` : ""}`;
  return say(
    "access",
    site,
    `${nameOf(site)} ${accessWords(trace, trap)}${context}. The page was absent, so the CPU faulted${cause ? ` with ${cause}` : ""}.`,
  );
}

/** With no profile, the only sign of a promise is a system call that returned an address at the edge of mapped memory. */
function apparentPromise({ inquiry: { timeline, trace } }: Scene, trap: TrapRow): Sentence[] | undefined {
  const call = trace.get<SyscallRow>(
    "SELECT * FROM syscalls WHERE step < ? AND result BETWEEN ? AND ? ORDER BY step DESC LIMIT 1",
    ...[trap.step, Math.max(trap.cr2 - PLAUSIBLE_GROWTH, PAGE_SIZE), trap.cr2],
  );
  const { userRoot: root } = timeline.view(trap.cpu);
  if (!call?.result) return undefined;
  const site = siteAt(timeline, call.step);
  if (timeline.view().userRoot !== root || timeline.view().walk(call.result - 1, root).physical === undefined)
    return undefined;
  const text =
    `${capitalised(nameOfCall(call))} returned ${hex(call.result)}, where the mapped memory ended. The kernel has no ` +
    "debug information, so the size that it promised is not known.";
  return [say("cause", site, text)];
}

/** A handler that refuses a fault goes by the trap and the process. A panic over other state is a matter of its own. */
async function brokeDownServing({ inquiry, slicer, failure }: Scene, { record }: ProcessInfo): Promise<boolean> {
  const { kernel } = inquiry.trace;
  const branch = failure.kind === "panic" ? await decidingBranch(slicer, failure) : undefined;
  const recordEnd = record + (kernel.layout?.processes?.stride ?? PAGE_SIZE);
  for await (const input of inputsOf(slicer, branch ? slicer.dataflow.conditionOf(branch) : [], {
    since: failure.trap?.step ?? 0,
  })) {
    const isOfProcess =
      addressIn(slicer.arch, input.value) === record || (input.virtual >= record && input.virtual < recordEnd);
    if (!isOfProcess) return true;
  }
  return false;
}

export async function promisedFault(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, slicer, failure, symptom, who } = scene;
  const { timeline, trace } = inquiry;
  const trap = fatalTrap(failure);
  if (!trap || !isAbsentPage(trace, trap)) return undefined;
  const { cr2: address, step } = trap;
  timeline.seek(step);
  const { userRoot: root } = timeline.view();
  const process = trace.kernel.currentProcess(timeline.view());
  if (
    root === undefined ||
    root !== timeline.view().root ||
    !liesBelow(address, process?.size ?? Number.POSITIVE_INFINITY)
  )
    return undefined;
  const access = accessSentence(scene, trap);
  const breakdown = process && (await brokeDownServing(scene, process)) && (await panicCondition(scene));
  if (breakdown) {
    const { finding, ...rest } = breakdown;
    const story = inTimeOrder([{ ...access, role: "then" }, ...finding.story]);
    return { ...rest, finding: { ...finding, address, story } };
  }
  const cause =
    process?.size === undefined
      ? apparentPromise(scene, trap)
      : await whyAbsent(inquiry, { process, root, address, step });
  if (!cause) return undefined;

  const late = entryWrites(trace, root, address, step, symptom.site.step).find(({ new_value }) =>
    isPresent(trace, new_value),
  );
  const mapped =
    late && say("then", siteAt(timeline, late.step), "The handler mapped the page, but did not return to the access.");
  const actor = trap.mode === "user" ? "The program" : "The kernel";
  const summary = `${actor} ${accessWords(trace, trap)}, on a page that was promised but not mapped.`;
  const hint = late ? MAPPED_HINT : trap.mode === "user" ? USER_HINT : KERNEL_HINT;
  const story = [...cause, access, partingSentence(slicer, trap), mapped, symptom];
  return { finding: compose({ kind: "unmapped-access", summary, address, hint, ...who }, story), certainty: "likely" };
}

/** A call that was asked for n bytes returned an address, and left the process too small to hold n bytes from there. */
export async function unpromisedBreak(scene: Scene): Promise<Diagnosis | undefined> {
  const { inquiry, slicer, failure, symptom, who } = scene;
  const { timeline, trace } = inquiry;
  const trap = fatalTrap(failure);
  if (!trap || !isAbsentPage(trace, trap) || trap.pid === null) return undefined;
  const call = trace.get<SyscallRow>(
    `SELECT * FROM syscalls WHERE step BETWEEN @since AND @step AND pid = @pid AND result >= ${PAGE_SIZE}
     AND result <= @address AND @address < result + arg0 ORDER BY step DESC LIMIT 1`,
    { since: trace.processAt(trap.pid, trap.step)?.first_step ?? 0, step: trap.step, pid: trap.pid, address: trap.cr2 },
  );
  if (!call?.return_step || call.result === null || call.arg0 === null) return undefined;
  const sizeAt = (step: number): number | undefined => {
    timeline.seek(step);
    return trace.kernel.currentProcess(timeline.view())?.size;
  };
  const [before, after] = [sizeAt(call.step), sizeAt(call.return_step)];
  // Only a result that is the old or the new size shows that the call deals in memory.
  if (after === undefined || trap.cr2 < after || (call.result !== before && call.result !== after)) return undefined;
  const text =
    `Asked for ${call.arg0} bytes, ${nameOfCall(call)} returned ${hex(call.result)} and left the process's size at ` +
    `${hex(after)}. Those bytes lie outside the process.`;
  const cause = say("cause", siteAt(timeline, await resultSource(slicer, call)), text);
  const outline = {
    summary: `${hex(trap.cr2)} is in memory that ${nameOfCall(call)} handed out but did not add to the process.`,
    hint: "A call that grows a process raises its size by the amount asked for, and returns the old size.",
  };
  const story = [cause, accessSentence(scene, trap), symptom];
  return {
    finding: compose({ kind: "unmapped-access", address: trap.cr2, ...outline, ...who }, story),
    certainty: "likely",
  };
}
