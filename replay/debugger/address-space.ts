import { addressLimit } from "../../arch/addresses.js";
import { FOR_USER, MAY_WRITE, type Rights } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../../emulator/core/types.js";
import { physicalFor } from "../roots.js";
import { holderOf } from "./page-walk.js";
import type { Session } from "./session.js";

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

function kindOf(address: VirtualAddress, rights: Rights, size: number | undefined): RegionKind {
  const isPromised = address < (size ?? 0);
  if (rights & FOR_USER) return isPromised || size === undefined ? "mapped" : "beyond";
  return isPromised ? "guard" : "kernel";
}

/** A scheduler names its next process before it loads that process's tables. */
function promisedSize({ cursor, trace }: Session): number | undefined {
  const { process, view } = cursor;
  if (process?.directory === undefined) return process?.size;
  const directory =
    physicalFor(trace, view, "kernel", process.directory) ?? trace.kernel.loadAddress(process.directory);
  return directory === view.userRoot ? process.size : undefined;
}

/** By default, the running process's. */
export function addressSpace(session: Session, other?: PhysicalAddress): AddressSpace {
  const { view } = session.cursor;
  const root = other ?? view.userRoot ?? view.root;
  const regions: Region[] = [];
  if (root === undefined) return { root, size: undefined, regions };
  const size = other === undefined ? promisedSize(session) : holderOf(session, other)?.size;
  const boundary = Math.min(Math.ceil((size ?? 0) / PAGE_SIZE) * PAGE_SIZE, addressLimit(session.trace.arch));
  const addHoleBefore = (address: number): void => {
    const [start, end] = [regions.at(-1)?.end ?? 0, Math.min(address, boundary)];
    if (start < end) regions.push({ start, end, kind: "promised", writable: false });
  };
  for (const { virtual: start, rights } of view.mappings(root)) {
    const last = regions.at(-1);
    const kind = kindOf(start, rights, size);
    const writable = (rights & MAY_WRITE) !== 0;
    if (last?.end === start && last.kind === kind && last.writable === writable) {
      last.end += PAGE_SIZE;
    } else {
      addHoleBefore(start);
      regions.push({ start, end: start + PAGE_SIZE, kind, writable });
    }
  }
  addHoleBefore(boundary);
  return { root, size, regions };
}
