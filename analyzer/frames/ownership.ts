/** The model: who owns each page frame, and where it is mapped. It judges nothing; the checks that listen to it do. */

import type { Architecture } from "../../arch/architecture.js";
import { type Entry, type Paging, spanOf } from "../../arch/paging.js";
import { FOR_USER, MAY_WRITE } from "../../emulator/core/inspector.js";
import { PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../../emulator/core/types.js";
import { LEVEL_TABLE } from "../../recorder/logs/table-log.js";
import type { PteWriteRow } from "../../replay/rows.js";
import type { KernelMemory } from "./kernel-memory.js";
import type { Act, Frame, FrameCheck, Mapping, Space, Table } from "./records.js";

/** A kernel that maps and unmaps in a loop, and never returns to the program, leaves no more ended mappings than this. */
const MAX_ENDED_MAPPINGS = 4096;
const ABSENT: Entry = { kind: "absent" };

export function isLive(mapping: Mapping): boolean {
  return mapping.space.pages.get(mapping.address) === mapping;
}

/** The addresses that entries cover are aligned, which leaves room for the level. */
function tableKey({ level, address }: Pick<Table, "level" | "address">): number {
  return address + level;
}

export function isLinked(table: Table): boolean {
  return table.space.tables.get(tableKey(table)) === table;
}

export function frameNumber(address: PhysicalAddress): number {
  return Math.floor(address / PAGE_SIZE);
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
  private readonly paging: Paging;
  /** By frame number, counted from the first of RAM. */
  private readonly freeAfterBoot: Uint8Array;
  private readonly firstFrame: number;
  /** The entry with 1 in every byte. */
  private readonly everyByte: bigint;

  constructor(
    { paging, machines: { ram } }: Architecture,
    private readonly memory: KernelMemory,
    free: readonly PhysicalAddress[],
  ) {
    const [freeAfterBoot, firstFrame] = [new Uint8Array(ram.size / PAGE_SIZE), frameNumber(ram.start)];
    for (let index = 0, { length } = free; index < length; index++)
      freeAfterBoot[free[index] / PAGE_SIZE - firstFrame] = 1;
    this.freeAfterBoot = freeAfterBoot;
    this.firstFrame = firstFrame;
    this.capacity = this.freeCount = free.length;
    this.paging = paging;
    this.everyByte = BigInt(`0x${"01".repeat(paging.entrySize)}`);
  }

  /** The links on the way to an address, from the root down. One that is absent is undefined. */
  tablesOver(space: Space, address: VirtualAddress): (Table | undefined)[] {
    const tables: (Table | undefined)[] = [];
    for (let level = this.paging.levels; level > LEVEL_TABLE; level--)
      tables.push(space.tables.get(tableKey({ level, address: address - (address % spanOf(this.paging, level)) })));
    return tables;
  }

  frameAt(address: PhysicalAddress): Frame {
    const number = frameNumber(address);
    let frame = this.frames.get(number);
    if (!frame) {
      frame = newFrame(address, this.freeAfterBoot[number - this.firstFrame] === 1, undefined);
      this.frames.set(number, frame);
    }
    return frame;
  }

  spaceAt(root: PhysicalAddress): Space {
    let space = this.spaces.get(root);
    if (!space) {
      const directory = this.frameAt(root);
      const unused = { pid: undefined, size: undefined, firstSize: undefined, isKernels: false };
      space = { root, directory, pages: new Map(), tables: new Map(), unseen: [], ...unused };
      directory.directoryOf = space;
      this.spaces.set(root, space);
    }
    return space;
  }

  allocate(address: PhysicalAddress, act: Act): void {
    const previous = this.frameAt(address);
    const frame = newFrame(address, false, act);
    this.frames.set(frameNumber(address), frame);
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
    else if (level > LEVEL_TABLE) this.writeDirectory(this.spaceAt(root), level, vaddr, BigInt(new_value), act);
    else if (!this.memory.isKernelEntry(vaddr, BigInt(new_value)))
      this.writeTable(this.spaceAt(root), vaddr, entry_address, BigInt(new_value), act);
    else if (this.paging.kernelHasOwnRoot) this.spaceAt(root).isKernels ||= this.memory.isKernelPointer(vaddr);
    else for (const check of this.checks) check.kernelPageOpened?.(vaddr, act);
  }

  /** An allocator's poison can have the present bit set, but nobody means it as an entry. */
  private meaningOf(entry: bigint, level: number): Entry {
    return entry % this.everyByte === 0n ? ABSENT : this.paging.decode(entry, level);
  }

  private writeDirectory(space: Space, level: number, address: VirtualAddress, entry: bigint, act: Act): void {
    const key = tableKey({ level, address });
    const old = space.tables.get(key);
    const meaning = this.meaningOf(entry, level);
    const frame = meaning.kind === "table" ? this.frameAt(meaning.frame) : undefined;
    const replaced = old?.frame === frame ? undefined : old;
    if (frame && meaning.kind === "table") {
      frame.table = { space, level, address, entry, rights: meaning.rights, frame, linked: act };
      space.tables.set(key, frame.table);
      for (const check of this.checks) check.tableLinked?.(frame.table, replaced);
    } else {
      space.tables.delete(key);
    }
    if (replaced) this.clearUnder(replaced, act);
  }

  /** What a table mapped goes with its link. */
  private clearUnder({ space, level, address }: Table, act: Act): void {
    const [end, stride] = [address + spanOf(this.paging, level), spanOf(this.paging, level - 1)];
    for (let at = address; at < end; at += stride) {
      const mapping = space.pages.get(at);
      if (level - 1 > LEVEL_TABLE) this.writeDirectory(space, level - 1, at, 0n, act);
      else if (mapping) this.writeTable(space, at, mapping.entryAddress, 0n, act);
    }
  }

  private writeTable(
    space: Space,
    address: VirtualAddress,
    entryAddress: PhysicalAddress,
    entry: bigint,
    act: Act,
  ): void {
    for (const check of this.checks) check.entryWritten?.(space, address, entry, act);
    const old = space.pages.get(address);
    const meaning = this.meaningOf(entry, LEVEL_TABLE);
    const rights = meaning.kind === "page" ? meaning.rights : 0;
    const isMapping = meaning.kind === "page" && (!space.isKernels || rights & FOR_USER);
    const frame = isMapping ? this.frameAt(meaning.frame) : undefined;
    if (old && old.frame === frame) {
      if (rights & ~old.rights & MAY_WRITE) for (const check of this.checks) check.madeWritable?.(old, act);
      old.entry = entry;
      old.rights = rights;
      old.changed = act;
      return;
    }
    if (old) this.unmap(old, act);
    if (!frame) return;
    const mapping = {
      space,
      address,
      entry,
      rights,
      entryAddress,
      frame,
      made: act,
      changed: undefined,
      removed: undefined,
    };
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
