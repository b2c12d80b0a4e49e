/** What the analyser looks for, in words, so that it can say what it has checked and what it could not. */
import type { ProcessField } from "../recorder/kernel/profiles.js";
import type { Inquiry } from "./detector.js";

export const CHECKS = {
  failures: "panics, hangs and killed processes",
  stacks: "kernel stacks",
  calls: "failed system calls",
  strays: "stray accesses before a failure",
  mappings: "page mappings",
  translations: "stale TLB entries",
  contents: "contents of new pages",
  lifetimes: "use after free",
  leaks: "leaked frames",
  exhaustion: "running out of frames",
  lostUpdates: "lost updates behind a failure",
  races: "races",
} as const;

/** Those that need to see frames allocated and freed. */
export const POOL_CHECKS = [CHECKS.contents, CHECKS.lifetimes, CHECKS.leaks, CHECKS.exhaustion];
export const FRAME_CHECKS = [CHECKS.mappings, CHECKS.translations, ...POOL_CHECKS];

const CHECKS_BY_FIELD: Partial<Record<ProcessField, string[]>> = {
  size: [CHECKS.calls, CHECKS.mappings, CHECKS.leaks],
  directory: [CHECKS.leaks],
  kernelStack: [CHECKS.stacks],
};

export function skipForWantOfLayout({ trace, skip }: Inquiry): void {
  const { layout } = trace.kernel;
  if (!layout) {
    const reason = trace.symbols.kernel?.debug.hasDwarf
      ? "the kernel fits no profile, so its processes are not known"
      : "the kernel has no DWARF debug information";
    skip([CHECKS.stacks, CHECKS.calls, ...FRAME_CHECKS], reason);
    return;
  }
  for (const [field, checks] of Object.entries(CHECKS_BY_FIELD))
    if (!layout.fields[field as ProcessField]) skip(checks, `the process record's field "${field}" was not found`);
  if (!layout.processes) skip([CHECKS.leaks], "the table of processes was not found");
}
