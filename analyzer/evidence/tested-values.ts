/** What a branch compared, by the names that the source gives it. */

import type { Executed } from "../../arch/dataflow.js";
import { isOnStack, type MemoryUse, type Use, type Value } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import { backtrace } from "../../replay/backtrace.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import { memberPath, nameOfCall, variablePathIn } from "./names.js";

const MAX_HOPS = 8;
/** A value is loaded, or returned, shortly before it is tested. */
const MAX_HOP_STEPS = 2000;

export interface TestedValue {
  name: string;
  value: Value;
  /** Where it was read from, if that was memory. */
  load: MemoryUse | undefined;
}

export function variableOf({ timeline }: Slicer, use: Use): string | undefined {
  timeline.seek(use.step);
  const view = timeline.view(use.cpu);
  const frames = backtrace(timeline, use.cpu, 4).filter(({ pc }) => pc === view.pc);
  for (const { image, lookupPc, inlineDepth, registers, cfa } of frames) {
    const target = {
      register: (number: number) => registers.get(number),
      readMemory: (address: number, length: number) => view.read(address, length),
      cfa: () => cfa,
    };
    for (const variable of image?.debug.variablesAt(lookupPc, inlineDepth) ?? []) {
      const place = variable.locate(lookupPc, target);
      if (use.kind === "register" && place.kind === "register" && place.register === use.register) return variable.name;
      const offset = use.kind === "memory" && place.kind === "memory" ? use.virtual - place.address : -1;
      if (offset >= 0 && offset < variable.type.size) return variable.name + memberPath(variable.type, offset).join("");
    }
  }
  return (use.kind === "memory" && variablePathIn(frames[0]?.image?.debug, use.virtual).join("")) || undefined;
}

/** Follows an operand back to the nearest variable, memory word or system call that it came from. */
async function sourceOf(slicer: Slicer, start: Use, { mode }: Executed): Promise<TestedValue | undefined> {
  const { trace } = slicer.timeline;
  for (let use: Use | undefined = start, hops = 0; use && hops < MAX_HOPS; hops++) {
    const load = use.kind === "memory" ? use : undefined;
    const name = variableOf(slicer, use);
    if (name !== undefined) return { name, value: use, load };
    if (load && !isOnStack(slicer.history.at(load.step), load.virtual))
      return { name: `the value at ${hex(load.virtual)}`, value: use, load };
    const definition = await slicer.definitionOf(use, Math.max(use.step - MAX_HOP_STEPS, 0));
    if (definition && definition.at.mode !== mode) {
      slicer.timeline.seek(definition.at.step);
      const call = trace.syscallAt(trace.kernel.currentPid(slicer.timeline.view()), definition.at.step);
      return call && { name: `the result of ${nameOfCall(call)}`, value: use, load: undefined };
    }
    use = definition?.sources[0];
  }
  return undefined;
}

export async function valuesTestedBy(slicer: Slicer, branches: readonly Executed[]): Promise<TestedValue[]> {
  const values = new Map<string, TestedValue>();
  for (const branch of branches) {
    for (const operand of await slicer.operandsOf(branch)) {
      const source = await sourceOf(slicer, operand, branch);
      if (source) values.set(source.name, source);
    }
  }
  return [...values.values()];
}
