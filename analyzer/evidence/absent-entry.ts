/** Software walks: finding, among the inputs of a decision, a page-table entry that was absent. */

import type { Executed, MemoryUse, Use } from "../../arch/dataflow.js";
import { entriesPerTable, type Paging, spanOf } from "../../arch/paging.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { PhysicalAddress, Step, VirtualAddress } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import { inputsOf } from "../../replay/dataflow/inputs.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { decidingBranch } from "./calls.js";
import { pageOf } from "./entry-writes.js";

const MAX_INDEX_DEFINITIONS = 16;
/** The index into a directory is computed just before the entry is read. */
const INDEX_STEPS = 100;

export interface AbsentEntry {
  load: MemoryUse;
  level: "table" | "directory";
  /** The address that was being looked up. */
  address: VirtualAddress;
  root: PhysicalAddress;
  /** Whose address space it is. */
  process: ProcessInfo | undefined;
  /** Whether the kernel went on to read through the null pointer that the walk gave it. */
  nullRead: MemoryUse | undefined;
}

/** The level of an entry under a table, and the first address that it covers. */
function placeIn(
  view: Inspector,
  paging: Paging,
  entry: PhysicalAddress,
  table: PhysicalAddress,
  level = paging.levels,
): { level: number; address: VirtualAddress } | undefined {
  const span = spanOf(paging, level);
  if (pageOf(entry) === table) return { level, address: ((entry - table) / paging.entrySize) * span };
  for (let slot = 0; level > 1 && slot < entriesPerTable(paging); slot++) {
    const link = paging.decode(view.physicalValue(table + slot * paging.entrySize, paging.entrySize), level);
    const place = link.kind === "table" ? placeIn(view, paging, entry, link.frame, level - 1) : undefined;
    if (place) return { level: place.level, address: slot * span + place.address };
  }
  return undefined;
}

/** A directory entry covers `span` bytes. The address in question is the value from which its index was computed. */
async function addressLookedUp(
  slicer: Slicer,
  load: MemoryUse,
  covered: VirtualAddress,
  span: number,
): Promise<VirtualAddress> {
  const pending: Use[] = slicer.dataflow.addressUses(slicer.history.at(load.step));
  for (let index = 0; index < Math.min(pending.length, MAX_INDEX_DEFINITIONS); index++) {
    const definition = await slicer.definitionOf(pending[index], Math.max(load.step - INDEX_STEPS, 0));
    const shifted =
      definition && slicer.dataflow.isShiftRight(definition.at) ? Number(definition.sources[0]?.value) : -1;
    if (shifted >= covered && shifted < covered + span) return shifted;
    pending.push(...(definition?.sources ?? []));
  }
  return covered;
}

/**
 * What chose the address that a step uses. An optimiser that sees a null pointer coming gives it a path of its own, with
 * a load from address 0 and an invalid instruction, and then the choice was the branch onto that path.
 */
export async function addressChoice(slicer: Slicer, at: Executed): Promise<Use[]> {
  const pointers = slicer.dataflow.addressUses(at);
  const branch = pointers.length > 0 ? undefined : await decidingBranch(slicer, at);
  return branch ? slicer.dataflow.conditionOf(branch) : pointers;
}

export async function absentEntryBehind(
  slicer: Slicer,
  roots: readonly Use[],
  since: Step,
): Promise<AbsentEntry | undefined> {
  const { timeline } = slicer;
  const { kernel } = timeline.trace;
  const { paging } = slicer.arch;
  let nullRead: MemoryUse | undefined;
  for await (const load of inputsOf(slicer, roots, { since })) {
    if (load.virtual === 0) nullRead = load;
    if (paging.decode(load.value, 1).kind !== "absent" || load.physical % paging.entrySize !== 0) continue;
    timeline.seek(load.step);
    const view = timeline.view();
    const spaces = kernel
      .processes(view)
      .map((process) => ({ process, root: process.directory ? view.translate(process.directory) : undefined }));
    const current = { process: kernel.currentProcess(view), root: view.userRoot };
    for (const { process, root } of [current, ...spaces]) {
      const place = root === undefined ? undefined : placeIn(view, paging, load.physical, root);
      if (!place || root === undefined) continue;
      const level = place.level === 1 ? "table" : "directory";
      const address =
        level === "table"
          ? place.address
          : await addressLookedUp(slicer, load, place.address, spanOf(paging, place.level));
      return { load, level, address, root, process, nullRead };
    }
  }
  return undefined;
}
