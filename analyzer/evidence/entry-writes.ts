import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import { type PteWriteRow, writeOfRun } from "../../replay/rows.js";
import type { Trace } from "../../replay/trace.js";

export function pageOf(address: VirtualAddress): VirtualAddress {
  return Math.floor(address / PAGE_SIZE) * PAGE_SIZE;
}

/** Whether a value of `pte_writes` at level 1 maps a page. */
export function isPresent({ arch }: Trace, entry: PteWriteRow["old_value"]): boolean {
  return arch.paging.decode(BigInt(entry ?? 0), 1).kind !== "absent";
}

/** The stores to one page's table entry in one address space, between two steps, in order. */
export function entryWrites(
  trace: Trace,
  root: PhysicalAddress,
  address: VirtualAddress,
  from: Step,
  to: Step,
): PteWriteRow[] {
  const page = pageOf(address);
  return trace
    .all<PteWriteRow>(
      `SELECT * FROM pte_writes WHERE step BETWEEN @from AND @to AND root = @root AND level = 1
       AND vaddr <= @page AND vaddr + count * ${PAGE_SIZE} > @page`,
      { from, to, root, page },
    )
    .map((run) => writeOfRun(trace.arch.paging, run, (page - run.vaddr) / PAGE_SIZE))
    .filter(({ step }) => step <= to)
    .sort((a, b) => a.step - b.step);
}
