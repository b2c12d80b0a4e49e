/**
 * Compares the user pages of two processes: those that each program starts with, and then the net change that each
 * system call or fault makes. Frames, accessed and dirty bits, and the order of the stores do not count.
 */

import { hex } from "../../base/numbers.js";
import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import {
  DIRECTORY_SHIFT,
  ENTRIES_PER_TABLE,
  PTE_PRESENT,
  PTE_USER,
  PTE_WRITABLE,
} from "../../emulator/x86/cpu/page-table.js";
import { type ProcessRow, type PteWriteRow, writeOfRun } from "../../replay/rows.js";
import type { Trace } from "../../replay/trace.js";
import { type Life, lastAtOrBefore } from "./lives.js";
import { both, firstMismatch, isSamePage, type Moment, type Pair, type Parting } from "./parting.js";
import { requestText } from "./signatures.js";

const PERMISSIONS = PTE_PRESENT | PTE_WRITABLE | PTE_USER;
const TABLE_SPAN = 2 ** DIRECTORY_SHIFT;
const SHOWN_RANGES = 4;

/** Pages with the same permissions, which are 0 where they were unmapped. */
interface Range {
  start: VirtualAddress;
  end: VirtualAddress;
  flags: number;
  /** The store that gave the first of them those permissions. */
  step: Step;
}

export interface Change {
  step: Step;
  /** `start` lists all that is mapped when a program starts. */
  kind: "start" | "change";
  ranges: Range[];
}

type Pages = Map<VirtualAddress, { flags: number; step: Step }>;

function rangesOf(pages: Pages): Range[] {
  const ranges: Range[] = [];
  for (const [start, { flags, step }] of [...pages].sort(([a], [b]) => a - b)) {
    const last = ranges.at(-1);
    if (last?.end === start && last.flags === flags) last.end += PAGE_SIZE;
    else ranges.push({ start, end: start + PAGE_SIZE, flags, step });
  }
  return ranges;
}

/** Follows the pages under one directory, through all the programs that come to use it. */
class AddressSpace {
  private readonly pages: Pages = new Map();
  /** The permissions, before the current trap, of the pages that it has changed. */
  private readonly before = new Map<VirtualAddress, number>();
  private owner: { life: Life; program: ProcessRow; changes: Change[] } | undefined;
  private trap: Step | undefined;
  private firstStore = 0;

  begin(life: Life, program: ProcessRow, changes: Change[]): void {
    this.finishTrap();
    this.owner = { life, program, changes };
    const mapped = new Map([...this.pages].filter(([, { flags }]) => flags !== 0));
    changes.push({ step: program.first_step, kind: "start", ranges: rangesOf(mapped) });
  }

  store(run: PteWriteRow, userEnd: VirtualAddress): void {
    if (run.level === 2 && run.count === ENTRIES_PER_TABLE && run.old_value === null) {
      this.finishTrap();
      this.pages.clear();
      this.owner = undefined;
    }
    if (run.level === 2) return;
    const { owner } = this;
    const isOwn = owner && owner.life.pid === run.pid && run.step <= owner.program.last_step;
    const trap = isOwn ? trapAt(owner.life, run.step) : undefined;
    if (trap !== this.trap) this.finishTrap();
    this.trap = trap;
    for (let index = 0; index < Math.min(run.count, ENTRIES_PER_TABLE); index++) {
      const { vaddr, new_value, step } = writeOfRun(run, index);
      const isUsers = new_value & PTE_PRESENT && (new_value & PTE_USER || vaddr < userEnd);
      const flags = isUsers ? new_value & PERMISSIONS : 0;
      const old = this.pages.get(vaddr)?.flags ?? 0;
      if (flags === old) continue;
      if (this.before.size === 0) this.firstStore = step;
      if (trap !== undefined && !this.before.has(vaddr)) this.before.set(vaddr, old);
      this.pages.set(vaddr, { flags, step });
    }
  }

  finishTrap(): void {
    const changed: Pages = new Map();
    for (const [vaddr, old] of this.before) {
      const page = this.pages.get(vaddr);
      if (page && page.flags !== old) changed.set(vaddr, page);
    }
    if (changed.size > 0)
      this.owner?.changes.push({ step: this.firstStore, kind: "change", ranges: rangesOf(changed) });
    this.before.clear();
  }
}

/** The step of the latest system call or fault. */
function trapAt({ calls, faults }: Life, step: Step): Step {
  const latest = (traps: readonly { step: Step }[]): Step =>
    traps[lastAtOrBefore(traps, step, (trap) => trap.step)]?.step ?? 0;
  return Math.max(latest(calls), latest(faults));
}

/** The changes to each process's user pages, in order. */
export function changesOf(trace: Trace, lives: readonly Life[]): Map<Life, Change[]> {
  // Under the kernel's own addresses, a page that the program cannot touch is a guard page, or a mistake.
  const userEnd = Math.floor((trace.symbols.kernel?.debug.segments[0]?.virtualAddress ?? 0) / TABLE_SPAN) * TABLE_SPAN;
  const changes = new Map(lives.map((life) => [life, [] as Change[]]));
  const spaces = new Map<PhysicalAddress, AddressSpace>();
  const spaceAt = (root: PhysicalAddress): AddressSpace => {
    const space = spaces.get(root) ?? new AddressSpace();
    spaces.set(root, space);
    return space;
  };
  const starts = lives
    .flatMap((life) => life.programs.map((program) => ({ life, program })))
    .sort((a, b) => a.program.first_step - b.program.first_step);
  let next = 0;
  const startUpTo = (step: Step): void => {
    for (; next < starts.length && starts[next].program.first_step <= step; next++) {
      const { life, program } = starts[next];
      if (program.root !== null) spaceAt(program.root).begin(life, program, changes.get(life) ?? []);
    }
  };
  trace.guard("its tables", () => {
    const runs = trace.db.prepare<[number], PteWriteRow>("SELECT * FROM pte_writes WHERE vaddr < ? ORDER BY step, id");
    for (const run of runs.iterate(userEnd || 2 ** 32)) {
      startUpTo(run.step);
      spaceAt(run.root).store(run, userEnd);
    }
  });
  startUpTo(trace.steps);
  for (const space of spaces.values()) space.finishTrap();
  for (const list of changes.values()) list.sort((a, b) => a.step - b.step);
  return changes;
}

function rangeText({ start, end, flags }: Range): string {
  const access = `${flags & PTE_WRITABLE ? "writable" : "read-only"}${flags & PTE_USER ? "" : ", kernel only"}`;
  return `${hex(start)}-${hex(end - 1)} (${flags === 0 ? "unmapped" : access})`;
}

function occasion(life: Life, step: Step): string {
  const trap = trapAt(life, step);
  const call = life.calls.find((call) => call.step === trap);
  if (call) return ` during ${requestText(call)}`;
  const fault = life.faults.find((fault) => fault.step === trap);
  return fault ? ` after a ${fault.name}` : "";
}

export function compareMappings(lives: Pair<Life>, changes: Pair<Change[]>): Parting | undefined {
  let differing = 0;
  const isSame = (pair: Pair<Change>): boolean => {
    const imageEnds = both(lives, (life, side) => life.imageEndAt(pair[side].step));
    const [ours, theirs] = both(pair, ({ ranges }) => ranges);
    const matches = (a: Range, b: Range | undefined): boolean =>
      a.flags === b?.flags && isSamePage([a.start, b.start], imageEnds) && isSamePage([a.end, b.end], imageEnds);
    const index = ours.findIndex((range, index) => !matches(range, theirs[index]));
    if (index < 0 && ours.length === theirs.length) return pair[0].kind === pair[1].kind;
    differing = index < 0 ? ours.length : index;
    return false;
  };
  const describe = ({ step, kind, ranges }: Change, life: Life): Moment => {
    const first = Math.max(differing - 1, 0);
    const shown = ranges.slice(first, first + SHOWN_RANGES).map(rangeText);
    const list = [
      ...(first > 0 ? ["..."] : []),
      ...shown,
      ...(ranges.length > first + SHOWN_RANGES ? ["..."] : []),
    ].join(", ");
    const text = kind === "start" ? `started with ${list || "no pages"}` : `set ${list}${occasion(life, step)}`;
    return { step: (ranges[differing] ?? ranges.at(-1))?.step ?? step, text, settled: step };
  };
  return firstMismatch(lives, changes, { kind: "mapping", nothing: "no such change", isSame, describe });
}
