/** A panic over an entry that is still present in an address space which is being taken apart. */

import { hex } from "../../base/numbers.js";
import { PAGE_SIZE, type Step } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import type { PteWriteRow, SyscallRow } from "../../replay/rows.js";
import { compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { entryBehind, type WalkedEntry } from "../evidence/absent-entry.js";
import { decidingBranch, enteredKernelAt, lastStore, slicerOf } from "../evidence/calls.js";
import { entryWrites, isPresent } from "../evidence/entry-writes.js";
import { nameOfCall } from "../evidence/names.js";
import { lastSizeChange } from "../evidence/promise.js";
import { resultSource } from "../evidence/values.js";
import type { Sentence, Site } from "../finding.js";
import { storeSite } from "../frames/narrator.js";
import { nameOf, siteAt } from "../sites.js";

type LeftPage = WalkedEntry & { process: ProcessInfo; size: number; made: PteWriteRow };
type Omission = { cause: Sentence; hint: string };

/** The last store in some steps that took a page out of the address space, from an address up. */
function lastRemoval(
  { trace }: Inquiry,
  { root }: LeftPage,
  [from, to]: Step[],
  lowest: number,
): PteWriteRow | undefined {
  const present = trace.arch.paging.isPresentSql;
  return trace.get<PteWriteRow>(
    `SELECT * FROM pte_writes WHERE step BETWEEN ? AND ? AND root = ? AND level = 1 AND vaddr >= ?
     AND ${present("old_value")} AND NOT ${present("new_value")} ORDER BY step DESC LIMIT 1`,
    ...[from, to, root, lowest],
  );
}

/** The call of the routine that removed an entry. */
function remover({ timeline }: Inquiry, { step }: PteWriteRow): Site {
  const site = siteAt(timeline, step);
  return { ...site, ...(site.backtrace.find(({ pc }) => pc !== site.pc) ?? site) };
}

function skipped(inquiry: Inquiry, page: LeftPage, since: Step): Omission | undefined {
  const last = lastRemoval(inquiry, page, [since, page.load.step], 0);
  const text = `This unmapped other pages, and left ${hex(page.address)}, which lies below the size of ${hex(page.size)}.`;
  const hint = "Unmap every page below the size, rounded up. Go on past a hole.";
  return last && { cause: say("cause", siteAt(inquiry.timeline, last.step), text), hint };
}

async function givenBack(
  inquiry: Inquiry,
  { process, address, heldAt, made }: LeftPage,
): Promise<Omission | undefined> {
  const shrink = await lastSizeChange(
    inquiry,
    process,
    heldAt,
    (from, to) => to <= address && address < from,
    made.step,
  );
  const hint = "When a process shrinks, unmap and free the pages between its new size and its old one.";
  const text = shrink && `The process shrank from ${hex(shrink.from)} to ${hex(shrink.to)}, and the page stayed.`;
  return shrink && text ? { cause: say("cause", shrink.site, text), hint } : undefined;
}

/** A page that an address space was given before its program, as a trampoline is. */
function fixture(inquiry: Inquiry, page: LeftPage, since: Step): Omission | undefined {
  const { trace } = inquiry;
  const program = entryWrites(trace, page.root, 0, 0, page.heldAt).findLast(
    ({ old_value, new_value }) => !isPresent(trace, old_value) && isPresent(trace, new_value),
  );
  const sibling =
    program && program.step > page.made.step && lastRemoval(inquiry, page, [since, page.load.step], page.size);
  if (!sibling) return undefined;
  const site = remover(inquiry, sibling);
  const text = `${nameOf(site)} unmapped ${hex(sibling.vaddr)}, which also lies above the size, but not ${hex(page.address)}.`;
  return {
    cause: say("cause", site, text),
    hint: "Unmap whatever is mapped above the size before the tables are freed.",
  };
}

/** A page in a range that a system call handed out. Whatever was asked to take it back has to, and else the process's end. */
async function region(inquiry: Inquiry, page: LeftPage): Promise<Omission | undefined> {
  const { trace, timeline } = inquiry;
  const slicer = inquiry.shared(slicerOf);
  const { process, address, made, size, load } = page;
  const isGranted = trace.get(
    `SELECT 1 FROM syscalls WHERE step < @step AND result % ${PAGE_SIZE} = 0 AND result >= @size
     AND result <= @address AND @address < result + max(arg0, arg1, arg2, 1) LIMIT 1`,
    { step: made.step, size, address },
  );
  if (!isGranted) return undefined;
  const hint = "Unmap every page of a region when it is given back, and all regions at exit and at exec.";
  const request = trace.get<SyscallRow>(
    `SELECT * FROM syscalls WHERE step BETWEEN @from AND @to AND pid = @pid AND result = 0
     AND arg0 >= @size AND arg0 <= @address AND @address < arg0 + arg1 ORDER BY step DESC LIMIT 1`,
    { from: made.step, to: load.step, pid: process.pid, size, address },
  );
  const call = request ?? trace.syscallAt(process.pid, enteredKernelAt(trace, process.pid, load.step) + 1);
  if (!call) return undefined;
  const { last_step: end = load.step } = trace.processAt(process.pid, call.step) ?? {};
  const removal = lastRemoval(inquiry, page, [call.step, call.return_step ?? Math.min(end, load.step)], size);
  timeline.seek(load.step);
  const field = trace.kernel.hasEnded(process) ? "state" : "directory";
  const place = trace.kernel.fieldAddress(timeline.view(), process.record, field);
  const ending = place === undefined ? undefined : (await lastStore(slicer, place))?.at.step;
  const step = request ? await resultSource(slicer, request) : ending;
  const site = removal ? remover(inquiry, removal) : step === undefined ? undefined : siteAt(timeline, step);
  const text = `${nameOfCall(call)} left ${hex(address)} mapped, above the size of ${hex(size)}.`;
  return site && { cause: say("cause", site, text), hint };
}

export async function leftPage({ inquiry, slicer, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { trace, timeline } = inquiry;
  const branch = failure.kind === "panic" && !failure.trap ? await decidingBranch(slicer, failure) : undefined;
  if (!branch) return undefined;
  const since = enteredKernelAt(trace, failure.pid, branch.step);
  const entry = await entryBehind(slicer, slicer.dataflow.conditionOf(branch), since, "page");
  if (entry?.level !== "table" || entry.process?.size === undefined) return undefined;
  const { root, address, load, process } = entry;
  // A routine that is handed the entry's frame may panic over that.
  const judge = siteAt(timeline, branch.step);
  if (siteAt(timeline, load.step).function !== judge.function) return undefined;
  // A program's first page is the first to go.
  if (timeline.view().walk(0, root).physical !== undefined) return undefined;
  const made = entryWrites(trace, root, address, 0, load.step).findLast(
    ({ old_value }) => !isPresent(trace, old_value),
  );
  if (!made) return undefined;
  const size = entry.process.size;
  const page = { ...entry, process, size, made };
  const omission =
    address < size
      ? skipped(inquiry, page, since)
      : (fixture(inquiry, page, since) ?? (await givenBack(inquiry, page)) ?? (await region(inquiry, page)));
  const site = siteAt(timeline, load.step);
  const mapped = `${hex(address)} was mapped${omission ? "" : `. The process ended with a size of ${hex(size)}`}.`;
  const story = [
    say(omission ? "then" : "cause", storeSite(inquiry, made), mapped),
    omission?.cause,
    say("access", site, `${nameOf(site)} found its entry still present, in the table of pid ${process.pid}.`),
    symptom,
  ];
  const outline = {
    kind: "not-freed" as const,
    summary: `The page at ${hex(address)} was still mapped when its address space was freed.`,
    hint: omission?.hint ?? "Only the pages below the size are unmapped. Map none above it, or unmap those too.",
    address,
  };
  const frames = [trace.arch.paging.frameOf(load.value)];
  return { finding: compose({ ...outline, ...who }, story), certainty: omission ? "whole" : "likely", frames };
}
