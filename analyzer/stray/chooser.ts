/** The variables of a backtrace's frames, and the frame that handed a pointer down. */
import { addressIn, rootFor } from "../../arch/addresses.js";
import { type FrameTarget, integerOfBytes, resolveType } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { backtrace, type Frame } from "../../replay/backtrace.js";
import type { Timeline } from "../../replay/timeline.js";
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
export function inChooser(
  timeline: Timeline,
  site: Site,
  matches: (pointer: VirtualAddress) => boolean,
): Site | undefined {
  timeline.seek(site.step);
  const frames = backtrace(timeline);
  const depth = frames.findLastIndex(
    (frame, index) => frames[index + 1]?.mode === frames[0].mode && pointerArguments(timeline, frame).some(matches),
  );
  // A function that ends in a tail call has passed its own arguments on, and they can no longer be read as its.
  const caller = frames.findIndex(({ tailCalled }, index) => index > depth && !tailCalled);
  return depth < 0 ? undefined : inCaller(site, Math.max(caller, depth + 1));
}
