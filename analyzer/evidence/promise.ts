/** The write to a process's size that made an address its own, and what became of the pages around it. */

import { hex } from "../../base/numbers.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import type { ProcessRow, TrapRow } from "../../replay/rows.js";
import type { Trace } from "../../replay/trace.js";
import { listed, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Sentence, Site } from "../finding.js";
import { nameOf, siteAt, siteHere } from "../sites.js";
import { entryWrites, isPresent, pageOf } from "./entry-writes.js";

const MAX_ANCESTORS = 64;
const MAX_LISTED_RANGES = 3;
/** Pages are listed only for a growth of up to this many. */
const MAX_SURVEYED_PAGES = 16_384;

export interface SizeChange {
  site: Site;
  from: number;
  to: number;
  /** An ancestor, if the size was inherited. */
  pid: number;
  root: PhysicalAddress | undefined;
}

/** Where a process's record has its size. */
export function sizeFieldOf(
  { kernel, arch }: Trace,
  view: Inspector,
  record: VirtualAddress,
): { address: PhysicalAddress; length: number } | undefined {
  const address = kernel.fieldAddress(view, record, "size");
  const length = Math.min(kernel.layout?.fields.size?.size ?? 0, arch.elf.addressBytes);
  return address === undefined ? undefined : { address, length };
}

/** A process's first step, or 0. */
export function birthOf(trace: Trace, pid: number | null): Step {
  return trace.get<ProcessRow>("SELECT * FROM processes WHERE pid = ? ORDER BY first_step", pid)?.first_step ?? 0;
}

/** When a process's present program was in place, if that program replaced another. */
function execEnd(trace: Trace, pid: number, step: Step): Step {
  const image = trace.processAt(pid, step);
  const replaced = image && trace.processAt(pid, image.first_step - 1);
  return image && replaced ? (trace.syscallAt(pid, image.first_step)?.return_step ?? image.first_step) : 0;
}

/**
 * The latest change of size before a step that `matters`, followed through forks to the ancestor that made it. Undefined
 * if there is none since the program was loaded, or from `since` on.
 */
export async function lastSizeChange(
  inquiry: Inquiry,
  process: Pick<ProcessInfo, "record" | "pid">,
  before: Step,
  matters: (from: number, to: number) => boolean,
  since: Step = 0,
): Promise<SizeChange | undefined> {
  const { timeline, trace } = inquiry;
  const { kernel } = trace;
  let owner = process;
  timeline.seek(before);
  for (let generation = 0; generation < MAX_ANCESTORS; generation++) {
    const { record, pid } = owner;
    const field = sizeFieldOf(trace, timeline.view(), record);
    if (!field) return undefined;
    const size = (): number => Number(timeline.view().physicalValue(field.address, field.length));
    const sizes = new Map<Step, number>();
    const stop = await timeline.runBackward(
      {
        watches: [{ space: "physical", ...field, on: "write" }],
        accept(hit) {
          const view = timeline.view(hit.cpu);
          const old = hit.kind === "watch" && hit.before?.length === field.length ? hit.before : undefined;
          const from = old?.reduceRight((value, byte) => value * 256 + byte, 0) ?? 0;
          sizes.set(hit.step, size());
          return kernel.currentRecord(view) !== record || matters(from, size());
        },
      },
      {
        ...inquiry.searching("Looking for the change of size"),
        limit: Math.max(execEnd(trace, pid, timeline.step), since),
      },
    );
    inquiry.checkCancelled();
    const view = timeline.view();
    const writer = stop.kind === "hit" ? kernel.currentProcess(view) : undefined;
    if (!writer) return undefined;
    if (writer.record === record) {
      const [from, to] = [size(), sizes.get(timeline.step) ?? 0];
      return { site: siteHere(timeline), from, to, pid, root: view.userRoot };
    }
    owner = writer;
  }
  return undefined;
}

export function promiseOf(
  inquiry: Inquiry,
  process: ProcessInfo,
  address: VirtualAddress,
  before: Step,
): Promise<SizeChange | undefined> {
  return lastSizeChange(inquiry, process, before, (from, to) => from <= address && address < to);
}

function rangesOf(pages: readonly VirtualAddress[]): string {
  const ranges: [VirtualAddress, VirtualAddress][] = [];
  for (const page of pages) {
    const last = ranges.at(-1);
    if (last && last[1] + PAGE_SIZE === page) last[1] = page;
    else ranges.push([page, page]);
  }
  const texts = ranges.map(([first, last]) =>
    first === last ? hex(first) : `${hex(first)}-${hex(last + PAGE_SIZE - 1)}`,
  );
  return listed(texts.length > MAX_LISTED_RANGES ? [...texts.slice(0, MAX_LISTED_RANGES), "others"] : texts);
}

function pagesWere(pages: readonly VirtualAddress[]): string {
  return `${rangesOf(pages)} ${pages.length === 1 ? "was" : "were"}`;
}

/** Which of the promised pages had been touched by the time of the access. */
function touchedPages(
  inquiry: Inquiry,
  promise: SizeChange,
  present: Map<VirtualAddress, boolean>,
  access: Step,
): Sentence | undefined {
  const faults = inquiry.trace.all<Pick<TrapRow, "step" | "cr2">>(
    `SELECT step, address AS cr2 FROM page_faults
     WHERE step > ? AND return_step < ? AND step < ? AND pid = ? AND address >= ? AND address < ? ORDER BY step`,
    ...[promise.site.step, access, access, promise.pid, promise.from, promise.to],
  );
  const faulted = new Set(faults.map(({ cr2 }) => pageOf(cr2)));
  const pages = [...present.keys()];
  const mapped = pages.filter((page) => present.get(page) && faulted.has(page));
  const untouched = pages.filter((page) => !present.get(page) && !faulted.has(page));
  if (mapped.length === 0) return undefined;
  const rest = untouched.length > 0 ? ` ${pagesWere(untouched)} never touched.` : "";
  return say("then", siteAt(inquiry.timeline, faults[0].step), `${pagesWere(mapped)} mapped on first touch.${rest}`);
}

export interface AbsentPage {
  process: ProcessInfo;
  root: PhysicalAddress;
  address: VirtualAddress;
  /** The step that found it absent. */
  step: Step;
}

/** How a page below the process's size came to be absent. Undefined if no growth of this program promised it. */
export async function whyAbsent(inquiry: Inquiry, absent: AbsentPage): Promise<(Sentence | undefined)[] | undefined> {
  const { timeline, trace } = inquiry;
  const { process, root, address, step } = absent;
  timeline.seek(step);
  const present = new Map<VirtualAddress, boolean>();
  const size = process.size ?? 0;
  const first = size > MAX_SURVEYED_PAGES * PAGE_SIZE ? size : 0;
  for (let page = first; page < size; page += PAGE_SIZE) {
    present.set(page, timeline.view().walk(page, root).physical !== undefined);
  }
  const promise = await promiseOf(inquiry, process, address, step);
  if (!promise) return undefined;
  for (const page of present.keys()) if (page < promise.from || page >= promise.to) present.delete(page);

  const call = trace.syscallAt(promise.pid, promise.site.step);
  const [begin, end] = [call?.step ?? promise.site.step, Math.min(call?.return_step ?? step, step)];
  const isOwn = promise.pid === process.pid;
  const growth = `${isOwn ? "The process" : `Pid ${promise.pid}, from which it was forked,`} grew from ${hex(promise.from)} to ${hex(promise.to)}.`;
  const removal = entryWrites(
    trace,
    root,
    address,
    isOwn ? begin : birthOf(trace, process.pid) || begin,
    step,
  ).findLast(({ old_value, new_value }) => isPresent(trace, old_value) && !isPresent(trace, new_value));
  if (removal) {
    const site = siteAt(timeline, removal.step);
    const text = `${nameOf(site)} unmapped ${hex(pageOf(address))}, and the page stayed within the process's size.`;
    return [say("then", promise.site, growth), say("cause", site, text)];
  }
  const mappedSome = trace.get(
    `SELECT 1 FROM pte_writes WHERE step BETWEEN ? AND ? AND root = ? AND level = 1 AND ${trace.arch.paging.isPresentSql("new_value")}
     AND vaddr >= ? AND vaddr < ?`,
    ...[begin, end, promise.root ?? null, promise.from, promise.to],
  );
  const mapping = mappedSome ? "Only some of the pages were mapped." : "No page was mapped.";
  return [
    say("cause", promise.site, `${growth} ${mapping}`),
    isOwn ? touchedPages(inquiry, promise, present, step) : undefined,
  ];
}
