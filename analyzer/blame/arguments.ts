/** How far what an activation does at one step follows from the arguments that it was given. */
import { type Definition, type Executed, isOnStack, type MemoryUse, memoryUse, type Use } from "../../arch/dataflow.js";
import type { Step } from "../../emulator/core/types.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";

const MAX_DEFINITIONS = 200;

export interface Dependence {
  /** The arguments, as they were read. */
  given: Use[];
  /** The stored state that had a say too, even if an argument selected it. */
  loaded: MemoryUse[];
}

/** What a step went by: a branch's operands, the sources of what it stored or computed, or else the addresses that it used. */
export async function operandsAt(slicer: Slicer, at: Executed): Promise<Use[]> {
  const { dataflow } = slicer;
  if (at.flow === "branch") return slicer.operandsOf(at);
  const store = at.accesses.find(({ write }) => write);
  const made = store
    ? [dataflow.memoryDefinition(at, memoryUse(at, store))]
    : at.after.map((_, register) => dataflow.registerDefinition(at, register));
  const sources = at.trap ? [] : made.flatMap((definition) => definition?.sources ?? []);
  return sources.length > 0 ? sources : dataflow.addressUses(at);
}

/** A value that a loop carries goes back to what the same instruction made in the first round. */
async function inFirstRound(slicer: Slicer, use: Use, later: Definition, entry: Step): Promise<Definition | undefined> {
  const { timeline, dataflow } = slicer;
  const { pc, stackPointer, step } = later.at;
  timeline.seek(entry);
  const stop = await timeline.scan(
    { breakpoints: [pc], accept: ({ cpu }) => timeline.view(cpu).stackPointer === stackPointer },
    { limit: step },
  );
  if (stop.kind !== "hit") return later;
  const first = slicer.history.at(stop.hit.step);
  return use.kind === "register"
    ? dataflow.registerDefinition(first, use.register)
    : dataflow.memoryDefinition(first, use);
}

/** `entry` is the step of the call that began the activation. */
export async function dependenceOf(slicer: Slicer, roots: readonly Use[], entry: Step): Promise<Dependence> {
  const { registers } = slicer.arch;
  const dependence: Dependence = { given: [], loaded: [] };
  const visits = new Map<number, number>();
  const pending = [...roots];
  for (let count = 0; count < MAX_DEFINITIONS && pending.length > 0; count++) {
    const use = pending.shift() as Use;
    if (use.kind === "register" && use.register === registers.stackPointer) continue;
    const reader = use.kind === "memory" ? slicer.history.at(use.step) : undefined;
    if (reader && use.kind === "memory" && !isOnStack(reader, use.virtual)) {
      dependence.loaded.push(use);
      pending.push(...slicer.dataflow.addressUses(reader));
      continue;
    }
    let definition = await slicer.definitionOf(use, entry);
    if (!definition) {
      dependence.given.push(use);
      continue;
    }
    // A copy that comes round again may be a callee restoring a register, which is no loop.
    const visit = definition.how === "copy" ? 1 : (visits.get(definition.at.pc) ?? 0) + 1;
    visits.set(definition.at.pc, visit);
    if (visit > 2) continue;
    if (visit === 2) definition = await inFirstRound(slicer, use, definition, entry);
    pending.push(...(definition?.sources ?? []));
  }
  return dependence;
}
