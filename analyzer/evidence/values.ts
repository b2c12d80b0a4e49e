/** Sentences about where values came from. */

import { addressIn } from "../../arch/addresses.js";
import type { Executed } from "../../arch/dataflow.js";
import { isOnStack, type MemoryUse, registerUse, type Use, type Value } from "../../arch/dataflow.js";
import { distance } from "../../arch/distance.js";
import { hex } from "../../base/numbers.js";
import type { Step } from "../../emulator/core/types.js";
import { inputsOf } from "../../replay/dataflow/inputs.js";
import { copyChain, type Link } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { SyscallRow } from "../../replay/rows.js";
import { say } from "../compose.js";
import type { Sentence } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";
import { nameOfAddress } from "./names.js";

const MAX_INPUTS = 4;
const MAX_BRANCHES = 3;
const MAX_POINTER_COPIES = 24;
const LARGEST_DECIMAL = 4095;
/** A value narrower than a C `int` is taken to have no sign. */
const INT_SIZE = 4;

/** Small numbers in decimal, and the rest, which are likely addresses, in hexadecimal. */
export function number({ value, length }: Value): string {
  const integer = BigInt.asIntN(8 * Math.max(length, INT_SIZE), value);
  return Math.abs(Number(integer)) <= LARGEST_DECIMAL ? String(integer) : hex(value);
}

/** The state that a branch tested, with that of the branches before it that belong to the same condition. */
export async function stateTestedBy(slicer: Slicer, branch: Executed, since: Step): Promise<MemoryUse[]> {
  const { kernel } = slicer.timeline.trace.symbols;
  const lineOf = ({ pc }: Executed): number | undefined => kernel?.placeOf(pc)?.line;
  const branches = [branch];
  for await (const earlier of slicer.branchesBefore(branch)) {
    if (branches.length === MAX_BRANCHES || lineOf(earlier) === undefined || lineOf(earlier) !== lineOf(branch)) break;
    branches.push(earlier);
  }
  const inputs = new Map<number, MemoryUse>();
  for await (const input of inputsOf(slicer, branches.flatMap(slicer.dataflow.conditionOf), {
    since,
    generous: true,
  })) {
    if (slicer.timeline.view().isRam(input.physical) && !inputs.has(input.physical)) inputs.set(input.physical, input);
    if (inputs.size === MAX_INPUTS) break;
  }
  return [...inputs.values()];
}

/** The last store to some state. An argument of a system call is followed on to where the program computed it. */
export async function writerSentence(
  slicer: Slicer,
  role: Sentence["role"],
  input: MemoryUse,
): Promise<Sentence | undefined> {
  const { timeline } = slicer;
  const store = await slicer.definitionOf(input);
  if (!store) return undefined;
  if (store.at.mode === "user") {
    const site = siteAt(timeline, (await copyChain(slicer, input)).at(-1)?.definition.at.step ?? store.at.step);
    return say(role, site, `The value ${number(input)}, which the kernel read from the program, comes from here.`);
  }
  const site = siteAt(timeline, store.at.step);
  // The CPU may have added bits to an entry since.
  timeline.seek(store.at.step + 1);
  const stored = { ...input, value: timeline.view().physicalValue(input.physical, input.length) };
  return say(role, site, `${nameOf(site)} set ${nameOfAddress(timeline.trace, input.virtual)} to ${number(stored)}.`);
}

function isHeapStore({ use, definition }: Link): boolean {
  return use.kind === "memory" && !isOnStack(definition.at, use.virtual);
}

/** Where the pointer through which a step read its state was last put away. */
export async function pointerSentence(slicer: Slicer, input: MemoryUse): Promise<Sentence | undefined> {
  let [use]: (Use | undefined)[] = slicer.dataflow.addressUses(slicer.history.at(input.step));
  const pointer = use?.value ?? 0n;
  for (let count = 0; use && count < MAX_POINTER_COPIES; count++) {
    const definition = await slicer.definitionOf(use);
    if (definition?.how !== "copy") return undefined;
    if (isHeapStore({ use, definition })) {
      const text = `The pointer ${hex(pointer)}, through which the test read, was stored here.`;
      return say("then", siteAt(slicer.timeline, definition.at.step), text);
    }
    [use] = definition.sources;
  }
  return undefined;
}

/** Of the registers that form a step's addresses, the one that contributes most to `address`. */
export function pointerTo({ arch, dataflow }: Slicer, at: Executed, address: number): Use | undefined {
  const gap = ({ value, length }: Use): number => Math.abs(distance(addressIn(arch, value), address, length));
  return dataflow.addressUses(at).sort((a, b) => gap(a) - gap(b))[0];
}

/** The step in a system call at which its result was made, or was read from the kernel's state. */
export async function resultSource(slicer: Slicer, { step, return_step }: SyscallRow): Promise<Step> {
  if (return_step === null) return step;
  const links = await copyChain(
    slicer,
    registerUse(slicer.history.at(return_step), slicer.arch.registers.result),
    step,
  );
  const load = links.find(
    ({ definition: { at, sources } }) => sources[0]?.kind === "memory" && !isOnStack(at, sources[0].virtual),
  );
  return (load ?? links.at(-1))?.definition.at.step ?? step;
}
