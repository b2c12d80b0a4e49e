import { RAM } from "../../core/layout.js";
import type { PhysicalMemory } from "../../core/memory/physical-memory.js";
import type { WriteLog } from "../../core/memory/write-log.js";
import {
  type i32,
  PAGE_OFFSET_MASK,
  PAGE_SHIFT,
  type PhysicalAddress,
  RAM_SIZE,
  type VirtualAddress,
} from "../../core/types.js";
import { RUNNING_TLB_WORD, TLB_CHANGES_WORD } from "../layout.js";
import type { FastTlb } from "./fast-tlb.js";
import {
  Fault,
  PAGE_FAULT,
  PAGE_FAULT_PRESENT,
  PAGE_FAULT_RESERVED,
  PAGE_FAULT_USER,
  PAGE_FAULT_WRITE,
} from "./fault.js";
import {
  combinePermissions,
  directoryEntryAddress,
  PTE_ACCESSED,
  PTE_DIRTY,
  PTE_GLOBAL,
  PTE_LARGE,
  PTE_LARGE_RESERVED,
  PTE_PRESENT,
  PTE_USER,
  PTE_WRITABLE,
  sliceOfLargePage,
  tableEntryAddress,
} from "./page-table.js";
import { CR0, CR0_PG, CR0_WP, CR3, CR4, CR4_PGE, CR4_PSE } from "./registers.js";
import type { Tlb } from "./tlb.js";

/** Results of `lookUp` that are no frame. */
const NOT_PRESENT = -1;
const NOT_PERMITTED = -2;
const NOT_ALIGNED = -3;
const NOT_QUIETLY = -4;

const FAULTS: Record<number, { code: number; reason: string }> = {
  [NOT_PRESENT]: { code: 0, reason: "the page is not present" },
  [NOT_PERMITTED]: { code: PAGE_FAULT_PRESENT, reason: "the page's entry does not permit the access" },
  [NOT_ALIGNED]: {
    code: PAGE_FAULT_PRESENT | PAGE_FAULT_RESERVED,
    reason: "the entry maps a 4 MiB page at an address that is no multiple of that",
  },
};

export const CACHED_BITS = ~PAGE_OFFSET_MASK | PTE_PRESENT | PTE_WRITABLE | PTE_USER | PTE_DIRTY | PTE_GLOBAL;

/** Turns the running CPU's linear addresses into page frames, through its TLB and its page tables. */
export class Paging {
  private counted = 0;

  constructor(
    private readonly words: Int32Array,
    private readonly memory: PhysicalMemory,
    private readonly fastTlb: FastTlb,
    private readonly log: WriteLog,
    private tlb: Tlb,
  ) {}

  /** Counts changes to the TLB, so that a loop can be shown to make none. */
  get changes(): number {
    this.counted += this.words[TLB_CHANGES_WORD];
    this.words[TLB_CHANGES_WORD] = 0;
    return this.counted;
  }

  use(tlb: Tlb): void {
    this.tlb = tlb;
    this.words[RUNNING_TLB_WORD] = tlb.address;
    this.fastTlb.forgetAll();
  }

  /** The frame number for an access. Throws the page fault. */
  frameOf(address: VirtualAddress, write: boolean, user: boolean): number {
    const frame = this.lookUp(address, write, user, false);
    if (frame >= 0) return frame;
    this.invalidate(address);
    const { code, reason } = FAULTS[frame];
    const access = (write ? PAGE_FAULT_WRITE : 0) | (user ? PAGE_FAULT_USER : 0);
    throw new Fault(PAGE_FAULT, code | access, reason, address >>> 0);
  }

  /** As `frameOf`, for translated code: negative, with nothing changed, if the access faults or could affect that code. */
  frameOfQuietly(address: VirtualAddress, write: boolean, user: boolean): number {
    return this.lookUp(address, write, user, true);
  }

  invalidate(address: VirtualAddress): void {
    this.counted++;
    if (this.tlb.invalidate(address >>> PAGE_SHIFT)) this.fastTlb.forgetAll();
    else this.fastTlb.forget(address >>> PAGE_SHIFT);
  }

  flush(evenGlobal: boolean): void {
    this.counted++;
    this.tlb.flush(!evenGlobal && (this.words[CR4] & CR4_PGE) !== 0);
    this.fastTlb.forgetAll();
  }

  private lookUp(address: VirtualAddress, write: boolean, user: boolean, quietly: boolean): number {
    const { words } = this;
    const page = address >>> PAGE_SHIFT;
    if ((words[CR0] & CR0_PG) === 0) return page;
    let needed = PTE_PRESENT | (user ? PTE_USER : 0);
    if (write && (user || words[CR0] & CR0_WP)) needed |= PTE_WRITABLE;
    const dirty = write ? PTE_DIRTY : 0;
    const cached = this.tlb.get(page);
    if ((cached & (needed | dirty)) === (needed | dirty)) return cached >>> PAGE_SHIFT;

    const directoryAddress = directoryEntryAddress(words[CR3], address);
    const directoryEntry = this.readEntry(directoryAddress);
    if ((directoryEntry & PTE_PRESENT) === 0) return NOT_PRESENT;
    const large = (directoryEntry & PTE_LARGE) !== 0 && (words[CR4] & CR4_PSE) !== 0;
    const leafAddress = large ? directoryAddress : tableEntryAddress(directoryEntry, address);
    const leaf = this.readEntry(leafAddress);
    if ((leaf & PTE_PRESENT) === 0) return NOT_PRESENT;
    if (large && leaf & PTE_LARGE_RESERVED) return NOT_ALIGNED;
    const combined = large ? sliceOfLargePage(leaf, address) : combinePermissions(directoryEntry, leaf);
    if ((combined & needed) !== needed) return NOT_PERMITTED;

    const entry = (combined & CACHED_BITS) | dirty | (large ? PTE_LARGE : 0);
    const replaces = (cached & PTE_PRESENT) !== 0 && ((cached ^ entry) & ~PTE_DIRTY) !== 0;
    const marksDirectory = (directoryEntry & PTE_ACCESSED) === 0;
    const marksLeaf = (~leaf & (PTE_ACCESSED | dirty)) !== 0;
    if (quietly) {
      if (replaces || (marksDirectory && this.isCode(directoryAddress)) || (marksLeaf && this.isCode(leafAddress))) {
        return NOT_QUIETLY;
      }
    }
    if (marksDirectory) this.setBits(directoryAddress, PTE_ACCESSED);
    if (marksLeaf) this.setBits(leafAddress, PTE_ACCESSED | dirty);
    if (replaces) {
      this.fastTlb.forget(page);
      this.onReplace();
    }
    this.tlb.set(page, entry);
    this.counted++;
    return entry >>> PAGE_SHIFT;
  }

  /** Told when a walk replaces a stale entry, since that may be the page that the CPU is executing. */
  onReplace: () => void = () => {};

  private readEntry(address: PhysicalAddress): i32 {
    return address < RAM_SIZE ? this.memory.word(address) : 0;
  }

  private isCode(address: PhysicalAddress): boolean {
    return this.memory.holdsCode(address, 1);
  }

  private setBits(address: PhysicalAddress, bits: number): void {
    this.log.settle();
    this.memory.prepareWrite(address, 1);
    this.words[(RAM + address) >> 2] |= bits;
  }
}
