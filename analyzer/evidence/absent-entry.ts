/** Software walks: finding, among the inputs of a decision, a page-table entry that was absent, or one that was present. */

import type { Executed, MemoryUse, Use } from "../../arch/dataflow.js";
import { entriesPerTable, type Paging, spanOf } from "../../arch/paging.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { PhysicalAddress, Step, VirtualAddress } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import { inputsOf } from "../../replay/dataflow/inputs.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { physicalFor } from "../../replay/roots.js";
import type { Timeline } from "../../replay/timeline.js";
import { decidingBranch } from "./calls.js";
import { pageOf } from "./entry-writes.js";

const MAX_INDEX_DEFINITIONS = 16;
/** The index into a directory is computed just before the entry is read. */
const INDEX_STEPS = 100;

export interface WalkedEntry {
  load: MemoryUse;
  level: "table" | "directory";
  /** The address that was being looked up. */
  address: VirtualAddress;
  root: PhysicalAddress;
  /** Whose address space it is, and a step at which that was so. */
  process: ProcessInfo | undefined;
  heldAt: Step;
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

/** The running process's first. */
function spacesAt(timeline: Timeline, step: Step): { process?: ProcessInfo; root?: PhysicalAddress }[] {
  const { trace } = timeline;
  timeline.seek(step);
  const view = timeline.view();
  const others = trace.kernel.processes(view).map((process) => ({
    process,
    root: process.directory ? physicalFor(trace, view, "kernel", process.directory) : undefined,
  }));
  return [{ process: trace.kernel.currentProcess(view), root: view.userRoot }, ...others];
}

export async function entryBehind(
  slicer: Slicer,
  roots: readonly Use[],
  since: Step,
  kind: "absent" | "page" = "absent",
): Promise<WalkedEntry | undefined> {
  const { timeline } = slicer;
  const { paging } = slicer.arch;
  let nullRead: MemoryUse | undefined;
  for await (const load of inputsOf(slicer, roots, { since })) {
    if (load.virtual === 0) nullRead = load;
    if (paging.decode(load.value, 1).kind !== kind || load.physical % paging.entrySize !== 0) continue;
    // `exec` takes a table apart once the process has a new one.
    for (const heldAt of since > 0 ? [load.step, since] : [load.step]) {
      const spaces = spacesAt(timeline, heldAt);
      timeline.seek(load.step);
      for (const { process, root } of spaces) {
        const place = root === undefined ? undefined : placeIn(timeline.view(), paging, load.physical, root);
        if (!place || root === undefined) continue;
        const level = place.level === 1 ? "table" : "directory";
        const address =
          level === "table"
            ? place.address
            : await addressLookedUp(slicer, load, place.address, spanOf(paging, place.level));
        return { load, level, address, root, process, heldAt, nullRead };
      }
    }
  }
  return undefined;
}
