import type { Inspector, Mapping, TableEntry } from "../../emulator/core/inspector.js";
import { PAGE_SHIFT, type PhysicalAddress, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import {
  DIRECTORY_SHIFT,
  ENTRIES_PER_TABLE,
  frameAddress,
  PTE_ACCESSED,
  PTE_DIRTY,
  PTE_GLOBAL,
  PTE_LARGE,
  PTE_PRESENT,
  PTE_USER,
  PTE_WRITABLE,
} from "../../emulator/x86/cpu/page-table.js";
import { MAX_STEP_STRIDE } from "../../recorder/logs/table-log.js";
import { inertLine } from "../inert-text.js";
import { type PteWriteRow, writeOfRun } from "../rows.js";
import type { Trace } from "../trace.js";
import type { Session } from "./session.js";

const FLAG_NAMES = [
  [PTE_PRESENT, "P"],
  [PTE_WRITABLE, "W"],
  [PTE_USER, "U"],
  [PTE_ACCESSED, "A"],
  [PTE_DIRTY, "D"],
  [PTE_LARGE, "PS"],
  [PTE_GLOBAL, "G"],
] as const;
/** The CPU sets these itself, and that is not a recorded write. */
const SET_BY_CPU = PTE_ACCESSED | PTE_DIRTY;
const MAX_RUN_STEPS = MAX_STEP_STRIDE * ENTRIES_PER_TABLE;

export interface EntryWriter {
  step: Step;
  cpu: number;
  pid: number | null;
  /** `mappages (vm.c:72)` */
  place: string;
}

export interface WalkedEntry extends TableEntry {
  level: "directory" | "table";
  index: number;
  present: boolean;
  /** `P W U` */
  flags: string;
  /** Undefined for an entry that has held its value since the kernel was loaded. */
  writer: EntryWriter | undefined;
}

export interface PageWalkView {
  address: VirtualAddress;
  /** Undefined while paging is off. */
  root: PhysicalAddress | undefined;
  entries: WalkedEntry[];
  /** Undefined if an entry is absent. */
  physical: PhysicalAddress | undefined;
  /** What all levels together allow. */
  flags: string;
  /** Whether it lies below the process's size. */
  promised: boolean;
  tlb: (Mapping & { stale: boolean }) | undefined;
}

export function describeFlags(entry: number): string {
  return FLAG_NAMES.flatMap(([bit, name]) => (entry & bit ? [name] : [])).join(" ");
}

/** Whether the tables no longer give a cached translation's frame and permissions. */
export function isStale(view: Inspector, cached: Mapping): boolean {
  const { physical, flags } = view.walk(cached.virtual);
  return physical !== cached.physical || ((flags ^ cached.flags) & (PTE_WRITABLE | PTE_USER)) !== 0;
}

/** For each entry that was asked about, its last write before `until`. A view asks again at every step. */
const knownWrites = new WeakMap<Trace, Map<PhysicalAddress, { until: Step; write: PteWriteRow | undefined }>>();

function lastWrite(trace: Trace, address: PhysicalAddress, before: Step): PteWriteRow | undefined {
  const entries = knownWrites.get(trace) ?? new Map();
  const known = entries.get(address);
  const applies = known && (known.write?.step ?? -1) < before;
  if (applies && before <= known.until) return known.write;
  const run = trace.get<PteWriteRow>(
    `SELECT * FROM pte_writes WHERE step < @before AND step >= @since AND entry_address <= @address AND entry_address + 4 * count > @address
       AND step + (@address - entry_address) / 4 * step_stride < @before ORDER BY step DESC, id DESC LIMIT 1`,
    { address, before, since: applies ? known.until - MAX_RUN_STEPS : 0 },
  );
  const write = run ? writeOfRun(run, (address - run.entry_address) / 4) : applies ? known.write : undefined;
  knownWrites.set(trace, entries.set(address, { until: before, write }));
  return write;
}

function lastWriter(trace: Trace, { address, value }: TableEntry, before: Step): EntryWriter | undefined {
  const write = lastWrite(trace, address, before);
  if (!write || ((write.new_value ^ Number(value)) & ~SET_BY_CPU) !== 0) return undefined;
  const source = trace.symbols.kernel?.placeOf(write.pc);
  const place = `${source?.function ?? "??"}${source?.file ? ` (${source.file}:${source.line})` : ""}`;
  return { step: write.step, cpu: write.cpu, pid: write.pid, place: inertLine(place) };
}

export function walkAddress({ cursor, trace }: Session, address: VirtualAddress, root?: PhysicalAddress): PageWalkView {
  const { view, process, position } = cursor;
  const { entries, physical, flags } = view.walk(address, root);
  const isLoaded = root === undefined || root === view.root;
  const cached = isLoaded ? view.tlbEntry(address) : undefined;
  return {
    address,
    root: root === undefined ? view.root : frameAddress(root),
    entries: entries.map((entry, depth) => ({
      ...entry,
      level: depth === 0 ? "directory" : "table",
      index: depth === 0 ? address >>> DIRECTORY_SHIFT : (address >>> PAGE_SHIFT) % ENTRIES_PER_TABLE,
      present: (Number(entry.value) & PTE_PRESENT) !== 0,
      flags: describeFlags(Number(entry.value)),
      writer: lastWriter(trace, entry, position.step),
    })),
    physical,
    flags: describeFlags(flags),
    promised: isLoaded && address < (process?.size ?? 0),
    tlb: cached && { ...cached, stale: isStale(view, cached) },
  };
}
