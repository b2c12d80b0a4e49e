/** From a load forward to the test that it feeds. */
import { type Executed, isOnStack, type MemoryUse, memoryUse, type Use } from "../../arch/dataflow.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { isBranch, type Slicer } from "../../replay/dataflow/slicer.js";

/** A value is tested within this many steps of its load, or else it was loaded for something else. */
const REACH = 80;

export interface Test {
  load: MemoryUse;
  /** A branch, or an instruction that chooses between two values. */
  at: Executed;
}

/** The loads of a step from anywhere but its stack. */
export function loadsOf(at: Executed): MemoryUse[] {
  return at.accesses
    .filter(({ write, virtual }) => !write && !isOnStack(at, virtual))
    .map((access) => memoryUse(at, access));
}

function testOf({ arch, dataflow }: Slicer, steps: readonly Executed[], load: MemoryUse): Executed | undefined {
  const registers = [...arch.registers.general.keys(), ...dataflow.flags.keys()];
  const placeOf = (use: Use): string => (use.kind === "memory" ? `@${use.physical}` : `${use.register}`);
  const fed = new Set([placeOf(load)]);
  const isFed = (use: Use | undefined): boolean => use !== undefined && fed.has(placeOf(use));
  for (const at of steps) {
    if (at.trap) return undefined;
    if (isBranch(at) && dataflow.conditionOf(at).some(isFed)) return at;
    const stores = at.accesses.filter(({ write }) => write).map((access) => memoryUse(at, access));
    const definitions = [
      ...registers.map((register) => [`${register}`, dataflow.registerDefinition(at, register)] as const),
      ...stores.map((store) => [placeOf(store), dataflow.memoryDefinition(at, store)] as const),
    ];
    if (definitions.some(([, definition]) => isFed(definition?.choice))) return at;
    const outcomes = definitions.flatMap(([place, made]) => (made ? [[place, made.sources.some(isFed)] as const] : []));
    for (const [place, isOutcomeFed] of outcomes) isOutcomeFed ? fed.add(place) : fed.delete(place);
  }
  return undefined;
}

/** The tests that some steps of one CPU made of a range of memory, in order. Each load instruction counts once. */
export function testsOf(
  slicer: Slicer,
  steps: readonly Executed[],
  isWanted: (address: VirtualAddress) => boolean,
): Test[] {
  const seen = new Set<VirtualAddress>();
  return steps.flatMap((step, index) => {
    const load = seen.has(step.pc) ? undefined : loadsOf(step).find(({ virtual }) => isWanted(virtual));
    if (!load) return [];
    seen.add(step.pc);
    const at = testOf(slicer, steps.slice(index, index + REACH), load);
    return at ? [{ load, at }] : [];
  });
}

/** What a CPU ran among the `count` steps from one on, up to its next trap. */
export function stepsFrom(
  { history, timeline }: Slicer,
  from: Pick<Executed, "step" | "cpu">,
  count: number,
): Executed[] {
  const steps: Executed[] = [];
  for (let step = from.step; step < Math.min(from.step + count, timeline.end); step++) {
    const at = history.ahead(step);
    if (at.cpu !== from.cpu) continue;
    if (at.trap || at.mode === "user") break;
    steps.push(at);
  }
  return steps;
}
