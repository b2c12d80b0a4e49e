import type { Inspector } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../../emulator/core/types.js";
import { DIRECTORY_SHIFT, PTE_LARGE, PTE_PRESENT, PTE_USER, PTE_WRITABLE } from "../../emulator/x86/cpu/page-table.js";
import type { Session } from "./session.js";

const TABLE_SPAN = 2 ** DIRECTORY_SHIFT;
const ADDRESS_SPACE_END = 2 ** 32;

/**
 * Below the process's size a page is `mapped`, `promised` but absent, or a `guard` that only the kernel may touch.
 * Above it, a page that user code can reach is `beyond`, and any other is the `kernel`'s.
 */
export type RegionKind = "mapped" | "promised" | "guard" | "beyond" | "kernel";

export interface Region {
  start: VirtualAddress;
  /** The first address after it. */
  end: number;
  kind: RegionKind;
  writable: boolean;
}

export interface AddressSpace {
  /** Undefined while paging is off. */
  root: PhysicalAddress | undefined;
  /** The process's size, when its own tables are loaded. */
  size: number | undefined;
  /** In ascending order. What none covers is absent. */
  regions: Region[];
}

function kindOf(address: VirtualAddress, flags: number, size: number | undefined): RegionKind | undefined {
  const isPromised = address < (size ?? 0);
  if (!(flags & PTE_PRESENT)) return isPromised ? "promised" : undefined;
  if (flags & PTE_USER) return isPromised || size === undefined ? "mapped" : "beyond";
  return isPromised ? "guard" : "kernel";
}

/** A scheduler names its next process before it loads that process's tables. */
function promisedSize({ cursor, trace }: Session): number | undefined {
  const { process, view } = cursor;
  if (process?.directory === undefined) return process?.size;
  const directory = view.translate(process.directory) ?? trace.kernel.loadAddress(process.directory);
  return directory === view.root ? process.size : undefined;
}

/** The flags of each page under one directory entry, with the permissions that both levels grant. */
function* pagesUnder(view: Inspector, start: VirtualAddress): Generator<[start: number, end: number, flags: number]> {
  const [directory, table] = view.walk(start).entries.map(({ address, value }) => ({ address, value: Number(value) }));
  if (!table) {
    yield [start, start + TABLE_SPAN, directory.value & PTE_LARGE ? directory.value : 0];
    return;
  }
  const granted = directory.value & (PTE_PRESENT | PTE_WRITABLE | PTE_USER);
  let runStart = start;
  let runFlags = table.value & granted;
  for (let page = start, at = table.address; page < start + TABLE_SPAN; page += PAGE_SIZE, at += 4) {
    const flags = view.physicalWord(at) & granted;
    if (flags === runFlags) continue;
    yield [runStart, page, runFlags];
    [runStart, runFlags] = [page, flags];
  }
  yield [runStart, start + TABLE_SPAN, runFlags];
}

export function addressSpace(session: Session): AddressSpace {
  const { view } = session.cursor;
  const regions: Region[] = [];
  if (view.root === undefined) return { root: undefined, size: undefined, regions };
  const size = promisedSize(session);
  const boundary = Math.ceil((size ?? 0) / PAGE_SIZE) * PAGE_SIZE;
  const add = (start: number, end: number, flags: number): void => {
    const kind = start < end && kindOf(start, flags, size);
    if (!kind) return;
    const writable = kind !== "promised" && (flags & PTE_WRITABLE) !== 0;
    const last = regions.at(-1);
    if (last?.end === start && last.kind === kind && last.writable === writable) last.end = end;
    else regions.push({ start, end, kind, writable });
  };
  for (let table = 0; table < ADDRESS_SPACE_END; table += TABLE_SPAN) {
    for (const [start, end, flags] of pagesUnder(view, table)) {
      add(start, Math.min(end, boundary), flags);
      add(Math.max(start, boundary), end, flags);
    }
  }
  return { root: view.root, size, regions };
}
