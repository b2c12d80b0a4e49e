/** Stores that run off the end of a global array. */
import { isOnStack } from "../../arch/dataflow.js";
import { resolveType, type Type } from "../../debuginfo/index.js";
import type { MemoryAccess, Watch } from "../../emulator/core/memory/watches.js";
import type { Step, VirtualAddress } from "../../emulator/core/types.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import type { Attachment } from "../../replay/attachment.js";
import { backtrace } from "../../replay/backtrace.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { Timeline } from "../../replay/timeline.js";
import { say } from "../compose.js";
import { returnAddressOf } from "../evidence/calls.js";
import { nameOf, siteAt } from "../sites.js";
import { inChooser } from "./chooser.js";
import type { BoundedObject, Stray, SuspectOf } from "./records.js";

/** An array whose end is this busy is in regular use, and would slow the replay down. */
const MAX_HITS = 5000;

const known = new WeakMap<Image, BoundedObject[]>();

function lastElementSize(type: Type): number | undefined {
  const resolved = resolveType(type);
  if (resolved.kind === "array") return resolved.length ? resolved.element.size : undefined;
  const last = resolved.kind === "struct" ? resolved.members.at(-1) : undefined;
  return last && lastElementSize(last.type);
}

export function boundedObjects(image: Image): BoundedObject[] {
  const objects =
    known.get(image) ??
    image.debug.globals().flatMap(({ name, address, type }) => {
      const elementSize = lastElementSize(type);
      return address && elementSize ? [{ name, address, size: type.size, elementSize }] : [];
    });
  known.set(image, objects);
  return objects;
}

/** Reports each instruction that stores to the last element, and then to what would be the next. The result ends that. */
export function watchBounds(
  timeline: Timeline,
  attachment: Attachment,
  { space, address }: Pick<Watch, "space" | "address">,
  { size, elementSize: length }: BoundedObject,
  crossed: (access: MemoryAccess, inside: Step) => void,
): () => void {
  const end = address + size;
  const insiders = new Map<VirtualAddress, Step>();
  let hits = 0;
  let unwatchBeyond: (() => void) | undefined;
  const stop = (): void => {
    unwatchLast();
    unwatchBeyond?.();
  };
  const beyond = (access: MemoryAccess): void => {
    const inside = insiders.get(timeline.instructionAddress);
    if (inside !== undefined) crossed({ ...access }, inside);
    if (++hits > MAX_HITS) stop();
  };
  const last = (access: MemoryAccess): void => {
    insiders.set(timeline.instructionAddress, timeline.step);
    unwatchBeyond ??= attachment.watch({ space, address: end, length, on: "write", hit: beyond });
    if (access[space] + access.length > end) beyond(access);
    else if (++hits > MAX_HITS) stop();
  };
  const unwatchLast = attachment.watch({ space, address: end - length, length, on: "write", hit: last });
  return stop;
}

/** One routine may well be called for two neighbours. One call, or one indexed instruction, has no business with both. */
export async function overrun(slicer: Slicer, suspect: SuspectOf<"overrun">): Promise<Stray | undefined> {
  const { timeline, dataflow, history } = slicer;
  const { step, inside, object, access } = suspect;
  const at = history.at(step);
  const end = object.address + object.size;
  const indexes = dataflow.addressUses(at);
  const isIndexed = indexes.length > 0 && indexes.every(({ value }) => value < Math.min(object.address, end / 2));
  if (isOnStack(at, access.virtual) && indexes.length === 0) return undefined;
  timeline.seek(step);
  const frame = backtrace(timeline).find(({ inlined }) => !inlined);
  const call = frame && (await slicer.callThatMade(returnAddressOf(timeline, at.cpu, frame)));
  if (!isIndexed && !(call && call.step < inside)) return undefined;
  const site = siteAt(timeline, step);
  const deed = `stored past the end of ${object.name}, which has ${object.size} bytes`;
  const isWithin = (pointer: VirtualAddress): boolean =>
    pointer >= object.address && pointer <= end + object.elementSize;
  const chooser = await inChooser(slicer, site, isWithin);
  return {
    summary: `${nameOf(site)} ${deed}.`,
    hint: "Test the index or the length against the size of the array before storing.",
    address: Math.max(access.virtual, end),
    reach: timeline.trace.kernel.loadAddress(object.address) !== undefined ? "kernel" : "program",
    sentences: chooser
      ? [say("cause", chooser, `This call was given ${object.name}.`), say("access", site, `${nameOf(site)} ${deed}.`)]
      : [say("cause", site, `${nameOf(site)} ${deed}.`)],
  };
}
