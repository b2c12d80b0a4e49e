import { entriesPerTable, type Paging } from "../../arch/paging.js";
import type { Inspector, Mapping, TableEntry } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import type { ProcessInfo } from "../../recorder/kernel/kernel-view.js";
import { MAX_STEP_STRIDE } from "../../recorder/logs/table-log.js";
import type { Frame } from "../backtrace.js";
import { inertLine } from "../inert-text.js";
import { kernelRoot, physicalFor } from "../roots.js";
import { type PteWriteRow, writeOfRun } from "../rows.js";
import type { Trace } from "../trace.js";
import type { Session } from "./session.js";

export interface EntryWriter {
  step: Step;
  cpu: number;
  pid: number | null;
  /** `mappages (vm.c:72)` */
  place: string;
}

export interface WalkedEntry extends TableEntry {
  /** What its table is called. */
  level: string;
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
  /** `pid 3's`, where the kernel has tables of its own too. */
  owner: string | undefined;
  entries: WalkedEntry[];
  /** Undefined if an entry is absent. */
  physical: PhysicalAddress | undefined;
  /** What all levels together allow. */
  flags: string;
  /** Whether it lies below the process's size. */
  promised: boolean;
  tlb: (Mapping & { stale: boolean }) | undefined;
}

export function describeFlags(paging: Paging, entry: bigint | number): string {
  return paging.flagNames(BigInt(entry)).join(" ");
}

/**
 * The tables that an address is meant to be looked up in. They are the process's own, unless the kernel has faulted on the
 * address, or maps it and it lies beyond the process's size.
 */
export function usualRoot({ cursor, trace }: Session, address: VirtualAddress): PhysicalAddress | undefined {
  const { view, process } = cursor;
  if (view.userRoot === view.root) return view.root;
  const isKernelFault = ({ trap }: Frame): boolean =>
    trap?.mode === "kernel" && trap.cr2 === address && trace.arch.traps.describe(trap).kind === "page-fault";
  if (cursor.frames.some(isKernelFault)) return view.root;
  return address < (process?.size ?? 0) || view.walk(address, view.root).physical === undefined
    ? view.userRoot
    : view.root;
}

export function rootOfProcess({ cursor: { view }, trace }: Session, pid: number): PhysicalAddress | undefined {
  const directory = trace.kernel.processes(view).find((process) => process.pid === pid)?.directory;
  return directory ? physicalFor(trace, view, "kernel", directory) : undefined;
}

/** The process whose tables they are, where the kernel has its own too. Of threads, it is the one that runs. */
export function holderOf(
  { cursor: { view, process }, trace }: Session,
  root: PhysicalAddress | undefined,
): ProcessInfo | undefined {
  if (!trace.arch.paging.kernelHasOwnRoot || root === undefined) return undefined;
  return [...(process ? [process] : []), ...trace.kernel.processes(view)].find(
    ({ directory }) => directory && physicalFor(trace, view, "kernel", directory) === root,
  );
}

/** Whether the tables no longer give a cached translation's frame and permissions. */
export function isStale(view: Inspector, cached: Mapping): boolean {
  const { physical, rights } = view.walk(cached.virtual, view.root);
  return physical !== cached.physical || rights !== cached.rights;
}

/** For each entry that was asked about, its last write before `until`. A view asks again at every step. */
const knownWrites = new WeakMap<
  Trace["edition"],
  Map<PhysicalAddress, { until: Step; write: PteWriteRow | undefined }>
>();

function lastWrite(trace: Trace, address: PhysicalAddress, before: Step): PteWriteRow | undefined {
  const { paging } = trace.arch;
  const entries = knownWrites.get(trace.edition) ?? new Map();
  const known = entries.get(address);
  const applies = known && (known.write?.step ?? -1) < before;
  if (applies && before <= known.until) return known.write;
  const run = trace.get<PteWriteRow>(
    `SELECT * FROM pte_writes WHERE step < @before AND step >= @since AND entry_address <= @address AND entry_address + ${paging.entrySize} * count > @address
       AND step + (@address - entry_address) / ${paging.entrySize} * step_stride < @before ORDER BY step DESC, id DESC LIMIT 1`,
    { address, before, since: applies ? known.until - MAX_STEP_STRIDE * entriesPerTable(paging) : 0 },
  );
  const write = run
    ? writeOfRun(paging, run, (address - run.entry_address) / paging.entrySize)
    : applies
      ? known.write
      : undefined;
  knownWrites.set(trace.edition, entries.set(address, { until: before, write }));
  return write;
}

function lastWriter(trace: Trace, { address, value }: TableEntry, before: Step): EntryWriter | undefined {
  const write = lastWrite(trace, address, before);
  if (!write || ((BigInt(write.new_value) ^ value) & ~trace.arch.paging.setByCpu) !== 0n) return undefined;
  const source = trace.symbols.kernel?.placeOf(write.pc);
  const place = `${source?.function ?? "??"}${source?.file ? ` (${source.file}:${source.line})` : ""}`;
  return { step: write.step, cpu: write.cpu, pid: write.pid, place: inertLine(place) };
}

export function walkAddress(
  session: Session,
  address: VirtualAddress,
  root = usualRoot(session, address),
): PageWalkView {
  const { cursor, trace } = session;
  const { view, process, position } = cursor;
  const { paging } = trace.arch;
  const { entries, physical, flags } = view.walk(address, root);
  const cached = root === view.root ? view.tlbEntry(address) : undefined;
  const holder = holderOf(session, root);
  const isKernels = paging.kernelHasOwnRoot && root !== undefined && root === kernelRoot(trace);
  return {
    address,
    root: root === undefined ? undefined : root - (root % PAGE_SIZE),
    owner: holder ? `pid ${holder.pid}'s` : isKernels ? "the kernel's" : undefined,
    entries: entries.map((entry, depth) => ({
      ...entry,
      level: paging.levelNames[paging.levels - depth - 1],
      index: (entry.address % PAGE_SIZE) / paging.entrySize,
      present: paging.decode(entry.value, paging.levels - depth).kind !== "absent",
      flags: describeFlags(paging, entry.value),
      writer: lastWriter(trace, entry, position.step),
    })),
    physical,
    flags: describeFlags(paging, flags),
    promised: address >= 0 && address < ((root === view.userRoot ? process : holder)?.size ?? 0),
    tlb: cached && { ...cached, stale: isStale(view, cached) },
  };
}
