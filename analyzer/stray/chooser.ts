/** The variables of a backtrace's frames, and the frame that handed a pointer down. */
import { addressIn, rootFor } from "../../arch/addresses.js";
import { type FrameTarget, integerOfBytes, resolveType } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { backtrace, type Frame } from "../../replay/backtrace.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { Timeline } from "../../replay/timeline.js";
import { returnAddressOf } from "../evidence/calls.js";
import type { Site } from "../finding.js";
import { inCaller } from "../sites.js";

export function targetOf(timeline: Timeline, { registers, cfa, mode }: Frame): FrameTarget {
  const view = timeline.view();
  return {
    register: (number) => registers.get(number),
    readMemory: (address, length) => view.read(address, length, rootFor(view, mode)),
    cfa: () => cfa,
  };
}

function pointerArguments(timeline: Timeline, frame: Frame): VirtualAddress[] {
  const target = targetOf(timeline, frame);
  return (frame.image?.debug.variablesAt(frame.lookupPc, frame.inlineDepth) ?? []).flatMap((variable) => {
    if (variable.kind !== "parameter" || resolveType(variable.type).kind !== "pointer") return [];
    const place = variable.locate(frame.lookupPc, target);
    const bytes = place.kind === "memory" ? target.readMemory(place.address, variable.type.size) : undefined;
    const stored = place.kind === "value" ? place.bytes : bytes;
    const value = place.kind === "register" ? target.register(place.register) : stored && integerOfBytes(stored);
    return value === undefined ? [] : [addressIn(timeline.trace.arch, value)];
  });
}

/** The site, named after the caller of its outermost function, in the same mode, that was passed such a pointer. */
export async function inChooser(
  slicer: Slicer,
  site: Site,
  matches: (pointer: VirtualAddress) => boolean,
): Promise<Site | undefined> {
  const { timeline } = slicer;
  timeline.seek(site.step);
  const { cpu } = timeline;
  const frames = backtrace(timeline);
  const hasCaller = (index: number): boolean => frames[index + 1]?.mode === frames[0].mode;
  const slots = frames.map((frame) => returnAddressOf(timeline, cpu, frame));
  let depth = frames.findLastIndex(
    (frame, index) => hasCaller(index) && pointerArguments(timeline, frame).some(matches),
  );
  // An optimised function keeps no argument that it has done with, but had them all on entry.
  while (depth >= 0 && hasCaller(depth + 1) && !frames[depth + 1].inlined) {
    const call = await slicer.callThatMade(slots[depth + 1]);
    if (!call) break;
    timeline.seek(call.step + 1);
    const entered = backtrace(timeline, cpu).find(({ inlined }) => !inlined);
    if (!entered || !pointerArguments(timeline, entered).some(matches)) break;
    depth++;
  }
  return depth < 0 ? undefined : inCaller(site, depth + 1);
}
