import { RAM } from "../../core/layout.js";
import type { PhysicalMemory } from "../../core/memory/physical-memory.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SIZE, type PhysicalAddress } from "../../core/types.js";
import {
  type Access,
  FETCH,
  LOAD,
  MASK_WORDS,
  MODE_WORD,
  NEEDED_WORDS,
  ROOT_NONE,
  ROOT_UNUSUAL,
  ROOT_WORDS,
  RUNNING_TLB_WORD,
  STORE,
  TLB_CHANGES_WORD,
} from "../layout.js";
import {
  FAULT_FETCH,
  FAULT_PRESENT,
  FAULT_USER,
  FAULT_WRITE,
  Fault,
  FETCH_ACCESS_FAULT,
  FETCH_PAGE_FAULT,
  LOAD_ACCESS_FAULT,
  LOAD_PAGE_FAULT,
  STORE_ACCESS_FAULT,
  STORE_PAGE_FAULT,
} from "./causes.js";
import { type FastTlb, MACHINE_VARIANT } from "./fast-tlb.js";
import {
  ENTRIES_PER_TABLE,
  ENTRY_SIZE,
  frameAddress,
  indexAt,
  isCanonical,
  isUsable,
  LEVELS,
  PTE_ACCESSED,
  PTE_DIRTY,
  PTE_EXECUTE,
  PTE_LEAF,
  PTE_READ,
  PTE_USER,
  PTE_VALID,
  PTE_WRITE,
  pageNumberOf,
  RAM_START,
  rootAddress,
  SATP_BARE,
  SATP_MODE_SHIFT,
} from "./page-table.js";
import { pmpAllows, pmpAllowsAll } from "./pmp.js";
import {
  MACHINE,
  PRIVILEGE,
  SATP,
  STATUS,
  STATUS_MPP,
  STATUS_MPP_SHIFT,
  STATUS_MPRV,
  STATUS_MXR,
  STATUS_SUM,
  SUPERVISOR,
  USER,
} from "./registers.js";
import { ENTRY_FLAGS, ENTRY_LARGE, lineOfPage, type Tlb } from "./tlb.js";

/** Results of `probe` that are no address. Those from NOT_THERE on are access faults. */
const NOT_CANONICAL = -1;
const NOT_VALID = -2;
const NOT_USABLE = -3;
const NOT_ALIGNED = -4;
const NOT_PERMITTED = -5;
/** The manual makes this an access fault, but kernels were written against QEMU 7.2. */
const NO_TABLE = -6;
export const NOT_THERE = -7;
const PROTECTED = -8;

const REASONS = [
  "the address has more than 39 bits",
  "the page's entry is not valid",
  "an entry on the way has reserved bits set, or is not a leaf where it has to be",
  "the entry maps a large page at an address that is no multiple of its size",
  "the page's entry does not permit the access",
  "a page table on the way lies outside RAM",
  "nothing at that physical address takes the access",
  "physical memory protection does not permit the access",
];
/** By the kind of access. */
const PAGE_FAULTS = [LOAD_PAGE_FAULT, STORE_PAGE_FAULT, FETCH_PAGE_FAULT];
const ACCESS_FAULTS = [LOAD_ACCESS_FAULT, STORE_ACCESS_FAULT, FETCH_ACCESS_FAULT];
const FAULT_BITS = [0, FAULT_WRITE, FAULT_FETCH];
const RIGHTS = [PTE_READ, PTE_READ | PTE_WRITE | PTE_DIRTY, PTE_EXECUTE];
/** The board has nothing beyond this. */
const PHYSICAL_END = 2 ** 32;

/** Turns the running hart's addresses into physical ones, through its TLB, its page tables and its PMP. */
export class Paging {
  /** After `probe`: whether `commit` has anything to do. */
  isPending = false;
  private counted = 0;
  /** Whether PMP leaves all of RAM open. */
  private isOpen = true;
  private dataPrivilege = MACHINE;
  /** What the last walk found. */
  private pageNumber = 0;
  private access: Access = LOAD;
  private entry: i32 = 0;
  private leafOffset = 0;
  private newMarks = 0;

  constructor(
    private readonly words: Int32Array,
    private readonly memory: PhysicalMemory,
    private readonly fastTlb: FastTlb,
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
    this.protectionChanged();
  }

  protectionChanged(): void {
    this.isOpen = pmpAllowsAll(this.words, RAM_START, this.memory.shape.size);
    this.modeChanged();
  }

  /** Call when the privilege, `satp` or a bit of `mstatus` that bears on translation may have changed. */
  modeChanged(): void {
    const { words } = this;
    const status = words[STATUS];
    const privilege = words[PRIVILEGE];
    this.dataPrivilege =
      privilege === MACHINE && status & STATUS_MPRV ? (status & STATUS_MPP) >> STATUS_MPP_SHIFT : privilege;
    words[MODE_WORD] = privilege === USER ? 1 : privilege === MACHINE ? MACHINE_VARIANT : 0;
    const root = rootAddress(words[SATP], words[SATP + 1]);
    const isUsual = this.isOpen && (status & STATUS_MXR) === 0;
    for (let access = LOAD as Access; access <= FETCH; access++) {
      const isUser = this.privilegeOf(access) === USER;
      const takesEither = !isUser && access !== FETCH && status & STATUS_SUM;
      words[MASK_WORDS + access] = PTE_VALID | RIGHTS[access] | (takesEither ? 0 : PTE_USER);
      words[NEEDED_WORDS + access] = PTE_VALID | RIGHTS[access] | (isUser ? PTE_USER : 0);
      const tables = this.isRam(root) ? root - RAM_START : ROOT_UNUSUAL;
      words[ROOT_WORDS + access] = !isUsual ? ROOT_UNUSUAL : this.translates(access) ? tables : ROOT_NONE;
    }
    this.fastTlb.forgetAll();
  }

  isRam(address: PhysicalAddress): boolean {
    return address >= RAM_START && address < RAM_START + this.memory.shape.size;
  }

  /** The physical address of an access within one page. Throws its fault. */
  translate(low: i32, high: i32, length: number, access: Access): PhysicalAddress {
    const physical = this.probe(low, high, length, access);
    // The walk is over, and has left its marks, before PMP looks at its result.
    this.commit();
    if (physical < 0) throw this.faultOf(physical, low, high, access);
    return physical;
  }

  /** As `translate`, but it changes nothing, and is negative for a fault. */
  probe(low: i32, high: i32, length: number, access: Access): number {
    this.isPending = false;
    let physical = high === 0 ? low >>> 0 : NOT_THERE;
    if (this.translates(access)) {
      if (!isCanonical(high)) return NOT_CANONICAL;
      const pageNumber = pageNumberOf(low, high);
      const cached = this.tlb.get(pageNumber, access);
      const page = this.permits(cached, access) ? (cached & ~PAGE_OFFSET_MASK) >>> 0 : this.walk(pageNumber, access);
      physical = page < 0 ? page : page + (low & PAGE_OFFSET_MASK);
    }
    if (physical < 0 || (this.isOpen && this.isRam(physical))) return physical;
    return pmpAllows(this.words, physical, length, access, this.privilegeOf(access)) ? physical : PROTECTED;
  }

  /** After `probe`: whether `commit` would change decoded code. */
  get marksCode(): boolean {
    return this.isPending && this.newMarks !== 0 && this.memory.holdsCode(this.leafOffset, 1);
  }

  /** Does what the last `probe` left out: it marks the leaf as accessed or dirty, and puts it in the TLB. */
  commit(): void {
    if (!this.isPending) return;
    this.isPending = false;
    if (this.newMarks !== 0) {
      this.memory.prepareWrite(this.leafOffset, 1);
      this.words[(RAM + this.leafOffset) >> 2] |= this.newMarks;
    }
    this.tlb.set(this.pageNumber, this.access, this.entry);
    this.fastTlb.forget(lineOfPage(this.pageNumber, this.access));
    this.counted++;
  }

  /** Whether PMP treats all of a page of RAM alike, so that it may be fast. */
  allowsPage(physical: PhysicalAddress, access: Access): boolean {
    if (this.isOpen) return true;
    const allows = (kind: Access): boolean =>
      pmpAllows(this.words, physical - (physical % PAGE_SIZE), PAGE_SIZE, kind, this.privilegeOf(kind));
    return allows(access) && (access !== STORE || allows(LOAD));
  }

  faultOf(failure: number, low: i32, high: i32, access: Access): Fault {
    const reason = REASONS[-failure - 1];
    if (failure <= NOT_THERE) return new Fault(ACCESS_FAULTS[access], low, high, reason);
    const code = (failure < NOT_VALID ? FAULT_PRESENT : 0) | (this.privilegeOf(access) === USER ? FAULT_USER : 0);
    return new Fault(PAGE_FAULTS[access], low, high, reason, code | FAULT_BITS[access]);
  }

  invalidate(low: i32, high: i32): void {
    this.counted++;
    this.tlb.invalidate(pageNumberOf(low, high));
    this.fastTlb.forgetAll();
  }

  flush(): void {
    this.counted++;
    this.tlb.flush();
    this.fastTlb.forgetAll();
  }

  private privilegeOf(access: Access): number {
    return access === FETCH ? this.words[PRIVILEGE] : this.dataPrivilege;
  }

  private translates(access: Access): boolean {
    return this.words[SATP + 1] >>> SATP_MODE_SHIFT !== SATP_BARE && this.privilegeOf(access) !== MACHINE;
  }

  private permits(entry: i32, access: Access): boolean {
    const { words } = this;
    const readable = access === LOAD && words[STATUS] & STATUS_MXR && entry & PTE_EXECUTE ? PTE_READ : 0;
    return ((entry | readable) & words[MASK_WORDS + access]) === words[NEEDED_WORDS + access];
  }

  /** The page's physical address, or a failure. */
  private walk(pageNumber: number, access: Access): number {
    const { words, memory } = this;
    let table = rootAddress(words[SATP], words[SATP + 1]);
    for (let level = LEVELS; level >= 1; level--) {
      const address = table + indexAt(pageNumber, level) * ENTRY_SIZE;
      if (!this.isRam(address)) return NO_TABLE;
      if (!this.isOpen && !pmpAllows(words, address, ENTRY_SIZE, LOAD, SUPERVISOR)) return PROTECTED;
      const low = memory.word(address - RAM_START);
      const high = memory.word(address - RAM_START + 4);
      if (!isUsable(low, high)) return low & PTE_VALID ? NOT_USABLE : NOT_VALID;
      table = frameAddress(low, high);
      if ((low & PTE_LEAF) === 0) continue;

      const pages = level === 1 ? 1 : ENTRIES_PER_TABLE ** (level - 1);
      const marks = PTE_ACCESSED | (access === STORE ? PTE_DIRTY : 0);
      if (table % (pages * PAGE_SIZE) !== 0) return NOT_ALIGNED;
      if (!this.permits(low | marks, access)) return NOT_PERMITTED;
      const page = table + (pageNumber & (pages - 1)) * PAGE_SIZE;
      if (page >= PHYSICAL_END) return NOT_THERE;
      this.isPending = true;
      this.pageNumber = pageNumber;
      this.access = access;
      this.entry = page | (low & ENTRY_FLAGS) | marks | (level > 1 ? ENTRY_LARGE : 0);
      this.leafOffset = address - RAM_START;
      this.newMarks = marks & ~low;
      return page;
    }
    return NOT_USABLE;
  }
}
