import { UNGUARDED_WATCHES_WORD } from "../layout.js";
import {
  PAGE_OFFSET_MASK,
  PAGE_SHIFT,
  PAGE_SIZE,
  type PhysicalAddress,
  RAM_PAGES,
  RAM_SIZE,
  type VirtualAddress,
} from "../types.js";
import type { FastTlb } from "./fast-tlb.js";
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
/** Added to the numbers of virtual pages, so that one map serves both spaces. */
const VIRTUAL_KEY = 1 << 20;

function isGuarded({ space, on }: Watch): boolean {
  return space === "physical" && on === "write";
}

/** The watched ranges, by page. */
export class Watches {
  private readonly byPage = new Map<number, readonly Watch[]>();

  constructor(
    private readonly words: Int32Array,
    private readonly memory: PhysicalMemory,
    private readonly fastTlb: FastTlb,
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
      (write && (frame >= RAM_PAGES || (this.memory.guards[frame] & GUARD_WATCHED) !== 0))
    );
  }

  /** Whether accesses of this kind must stay out of the fast TLB. Physical stores are caught by word marks instead. */
  needsSlowPath(virtualPage: number, frame: number, write: boolean): boolean {
    const applies = (watch: Watch): boolean => watch.on !== (write ? "read" : "write");
    return this.on(VIRTUAL_KEY + virtualPage).some(applies) || (!write && this.on(frame).some(applies));
  }

  matching(virtual: VirtualAddress, physical: PhysicalAddress, length: number, write: boolean): readonly Watch[] {
    let found = NONE;
    for (let space = 0; space < 2; space++) {
      const start = (space ? virtual : physical) >>> 0;
      for (const watch of this.on(space * VIRTUAL_KEY + (start >>> PAGE_SHIFT))) {
        const overlaps = start < watch.address + watch.length && watch.address < start + length;
        if (overlaps && watch.on !== (write ? "read" : "write")) found = [...found, watch];
      }
    }
    return found;
  }

  private on(key: number): readonly Watch[] {
    return this.byPage.get(key) ?? NONE;
  }

  private update(changed: Watch, change: (watches: readonly Watch[]) => readonly Watch[]): void {
    const end = Math.min(changed.address + changed.length, 2 ** 32);
    for (let start = changed.address - (changed.address & PAGE_OFFSET_MASK); start < end; start += PAGE_SIZE) {
      const page = start >>> PAGE_SHIFT;
      const key = changed.space === "virtual" ? VIRTUAL_KEY + page : page;
      const watches = change(this.on(key));
      if (watches.length > 0) this.byPage.set(key, watches);
      else this.byPage.delete(key);
      if (changed.space === "virtual" || start >= RAM_SIZE) continue;
      this.mark(start, changed, false);
      for (const watch of watches) this.mark(start, watch, true);
      this.memory.setGuard(page, GUARD_WATCHED, watches.length > 0);
    }
  }

  private mark(pageStart: PhysicalAddress, watch: Watch, on: boolean): void {
    const from = Math.max(watch.address, pageStart);
    this.memory.markWatched(from, Math.min(watch.address + watch.length, pageStart + PAGE_SIZE) - from, on);
  }
}
