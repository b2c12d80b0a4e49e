/** A system call that fails, quietly, because a walk of the page table met a page that was promised but not mapped. */

import { setImmediate } from "node:timers/promises";
import { registerUse } from "../../arch/dataflow.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import type { SyscallRow } from "../../replay/rows.js";
import type { Timeline } from "../../replay/timeline.js";
import { say } from "../compose.js";
import type { Detection, Inquiry } from "../detector.js";
import { walkFinding } from "../diagnoses/software-walk.js";
import { entryBehind } from "../evidence/absent-entry.js";
import { slicerOf } from "../evidence/calls.js";
import { isIgnored } from "../evidence/ignored-result.js";
import { nameOfCall, programOf } from "../evidence/names.js";
import { siteAt } from "../sites.js";

const MAX_CALLS = 64;
/** A kernel that never serves a page fault is hardly a lazy one, and gets a shorter look. */
const MAX_CALLS_WITHOUT_FAULTS = 4;
const MAX_ALIKE = 3;

/** The calls that returned an error: a few of each kind from each program, since each costs a seek. */
function failedCalls({ trace }: Inquiry): SyscallRow[] {
  const isLazy = trace.get("SELECT 1 FROM page_faults WHERE return_step IS NOT NULL");
  return trace.all<SyscallRow>(
    `SELECT * FROM (
       SELECT *, row_number() OVER (PARTITION BY number, program ORDER BY step) AS rank FROM (
         SELECT *, (SELECT program FROM processes p WHERE p.pid = s.pid AND first_step <= step ORDER BY first_step DESC) AS program
         FROM syscalls s WHERE result < 0 AND pid IS NOT NULL))
     WHERE rank <= ${MAX_ALIKE} ORDER BY rank, step LIMIT ?`,
    isLazy ? MAX_CALLS : MAX_CALLS_WITHOUT_FAULTS,
  );
}

function hasAbsentPages(timeline: Timeline): boolean {
  const view = timeline.view();
  const size = timeline.trace.kernel.currentProcess(view)?.size ?? 0;
  for (let page = 0; page < size; page += PAGE_SIZE)
    if (view.walk(page, view.userRoot).physical === undefined) return true;
  return false;
}

export async function failedCall(inquiry: Inquiry): Promise<Detection[]> {
  const { timeline, trace } = inquiry;
  if (inquiry.scope === "failure") return [];
  const slicer = inquiry.shared(slicerOf);
  const { onProgress } = inquiry.searching("Looking at failed system calls");
  const found: Detection[] = [];
  for (const call of failedCalls(inquiry).sort((a, b) => a.step - b.step)) {
    if (call.return_step === null) continue;
    onProgress?.(call.step / trace.steps);
    // A seek does not yield, and Ctrl-C has to get through.
    await setImmediate();
    inquiry.checkCancelled();
    timeline.seek(call.return_step);
    if (!hasAbsentPages(timeline)) continue;
    const result = registerUse(slicer.history.at(call.return_step), trace.arch.registers.result);
    if (isIgnored(slicer, call)) continue;
    const entry = await entryBehind(slicer, [result], call.step);
    if (!entry) continue;
    const text = `Because of that, ${nameOfCall(call)} returned ${call.result}.`;
    const symptom = say(
      "symptom",
      siteAt(timeline, call.return_step + 1, slicer.history.at(call.return_step).cpu),
      text,
    );
    const who = { pid: call.pid, process: programOf(trace, call.pid, call.step) };
    const { finding, wasPromised } = await walkFinding(inquiry, entry, who, [symptom]);
    if (wasPromised) found.push(finding);
  }
  return found;
}
