/**
 * Compares the user pages of two processes: those that each program starts with, and then the net change that each
 * system call or fault makes. Frames, accessed and dirty bits, and the order of the stores do not count.
 */

import { entriesPerTable, type Paging } from "../../arch/paging.js";
import { hex } from "../../base/numbers.js";
import { FOR_USER, MAY_WRITE, type Rights } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import { type ProcessRow, type PteWriteRow, writeOfRun } from "../../replay/rows.js";
import type { Trace } from "../../replay/trace.js";
import { endOfPrograms } from "../frames/kernel-memory.js";
import { type Life, lastAtOrBefore } from "./lives.js";
import { both, firstMismatch, isSamePage, type Moment, type Pair, type Parting } from "./parting.js";
import { requestText } from "./signatures.js";

const SHOWN_RANGES = 4;

/** Pages with the same permissions, which are 0 where they were unmapped. */
interface Range {
  start: VirtualAddress;
  end: VirtualAddress;
  rights: Rights;
  /** The store that gave the first of them those permissions. */
  step: Step;
}

export interface Change {
  step: Step;
  /** `start` lists all that is mapped when a program starts. */
  kind: "start" | "change";
  ranges: Range[];
}

type Pages = Map<VirtualAddress, { rights: Rights; step: Step }>;

function rangesOf(pages: Pages): Range[] {
  const ranges: Range[] = [];
  for (const [start, { rights, step }] of [...pages].sort(([a], [b]) => a - b)) {
    const last = ranges.at(-1);
    if (last?.end === start && last.rights === rights) last.end += PAGE_SIZE;
    else ranges.push({ start, end: start + PAGE_SIZE, rights, step });
  }
  return ranges;
}

/** Follows the pages under one directory, through all the programs that come to use it. */
class AddressSpace {
  private readonly pages: Pages = new Map();
  /** The permissions, before the current trap, of the pages that it has changed. */
  private readonly before = new Map<VirtualAddress, Rights>();
  private owner: { life: Life; program: ProcessRow; changes: Change[] } | undefined;
  private trap: Step | undefined;
  private firstStore = 0;

  constructor(private readonly paging: Paging) {}

  begin(life: Life, program: ProcessRow, changes: Change[]): void {
    this.finishTrap();
    this.owner = { life, program, changes };
    const mapped = new Map([...this.pages].filter(([, { rights }]) => rights !== 0));
    changes.push({ step: program.first_step, kind: "start", ranges: rangesOf(mapped) });
  }

  store(run: PteWriteRow, userEnd: VirtualAddress): void {
    const { paging } = this;
    const entries = entriesPerTable(paging);
    if (run.level === paging.levels && run.count === entries && run.old_value === null) {
      this.finishTrap();
      this.pages.clear();
      this.owner = undefined;
    }
    if (run.level > 1) return;
    const { owner } = this;
    const isOwn = owner && owner.life.pid === run.pid && run.step <= owner.program.last_step;
    const trap = isOwn ? trapAt(owner.life, run.step) : undefined;
    if (trap !== this.trap) this.finishTrap();
    this.trap = trap;
    for (let index = 0; index < Math.min(run.count, entries); index++) {
      const { vaddr, new_value, step } = writeOfRun(paging, run, index);
      const entry = paging.decode(BigInt(new_value), 1);
      const rights = entry.kind !== "absent" && (entry.rights & FOR_USER || vaddr < userEnd) ? entry.rights : 0;
      const old = this.pages.get(vaddr)?.rights ?? 0;
      if (rights === old) continue;
      if (this.before.size === 0) this.firstStore = step;
      if (trap !== undefined && !this.before.has(vaddr)) this.before.set(vaddr, old);
      this.pages.set(vaddr, { rights, step });
    }
  }

  finishTrap(): void {
    const changed: Pages = new Map();
    for (const [vaddr, old] of this.before) {
      const page = this.pages.get(vaddr);
      if (page && page.rights !== old) changed.set(vaddr, page);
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
  const userEnd = endOfPrograms(trace);
  const changes = new Map(lives.map((life) => [life, [] as Change[]]));
  const spaces = new Map<PhysicalAddress, AddressSpace>();
  const spaceAt = (root: PhysicalAddress): AddressSpace => {
    const space = spaces.get(root) ?? new AddressSpace(trace.arch.paging);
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
    for (const run of runs.iterate(userEnd || Number.MAX_SAFE_INTEGER)) {
      startUpTo(run.step);
      spaceAt(run.root).store(run, userEnd);
    }
  });
  startUpTo(trace.steps);
  for (const space of spaces.values()) space.finishTrap();
  for (const list of changes.values()) list.sort((a, b) => a.step - b.step);
  return changes;
}

function rangeText({ start, end, rights }: Range): string {
  const access = `${rights & MAY_WRITE ? "writable" : "read-only"}${rights & FOR_USER ? "" : ", kernel only"}`;
  return `${hex(start)}-${hex(end - 1)} (${rights === 0 ? "unmapped" : access})`;
}

function occasion(life: Life, step: Step): string {
  const trap = trapAt(life, step);
  const call = life.calls.find((call) => call.step === trap);
  if (call) return ` during ${requestText(life.trace.arch, call)}`;
  const fault = life.faults.find((fault) => fault.step === trap);
  return fault ? ` after a ${fault.name}` : "";
}

export function compareMappings(lives: Pair<Life>, changes: Pair<Change[]>): Parting | undefined {
  let differing = 0;
  const isSame = (pair: Pair<Change>): boolean => {
    const imageEnds = both(lives, (life, side) => life.imageEndAt(pair[side].step));
    const [ours, theirs] = both(pair, ({ ranges }) => ranges);
    const matches = (a: Range, b: Range | undefined): boolean =>
      a.rights === b?.rights && isSamePage([a.start, b.start], imageEnds) && isSamePage([a.end, b.end], imageEnds);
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
