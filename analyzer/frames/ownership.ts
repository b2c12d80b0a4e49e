/** The model: who owns each page frame, and where it is mapped. It judges nothing; the checks that listen to it do. */

import {
  PAGE_SHIFT,
  PAGE_SIZE,
  type PhysicalAddress,
  RAM_PAGES,
  type u32,
  type VirtualAddress,
} from "../../emulator/core/types.js";
import { DIRECTORY_SHIFT, frameAddress, PTE_LARGE, PTE_PRESENT } from "../../emulator/x86/cpu/page-table.js";
import { LEVEL_DIRECTORY } from "../../recorder/logs/x86/page-table-log.js";
import type { PteWriteRow } from "../../replay/rows.js";
import type { Act, Frame, FrameCheck, Mapping, Space, Table } from "./records.js";

const TABLE_SPAN = 2 ** DIRECTORY_SHIFT;
/** A kernel that maps and unmaps in a loop, and never returns to the program, leaves no more ended mappings than this. */
const MAX_ENDED_MAPPINGS = 4096;
const EVERY_BYTE = 0x01010101;

export function isLive(mapping: Mapping): boolean {
  return mapping.space.pages.get(mapping.address) === mapping;
}

export function tableOver(space: Space, address: VirtualAddress): Table | undefined {
  return space.tables.get(address - (address % TABLE_SPAN));
}

/** An allocator's poison can have the present bit set, but nobody means it as an entry. */
function isMeantAsPresent(entry: u32): boolean {
  return (entry & PTE_PRESENT) !== 0 && entry !== (entry & 0xff) * EVERY_BYTE;
}

function newFrame(address: PhysicalAddress, isFree: boolean, allocated: Act | undefined): Frame {
  return {
    address,
    isFree,
    allocated,
    freed: undefined,
    mappings: new Set(),
    lastMapping: undefined,
    table: undefined,
    directoryOf: undefined,
  };
}

export class Ownership {
  readonly checks: FrameCheck[] = [];
  /** By root. */
  readonly spaces = new Map<PhysicalAddress, Space>();
  /** The latest life of every frame that has come up, by frame number. */
  readonly frames = new Map<number, Frame>();
  /** How many frames were free after booting. */
  readonly capacity: number;
  freeCount: number;
  private readonly freeAfterBoot = new Uint8Array(RAM_PAGES);

  constructor(
    free: readonly PhysicalAddress[],
    private readonly kernelBase: VirtualAddress,
  ) {
    const { freeAfterBoot } = this;
    for (let index = 0, { length } = free; index < length; index++) freeAfterBoot[free[index] >>> PAGE_SHIFT] = 1;
    this.capacity = this.freeCount = free.length;
  }

  frameAt(address: PhysicalAddress): Frame {
    const number = address >>> PAGE_SHIFT;
    let frame = this.frames.get(number);
    if (!frame) {
      frame = newFrame(address, this.freeAfterBoot[number] === 1, undefined);
      this.frames.set(number, frame);
    }
    return frame;
  }

  spaceAt(root: PhysicalAddress): Space {
    let space = this.spaces.get(root);
    if (!space) {
      const directory = this.frameAt(root);
      const unused = { pid: undefined, size: undefined, firstSize: undefined };
      space = { root, directory, pages: new Map(), tables: new Map(), unseen: [], ...unused };
      directory.directoryOf = space;
      this.spaces.set(root, space);
    }
    return space;
  }

  allocate(address: PhysicalAddress, act: Act): void {
    const previous = this.frameAt(address);
    const frame = newFrame(address, false, act);
    this.frames.set(address >>> PAGE_SHIFT, frame);
    this.freeCount--;
    for (const check of this.checks) check.allocated?.(frame, previous);
  }

  free(address: PhysicalAddress, act: Act): void {
    const frame = this.frameAt(address);
    if (frame.isFree) {
      for (const check of this.checks) check.freedAgain?.(frame, act);
      return;
    }
    frame.isFree = true;
    frame.freed = act;
    this.freeCount++;
    for (const check of this.checks) check.freed?.(frame, act);
    this.dissolve(address);
  }

  /** Takes in one store of `pte_writes`, or the filling of a whole directory. */
  write({ root, level, vaddr, entry_address, old_value, new_value }: PteWriteRow, act: Act): void {
    if (old_value === null) this.dissolve(root);
    else if (level === LEVEL_DIRECTORY) this.writeDirectory(this.spaceAt(root), vaddr, new_value, act);
    else if (vaddr < this.kernelBase) this.writeTable(this.spaceAt(root), vaddr, entry_address, new_value, act);
    else for (const check of this.checks) check.kernelPageOpened?.(vaddr, act);
  }

  private writeDirectory(space: Space, address: VirtualAddress, entry: u32, act: Act): void {
    const old = space.tables.get(address);
    const frame = isMeantAsPresent(entry) && !(entry & PTE_LARGE) ? this.frameAt(frameAddress(entry)) : undefined;
    const replaced = old?.frame === frame ? undefined : old;
    if (frame) {
      frame.table = { space, address, entry, frame, linked: act };
      space.tables.set(address, frame.table);
      for (const check of this.checks) check.tableLinked?.(frame.table, replaced);
    } else {
      space.tables.delete(address);
    }
    for (let page = address; replaced && page < address + TABLE_SPAN; page += PAGE_SIZE) {
      const mapping = space.pages.get(page);
      if (mapping) this.writeTable(space, page, mapping.entryAddress, 0, act);
    }
  }

  private writeTable(space: Space, address: VirtualAddress, entryAddress: PhysicalAddress, entry: u32, act: Act): void {
    for (const check of this.checks) check.entryWritten?.(space, address, entry, act);
    const old = space.pages.get(address);
    const frame = isMeantAsPresent(entry) ? this.frameAt(frameAddress(entry)) : undefined;
    if (old && old.frame === frame) {
      old.entry = entry;
      old.changed = act;
      return;
    }
    if (old) this.unmap(old, act);
    if (!frame) return;
    const mapping = { space, address, entry, entryAddress, frame, made: act, changed: undefined, removed: undefined };
    space.pages.set(address, mapping);
    space.unseen.push(mapping);
    frame.mappings.add(mapping);
    if (space.unseen.length > 2 * space.pages.size + MAX_ENDED_MAPPINGS) space.unseen = space.unseen.filter(isLive);
    const served = act.visit?.fault?.mapped;
    if (served && served.length < MAX_ENDED_MAPPINGS) served.push(mapping);
    for (const check of this.checks) check.mapped?.(mapping, old);
  }

  private unmap(mapping: Mapping, act: Act | undefined): void {
    mapping.removed = act;
    mapping.space.pages.delete(mapping.address);
    mapping.frame.mappings.delete(mapping);
    mapping.frame.lastMapping = mapping;
  }

  /** Ends the address space at `root`, if there is one. Its record keeps its tables, for the checks to ask about. */
  private dissolve(root: PhysicalAddress): void {
    const space = this.spaces.get(root);
    if (!space) return;
    for (const mapping of space.pages.values()) this.unmap(mapping, undefined);
    space.unseen = [];
    this.spaces.delete(root);
  }
}
