import { memoryUse, type Use } from "../../arch/dataflow.js";
import { isBranch, type Slicer } from "../../replay/dataflow/slicer.js";
import type { SyscallRow } from "../../replay/rows.js";

const RESULT_STEPS = 40;

/** Whether the program overwrote a call's result unread. A test may make a call only to tidy up, or to see the kernel survive it. */
export function isIgnored({ history, dataflow, arch, timeline }: Slicer, { return_step: step }: SyscallRow): boolean {
  if (step === null) return false;
  const { cpu } = history.at(step);
  const places = [...arch.registers.general.keys(), ...dataflow.flags.keys()];
  let holders = [arch.registers.result];
  const isResult = (use: Use): boolean => use.kind === "register" && holders.includes(use.register);
  for (let next = step + 1; next < Math.min(step + RESULT_STEPS, timeline.end) && holders.length > 0; next++) {
    const at = history.ahead(next);
    const stores = at.accesses.flatMap((access) => dataflow.memoryDefinition(at, memoryUse(at, access))?.sources ?? []);
    if (at.cpu !== cpu || [...stores, ...(isBranch(at) ? dataflow.conditionOf(at) : [])].some(isResult)) return false;
    if (at.trap) break;
    holders = places.filter(
      (place) => dataflow.registerDefinition(at, place)?.sources.some(isResult) ?? holders.includes(place),
    );
  }
  return holders.length === 0;
}
