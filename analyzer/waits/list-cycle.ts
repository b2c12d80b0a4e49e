/** A loop that follows a list whose links lead back to where they began. */
import type { Executed, MemoryUse } from "../../arch/dataflow.js";
import { copyChain } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { loadsOf } from "./tests.js";

const MIN_LAPS = 2;

async function leadsTo(slicer: Slicer, earlier: MemoryUse, later: MemoryUse): Promise<boolean> {
  for (const pointer of slicer.dataflow.addressUses(slicer.history.at(later.step))) {
    const chain = pointer.value === earlier.value ? await copyChain(slicer, pointer, earlier.step) : [];
    if (chain.some(({ definition }) => definition.at.step === earlier.step)) return true;
  }
  return false;
}

/** The links of the cycle, if one instruction keeps loading the pointer through which it makes its own next load. */
export async function linksOfCycle(slicer: Slicer, steps: readonly Executed[]): Promise<MemoryUse[] | undefined> {
  const byInstruction = new Map<number, MemoryUse[]>();
  for (const at of steps)
    for (const load of loadsOf(at)) if (!byInstruction.get(at.pc)?.push(load)) byInstruction.set(at.pc, [load]);
  for (const loads of byInstruction.values()) {
    const offsets = new Set(loads.slice(1).map(({ virtual }, index) => BigInt(virtual) - loads[index].value));
    const links = new Map(loads.map((load) => [load.physical, load]));
    if (offsets.size === 1 && loads.length > links.size * MIN_LAPS && (await leadsTo(slicer, loads[0], loads[1])))
      return [...links.values()];
  }
  return undefined;
}
