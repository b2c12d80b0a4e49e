/** Sites: moments of the run, with their source lines and backtraces. */
import { hex } from "../base/numbers.js";
import type { Step } from "../emulator/core/types.js";
import { backtrace, type Frame } from "../replay/backtrace.js";
import type { Timeline } from "../replay/timeline.js";
import type { Finding, Site, SourcePlace } from "./finding.js";

function placeOf(frame: Frame): SourcePlace {
  return { pc: frame.pc, function: frame.function ?? null, file: frame.file ?? null, line: frame.line ?? null };
}

/** A function in a header wraps an instruction or two, and says less than its caller does. */
export function isHeader(file: string | null | undefined): boolean {
  return file?.endsWith(".h") ?? false;
}

/**
 * The site at the cursor, named after the innermost function that is not in a header. It does not move the timeline,
 * so a breakpoint's `accept` may call it.
 */
export function siteHere(timeline: Timeline, cpu?: number): Site {
  const places = backtrace(timeline, cpu).map(placeOf);
  return { step: timeline.step, ...(places.find(({ file }) => !isHeader(file)) ?? places[0]), backtrace: places };
}

/** Moves to a step and gives its site. */
export function siteAt(timeline: Timeline, step: Step, cpu?: number): Site {
  timeline.seek(step);
  return siteHere(timeline, cpu);
}

/** The same moment, named after the frame `depth` calls further out. The backtrace stays whole. */
export function inCaller(site: Site, depth = 1): Site {
  return { ...site, ...site.backtrace[Math.min(depth, site.backtrace.length - 1)] };
}

/** The function at a place, for use in a sentence. */
export function nameOf(place: SourcePlace): string {
  return place.function ?? `the code at ${hex(place.pc)}`;
}

/** `vm.c:322`, or the address where there is no line. */
export function lineOf(place: SourcePlace): string {
  return place.file === null || place.line === null ? hex(place.pc) : `${place.file}:${place.line}`;
}

export function isSameLine(a: SourcePlace, b: SourcePlace): boolean {
  return lineOf(a) === lineOf(b);
}

/** Which frame of its backtrace a site is named after. */
export function depthOf(site: Site): number {
  return Math.max(
    site.backtrace.findIndex((place) => place.pc === site.pc && place.function === site.function),
    0,
  );
}

export const MAX_CHAINED_FRAMES = 6;

/** The site whose chain of calls a story prints. */
export function chainedSite({ cause, access, symptom }: Finding): Site | null {
  return cause ?? access ?? symptom;
}
