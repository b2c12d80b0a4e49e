/** Software walks: finding, among the inputs of a decision, a page-table entry that was absent. */

import type { Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import {
  DIRECTORY_SHIFT,
  ENTRIES_PER_TABLE,
  frameAddress,
  PTE_LARGE,
  PTE_PRESENT,
} from "../../emulator/x86/cpu/page-table.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import { addressUses, type MemoryUse, type Use } from "../../replay/dataflow/effects.js";
import type { Executed } from "../../replay/dataflow/history.js";
import { conditionOf, inputsOf } from "../../replay/dataflow/inputs.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { decidingBranch } from "./calls.js";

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

function placeIn(
  view: Inspector,
  root: PhysicalAddress,
  entry: PhysicalAddress,
): Pick<AbsentEntry, "level" | "address"> | undefined {
  const index = (entry % PAGE_SIZE) / 4;
  if (frameAddress(entry) === root) return { level: "directory", address: index * 2 ** DIRECTORY_SHIFT };
  for (let slot = 0; slot < ENTRIES_PER_TABLE; slot++) {
    const table = view.physicalWord(root + slot * 4);
    if ((table & (PTE_PRESENT | PTE_LARGE)) === PTE_PRESENT && frameAddress(table) === frameAddress(entry)) {
      return { level: "table", address: slot * 2 ** DIRECTORY_SHIFT + index * PAGE_SIZE };
    }
  }
  return undefined;
}

/** A directory entry covers 4 MiB. The address in question is the value from which its index was computed. */
async function addressLookedUp(slicer: Slicer, load: MemoryUse, covered: VirtualAddress): Promise<VirtualAddress> {
  const pending: Use[] = addressUses(slicer.history.at(load.step));
  for (let index = 0; index < Math.min(pending.length, MAX_INDEX_DEFINITIONS); index++) {
    const definition = await slicer.definitionOf(pending[index], Math.max(load.step - INDEX_STEPS, 0));
    const [source] = definition?.sources ?? [];
    const isShift = definition?.at.instruction?.name === "shr";
    if (isShift && source.value >>> DIRECTORY_SHIFT === covered >>> DIRECTORY_SHIFT) return source.value;
    pending.push(...(definition?.sources ?? []));
  }
  return covered;
}

/**
 * What chose the address that a step uses. An optimiser that sees a null pointer coming gives it a path of its own, with
 * a load from address 0 and an invalid instruction, and then the choice was the branch onto that path.
 */
export async function addressChoice(slicer: Slicer, at: Executed): Promise<Use[]> {
  const pointers = addressUses(at);
  const branch = pointers.length > 0 ? undefined : await decidingBranch(slicer, at);
  return branch ? [conditionOf(branch)] : pointers;
}

export async function absentEntryBehind(
  slicer: Slicer,
  roots: readonly Use[],
  since: Step,
): Promise<AbsentEntry | undefined> {
  const { timeline } = slicer;
  const { kernel } = timeline.trace;
  let nullRead: MemoryUse | undefined;
  for await (const load of inputsOf(slicer, roots, { since })) {
    if (load.virtual === 0) nullRead = load;
    if (load.value & PTE_PRESENT || load.physical % 4 !== 0) continue;
    timeline.seek(load.step);
    const view = timeline.view();
    const spaces = kernel
      .processes(view)
      .map((process) => ({ process, root: process.directory ? view.translate(process.directory) : undefined }));
    const current = { process: kernel.currentProcess(view), root: view.root };
    for (const { process, root } of [current, ...spaces]) {
      const place = root === undefined ? undefined : placeIn(view, root, load.physical);
      if (!place || root === undefined) continue;
      const address = place.level === "table" ? place.address : await addressLookedUp(slicer, load, place.address);
      return { load, level: place.level, address, root, process, nullRead };
    }
  }
  return undefined;
}
