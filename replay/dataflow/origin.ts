/** Follows a value back through its copies to where it was computed. */

import type { Definition, Use } from "../../arch/dataflow.js";
import { BadInput } from "../../base/bad-input.js";
import { hex } from "../../base/numbers.js";
import type { Mode } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import { physicalFor } from "../roots.js";
import type { Timeline } from "../timeline.js";
import { type SliceOptions, Slicer } from "./slicer.js";

const MAX_COPIES = 200;

/** A general register, by name or by number, or memory as the CPU at the cursor sees it, or would in another mode. */
export type Place = { register: string | number } | { address: VirtualAddress; length: number; mode?: Mode };

/** One step that set the value. */
export interface Hop {
  step: Step;
  cpu: number;
  pc: VirtualAddress;
  mode: Mode;
  /** Every hop but the last is a copy. If the last is one too, its source is as it was at boot, or too far back. */
  how: Definition["how"];
  /** What the step wrote. */
  into: { register: string } | { address: VirtualAddress; length: number };
  value: bigint;
  /** The name of the kernel or program that ran the step. */
  image: string | undefined;
  function: string | undefined;
  file: string | undefined;
  line: number | undefined;
}

export interface OriginOptions extends SliceOptions {
  /** Whose registers and address space are meant. By default, the CPU that takes the next step. */
  cpu?: number;
}

export interface Link {
  use: Use;
  definition: Definition;
}

/** Whether two links only put a register on the stack and took it back. */
function isSaveAndRestore({ dataflow }: Slicer, restore: Link, save: Link): boolean {
  const [source] = save.definition.sources;
  return (
    dataflow.isRestore(restore.definition.at) &&
    save.definition.how === "copy" &&
    restore.use.kind === "register" &&
    source.kind === "register" &&
    source.register === restore.use.register
  );
}

/** The definitions that a value passed through unchanged, latest first, and last the one that made it. */
export async function copyChain(slicer: Slicer, start: Use, since: Step = 0): Promise<Link[]> {
  const links: Link[] = [];
  for (let use = start, count = 0; count < MAX_COPIES; count++) {
    const definition = await slicer.definitionOf(use, since);
    if (!definition) break;
    const link = { use, definition };
    if (links.length > 0 && isSaveAndRestore(slicer, links[links.length - 1], link)) links.pop();
    else links.push(link);
    if (definition.how !== "copy") break;
    [use] = definition.sources;
  }
  return links;
}

/** The value that is in a place at the cursor. */
export function readingOf(timeline: Timeline, place: Place, cpu: number | undefined): Use {
  const { registers, elf } = timeline.trace.arch;
  const view = timeline.view(cpu);
  const reading = { step: timeline.step, cpu: view.cpu };
  if ("register" in place) {
    const register = registers.general.findIndex(
      (name, number) => name === place.register || number === place.register,
    );
    if (register < 0) throw new BadInput(`only a general register can be followed, not ${place.register}`);
    return { kind: "register", register, value: view.generalRegister(register), length: elf.addressBytes, ...reading };
  }
  const { address, mode = view.mode } = place;
  const physical = physicalFor(timeline.trace, view, mode, address);
  if (physical === undefined) throw new BadInput(`${hex(address)} is not mapped`);
  const length = Math.min(place.length, elf.addressBytes, PAGE_SIZE - (address % PAGE_SIZE));
  return {
    kind: "memory",
    virtual: address,
    physical,
    length,
    value: view.physicalValue(physical, length),
    ...reading,
  };
}

function hopOf(timeline: Timeline, { use, definition: { at, how } }: Link): Hop {
  const { registers, dataflow } = timeline.trace.arch;
  if (at.mode === "user") timeline.seek(at.step);
  const image = timeline.trace.symbols.imageFor(timeline.view(at.cpu), at.mode);
  const place = image?.placeOf(at.pc);
  const into =
    use.kind === "memory"
      ? { address: use.virtual, length: use.length }
      : {
          register:
            dataflow.flags.get(use.register) ?? dataflow.carriers.get(use.register) ?? registers.general[use.register],
        };
  const source = { image: image?.name, function: place?.function, file: place?.file, line: place?.line };
  return { step: at.step, cpu: at.cpu, pc: at.pc, mode: at.mode, how, into, value: use.value, ...source };
}

/**
 * Where the value now in a place came from, latest hop first; of a longer value, what a register holds. Empty if nothing
 * has written there. The cursor stays in place. Aborting rejects with the signal's reason.
 */
export async function originOf(timeline: Timeline, place: Place, options: OriginOptions = {}): Promise<Hop[]> {
  const start = timeline.step;
  const use = readingOf(timeline, place, options.cpu);
  try {
    const links = await copyChain(new Slicer(timeline, options), use);
    return links.map((link) => hopOf(timeline, link));
  } finally {
    timeline.seek(start);
  }
}
