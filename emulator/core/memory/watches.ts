import { UNGUARDED_WATCHES_WORD } from "../layout.js";
import { PAGE_SIZE, type PhysicalAddress, type VirtualAddress } from "../types.js";
import type { FastAccesses } from "./fast-accesses.js";
import { GUARD_WATCHED, type PhysicalMemory } from "./physical-memory.js";

/** A data access within one page. A string instruction may make one access of many bytes. */
export interface MemoryAccess {
  virtual: VirtualAddress;
  physical: PhysicalAddress;
  length: number;
  write: boolean;
}

export interface Watch {
  /** A virtual range is watched in every address space; a physical one through every mapping. */
  space: "virtual" | "physical";
  address: number;
  length: number;
  on: "read" | "write" | "access";
  /** Called in mid-step, before memory changes. It may inspect the machine, and call `Machine.stop`. */
  hit(access: MemoryAccess): void;
}

const NONE: readonly Watch[] = [];
const MAX_LENGTH = 2 ** 32;

function isGuarded({ space, on }: Watch): boolean {
  return space === "physical" && on === "write";
}

/** The watched ranges, by page. A `frame` counts from the start of RAM, and may lie outside it. */
export class Watches {
  private readonly byPage = {
    virtual: new Map<number, readonly Watch[]>(),
    physical: new Map<number, readonly Watch[]>(),
  };

  constructor(
    private readonly words: Int32Array,
    private readonly memory: PhysicalMemory,
    private readonly fastTlb: FastAccesses,
  ) {}

  add(watch: Watch): void {
    this.update(watch, (watches) => [...watches, watch]);
    if (isGuarded(watch)) return;
    this.words[UNGUARDED_WATCHES_WORD]++;
    this.fastTlb.forgetAll();
  }

  /** The watch must have been added. */
  remove(watch: Watch): void {
    this.update(watch, (watches) => watches.filter((other) => other !== watch));
    if (!isGuarded(watch)) this.words[UNGUARDED_WATCHES_WORD]--;
  }

  /** A quick test: false if no watch can match an access to this frame. */
  mayMatch(frame: number, write: boolean): boolean {
    return (
      this.words[UNGUARDED_WATCHES_WORD] > 0 ||
      (write && (!this.isRam(frame) || (this.memory.guards[frame] & GUARD_WATCHED) !== 0))
    );
  }

  /** Whether accesses of this kind must stay out of the fast TLB. Physical stores are caught by word marks instead. */
  needsSlowPath(virtualPage: number, frame: number, write: boolean): boolean {
    const applies = (watch: Watch): boolean => watch.on !== (write ? "read" : "write");
    return this.on("virtual", virtualPage).some(applies) || (!write && this.on("physical", frame).some(applies));
  }

  matching(virtual: VirtualAddress, physical: PhysicalAddress, length: number, write: boolean): readonly Watch[] {
    let found = NONE;
    for (let index = 0; index < 2; index++) {
      const space = index ? "virtual" : "physical";
      const start = index ? virtual : physical;
      for (const watch of this.on(space, this.pageOf(space, start))) {
        const overlaps = start < watch.address + watch.length && watch.address < start + length;
        if (overlaps && watch.on !== (write ? "read" : "write")) found = [...found, watch];
      }
    }
    return found;
  }

  private on(space: Watch["space"], page: number): readonly Watch[] {
    return this.byPage[space].get(page) ?? NONE;
  }

  private pageOf(space: Watch["space"], address: number): number {
    return Math.floor((space === "virtual" ? address : address - this.memory.shape.start) / PAGE_SIZE);
  }

  private isRam(frame: number): boolean {
    return frame >= 0 && frame * PAGE_SIZE < this.memory.shape.size;
  }

  private update(changed: Watch, change: (watches: readonly Watch[]) => readonly Watch[]): void {
    const { space, address, length } = changed;
    // Beyond the exact integers, no address is valid.
    if (!Number.isSafeInteger(address)) return;
    const last = this.pageOf(space, address + Math.min(length, MAX_LENGTH) - 1);
    for (let page = this.pageOf(space, address); page <= last; page++) {
      const watches = change(this.on(space, page));
      if (watches.length > 0) this.byPage[space].set(page, watches);
      else this.byPage[space].delete(page);
      if (space === "virtual" || !this.isRam(page)) continue;
      this.mark(page, changed, false);
      for (const watch of watches) this.mark(page, watch, true);
      this.memory.setGuard(page, GUARD_WATCHED, watches.length > 0);
    }
  }

  private mark(frame: number, watch: Watch, on: boolean): void {
    const start = watch.address - this.memory.shape.start;
    const from = Math.max(start, frame * PAGE_SIZE);
    this.memory.markWatched(from, Math.min(start + watch.length, (frame + 1) * PAGE_SIZE) - from, on);
  }
}
