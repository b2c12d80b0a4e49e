/**
 * Kernel code that walks into an absent page table and uses the null pointer that it gets. Where programs start at
 * address 0 that raises no fault: the program's first instruction is taken for an entry.
 */

import { memoryUse } from "../../arch/dataflow.js";
import { spanOf } from "../../arch/paging.js";
import { PAGE_SIZE, type Step } from "../../emulator/core/types.js";
import type { Detection, Failure, Inquiry } from "../detector.js";
import { walkFinding } from "../diagnoses/software-walk.js";
import { addressChoice, entryBehind } from "../evidence/absent-entry.js";
import { enteredKernelAt, slicerOf } from "../evidence/calls.js";
import { programOf } from "../evidence/names.js";

const MAX_PROCESSES = 4;
const MAX_WATCHED_STEPS = 100_000_000;
const MAX_READS = 4;

/** Calls that handed out memory reaching into another page table, and that returned without making that table. */
function tablesPromised({ trace }: Inquiry): { pid: number; return_step: Step }[] {
  const span = spanOf(trace.arch.paging, 2);
  return trace.all(
    `SELECT pid, min(return_step) AS return_step FROM syscalls s
     WHERE pid IS NOT NULL AND result >= ${PAGE_SIZE} AND arg0 > 0
       AND (result + arg0 - 1) / ${span} > (result - 1) / ${span}
       AND NOT EXISTS (SELECT 1 FROM pte_writes w WHERE w.step BETWEEN s.step AND s.return_step AND w.pid = s.pid)
     GROUP BY pid ORDER BY 2 LIMIT ${MAX_PROCESSES}`,
  );
}

async function nullReadBy(inquiry: Inquiry, pid: number, from: Step): Promise<Detection[]> {
  const { timeline, trace } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const limit = Math.min(trace.processAt(pid, from)?.last_step ?? from, from + MAX_WATCHED_STEPS);
  for (let count = 0, step = from; count < MAX_READS; count++) {
    timeline.seek(step);
    const stop = await timeline.scan(
      {
        watches: [{ space: "virtual", address: 0, length: 1, on: "read" }],
        accept: ({ cpu }) =>
          timeline.view(cpu).mode === "kernel" && trace.kernel.currentPid(timeline.view(cpu)) === pid,
      },
      { ...inquiry.searching("Looking for null pointers"), limit },
    );
    inquiry.checkCancelled();
    if (stop.kind !== "hit") break;
    const at = slicer.history.at(stop.hit.step);
    const entry = await entryBehind(slicer, await addressChoice(slicer, at), enteredKernelAt(trace, pid, at.step));
    const nullRead = memoryUse(at, at.accesses[0]);
    const result =
      entry &&
      (await walkFinding(inquiry, { ...entry, nullRead }, { pid, process: programOf(trace, pid, at.step) }, []));
    // From there on the kernel works with a frame number that it made up.
    if (result?.wasPromised) return [{ ...result.finding, explains: failuresInCall(inquiry, pid, at.step) }];
    step = at.step + 1;
  }
  return [];
}

function failuresInCall({ trace, failures }: Inquiry, pid: number, step: Step): Detection["explains"] {
  const end = trace.syscallAt(pid, step)?.return_step ?? trace.steps;
  // A kill is dated by its trap, and the read may be in that trap's own handler.
  const follows = (failure: Failure): boolean => failure.kind === "kill" || failure.step >= step;
  return failures.filter((failure) => failure.pid === pid && follows(failure) && failure.step <= end);
}

export async function nullEntry(inquiry: Inquiry): Promise<Detection[]> {
  const found: Detection[] = [];
  for (const { pid, return_step } of tablesPromised(inquiry))
    found.push(...(await nullReadBy(inquiry, pid, return_step)));
  return found;
}
