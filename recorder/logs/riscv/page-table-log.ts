/**
 * The table `pte_writes`, for Sv39.
 *
 * Stores to every freshly zeroed page are logged, until the page behaves like ordinary data or its history grows too long.
 * The history becomes rows when the page is revealed as a table: by `satp`, by an entry of a known table, or by heading a
 * chain of three fresh pages, as a table does long before it is loaded. A page that had been given up by then is added to
 * `missed`, and the run is repeated with it `pinned`.
 *
 * The log is drained whenever it suits the engine, and memory has moved on by then. So `written` never looks at memory.
 */

import { GUARD_FOLLOWED, GUARD_LOGGED } from "../../../emulator/core/memory/physical-memory.js";
import {
  LOG_ADDRESS,
  LOG_BUDGET,
  LOG_IRREGULAR,
  LOG_NEW,
  LOG_OLD,
  LOG_PC,
  LOG_RECORD_WORDS,
} from "../../../emulator/core/memory/write-log.js";
import {
  type i32,
  PAGE_OFFSET_MASK,
  PAGE_SHIFT,
  PAGE_SIZE,
  type PhysicalAddress,
  RAM_PAGES,
  RAM_SIZE,
} from "../../../emulator/core/types.js";
import {
  ENTRIES_PER_TABLE,
  ENTRY_SIZE,
  frameAddress,
  isUsable,
  LEVELS,
  PTE_LEAF,
  PTE_VALID,
  RAM_START,
} from "../../../emulator/riscv/cpu/page-table.js";
import { addressOf } from "../../../emulator/riscv/cpu/registers.js";
import {
  longestHistories,
  MAX_HELD_RUNS,
  MAX_ODD_STORES,
  MAX_PAGE_RUNS,
  PageHistories,
  survivingRuns,
} from "../page-histories.js";
import { cellOfHalves } from "../row-buffer.js";
import { LEVEL_TABLE, type TableLog } from "../table-log.js";
import { EntryRun, type Store } from "./entry-run.js";

/** The root's entries from this one on map the top of the address space, whose addresses are negative. */
const UPPER_HALF = ENTRIES_PER_TABLE / 2;

interface Link {
  parent: Page;
  slot: number;
}

class Page {
  /** Its history; once it is a table, only the run that may still grow. */
  runs: EntryRun[] = [];
  oddStores = 0;
  /** 0 unless it is a table. */
  level = 0;
  /** The entries that make it one. A root has none. */
  links: Link[] = [];
  /** By slot, the numbers of the pages that its entries name as tables. */
  pointers: Map<number, number> | undefined = undefined;
  /** By slot, the tables under it. */
  tables: Map<number, Page> | undefined = undefined;
  /** While neither is known to be a table, the entry that last named it as one. */
  namedBy: Link | undefined = undefined;
  /** A root below which something is not known. Its tables are read when it is next loaded. */
  isStale = false;

  constructor(
    readonly number: number,
    /** Whether its history starts with a clearing, so that `pointers` has them all. */
    readonly wasCleared: boolean,
  ) {}

  get isTable(): boolean {
    return this.level > 0;
  }
}

/** The page of RAM that an entry names as a table. */
function tableIn(low: i32, high: i32): number | undefined {
  if (low & PTE_LEAF || !isUsable(low, high)) return undefined;
  const offset = frameAddress(low, high) - RAM_START;
  return offset >= 0 && offset < RAM_SIZE ? offset >> PAGE_SHIFT : undefined;
}

/** A kernel may keep flags of its own in an entry that is not valid. */
function looksLikeEntry(low: i32, high: i32): boolean {
  return high === 0 && (low & PTE_VALID ? frameAddress(low, 0) < RAM_START + RAM_SIZE : low >>> PAGE_SHIFT === 0);
}

/** How many bytes an entry of a level maps. */
function spanOf(level: number): number {
  return PAGE_SIZE * ENTRIES_PER_TABLE ** (level - LEVEL_TABLE);
}

export class Sv39Log extends PageHistories<Page> implements TableLog {
  /** By page, the clearing that its history starts with. Most cleared pages are data, and never need a `Page`. */
  private readonly clearings = new Map<number, Store>();
  /** The root in each hart's `satp`. */
  private readonly loaded: (Page | undefined)[] = [];
  private readonly entries = new Int32Array(PAGE_SIZE / 4);

  written(words: Int32Array, from: number, to: number): void {
    const { cpu, budgetEnd, memory } = this.machine;
    const store: Store = { pc: 0, step: 0, cpu, pid: this.currentPid() };
    let page: Page | undefined;
    for (let first = from; first < to; first += 2 * LOG_RECORD_WORDS) {
      const second = first + LOG_RECORD_WORDS;
      const flagged = words[first + LOG_ADDRESS];
      const number = flagged >> PAGE_SHIFT;
      if ((memory.guards[number] & GUARD_LOGGED) === 0) continue;
      const address = flagged & ~LOG_IRREGULAR;
      if (page?.number !== number) page = this.pages.get(number);
      if (flagged !== address && !page?.isTable && !this.pinned.has(number)) {
        this.giveUp(number);
        continue;
      }
      page ??= this.page(number);
      const [low, high] = [words[first + LOG_NEW], words[second + LOG_NEW]];
      const old = cellOfHalves(words[first + LOG_OLD], words[second + LOG_OLD]);
      const value = cellOfHalves(low, high);
      store.pc = addressOf(words[first + LOG_PC], words[second + LOG_PC]);
      store.step = budgetEnd - words[first + LOG_BUDGET];
      const { runs } = page;
      if (runs.length === 0 || !runs[runs.length - 1].extend(address, store, old, value)) {
        if (!this.addRun(page, new EntryRun(address, { ...store }, old, value))) continue;
      }
      if (page.pointers || (low & (PTE_VALID | PTE_LEAF)) === PTE_VALID)
        this.point(page, (address & PAGE_OFFSET_MASK) / ENTRY_SIZE, tableIn(low, high));
      if (flagged !== address || !looksLikeEntry(low, high) || (old !== 0 && !page.isTable)) this.suspect(page);
      // Counted by the store, since the ends of a batch depend on the engine.
      if (this.newRuns > MAX_HELD_RUNS) {
        this.cutHistories();
        page = undefined;
      }
    }
  }

  filling(number: number, word: i32): boolean {
    const { step, cpu, instructionAddress, memory } = this.machine;
    const store = { pc: instructionAddress, step, cpu, pid: this.currentPid() };
    const known = this.pages.get(number);
    if (known?.isTable && this.isLoaded(known)) {
      this.addRun(known, fillOf(number, store, word));
      for (const slot of [...(known.pointers?.keys() ?? [])]) this.point(known, slot, undefined);
      return false;
    }
    if (known?.isTable) this.retire(known);
    this.giveUp(number);
    if (this.pinned.has(number)) this.page(number, word === 0).runs.push(fillOf(number, store, word));
    else if (word === 0) this.clearings.set(number, store);
    memory.setGuard(number, GUARD_LOGGED, word === 0 || this.pinned.has(number));
    return false;
  }

  rootLoaded(address: PhysicalAddress): void {
    const number = (address - RAM_START) / PAGE_SIZE;
    const root = number >= 0 && number < RAM_PAGES ? this.page(number) : undefined;
    if (root?.isTable && root.level !== LEVELS) this.retire(root);
    this.loaded[this.machine.cpu] = root;
    if (root && !root.isTable) this.adopt(root, LEVELS);
    if (!root?.isStale) return;
    this.readPointers(root);
    for (const table of root.tables?.values() ?? []) this.readPointers(table);
    root.isStale = false;
  }

  finish(): void {
    const tables = [...this.pages.values()].filter((page) => page.isTable);
    for (const page of tables.sort((a, b) => a.number - b.number)) this.writeRuns(page);
    this.machine.memory.setGuardEverywhere(GUARD_LOGGED | GUARD_FOLLOWED, false);
  }

  /** The clearing that starts a page's history, unless a fill has ended its logging since. */
  private clearingOf(number: number): Store | undefined {
    return this.machine.memory.guards[number] & GUARD_LOGGED ? this.clearings.get(number) : undefined;
  }

  private page(number: number, wasCleared = false): Page {
    let page = this.pages.get(number);
    if (!page) {
      const clearing = this.clearingOf(number);
      page = new Page(number, wasCleared || clearing !== undefined);
      if (clearing) page.runs.push(fillOf(number, clearing, 0));
      this.clearings.delete(number);
      this.pages.set(number, page);
      this.machine.memory.setGuard(number, GUARD_FOLLOWED, true);
    }
    return page;
  }

  /** Returns whether the page is still followed. */
  private addRun(page: Page, run: EntryRun): boolean {
    if (page.isTable) this.writeRuns(page);
    else this.newRuns++;
    if (page.runs.push(run) <= MAX_PAGE_RUNS) return true;
    if (!this.pinned.has(page.number)) this.giveUp(page.number);
    else if (page.oddStores > MAX_ODD_STORES) page.runs = survivingRuns(page.runs, ENTRY_SIZE);
    return this.pinned.has(page.number);
  }

  private cutHistories(): void {
    this.newRuns = 0;
    for (const page of longestHistories(this.pages)) {
      if (this.pinned.has(page.number)) page.runs = survivingRuns(page.runs, ENTRY_SIZE);
      else this.giveUp(page.number);
    }
  }

  private isLoaded(page: Page): boolean {
    return this.loaded.includes(page) || page.links.some(({ parent }) => this.isLoaded(parent));
  }

  private suspect(page: Page): void {
    if (++page.oddStores <= MAX_ODD_STORES) return;
    if (page.isTable) {
      if (this.isLoaded(page)) return;
      this.retire(page);
    }
    if (!this.pinned.has(page.number)) this.giveUp(page.number);
  }

  private giveUp(number: number): void {
    this.pages.delete(number);
    this.clearings.delete(number);
    this.machine.memory.setGuard(number, GUARD_LOGGED | GUARD_FOLLOWED, false);
  }

  /** Takes note of what an entry names as a table, if anything. */
  private point(page: Page, slot: number, target: number | undefined): void {
    if (target === undefined) page.pointers?.delete(slot);
    else page.pointers = (page.pointers ?? new Map()).set(slot, target);
    if (page.level > LEVEL_TABLE) this.link(page, slot, target);
    else if (!page.isTable && target !== undefined) this.followChain(page, slot, target);
  }

  /** Only a root names a page as a table that names a third as one. Data does not do that by chance. */
  private followChain(page: Page, slot: number, target: number): void {
    const isFresh = (one: Page | undefined): boolean => one?.wasCleared === true && !one.isTable && one.oddStores === 0;
    if (!isFresh(page) || target === page.number || !(this.clearingOf(target) || isFresh(this.pages.get(target))))
      return;
    this.page(target).namedBy = { parent: page, slot };
    const { parent: root, slot: rootSlot } = page.namedBy ?? { parent: page, slot };
    const isChain = root.pointers?.get(rootSlot) === page.number && root.number !== target;
    if (isChain && isFresh(root) && this.pages.get(root.number) === root) this.adopt(root, LEVELS);
  }

  /** For `rootLoaded`, when the log has been drained and memory is as it says. */
  private readPointers(table: Page): void {
    const { entries } = this;
    this.machine.memory.copyOut(table.number * PAGE_SIZE, new Uint8Array(entries.buffer));
    for (let slot = 0; slot < ENTRIES_PER_TABLE; slot++) {
      const target = tableIn(entries[2 * slot], entries[2 * slot + 1]);
      if (target !== undefined || table.pointers?.has(slot)) this.point(table, slot, target);
    }
  }

  private link(parent: Page, slot: number, number: number | undefined): void {
    const previous = parent.tables?.get(slot);
    if (previous?.number === number) return;
    if (previous) this.unlink(previous, { parent, slot });
    const table = number === undefined ? undefined : this.page(number);
    // A page has one level. It may be named at another by a recursive mapping, or by an entry that is left over.
    if (table?.isTable && table.level !== parent.level - 1) this.markStale(parent);
    else if (table) {
      parent.tables = (parent.tables ?? new Map()).set(slot, table);
      table.links.push({ parent, slot });
      if (!table.isTable) this.adopt(table, parent.level - 1);
    }
  }

  private unlink(table: Page, { parent, slot }: Link): void {
    this.writeRuns(table);
    if (table.links.length === 1) this.demote(table);
    table.links = table.links.filter((link) => link.parent !== parent || link.slot !== slot);
    parent.tables?.delete(slot);
  }

  /** Call while its links still say where the tables under it lie. */
  private demote(page: Page): void {
    for (const [slot, table] of page.tables ?? []) this.unlink(table, { parent: page, slot });
    page.level = 0;
  }

  private adopt(page: Page, level: number): void {
    const { memory } = this.machine;
    if ((memory.guards[page.number] & GUARD_LOGGED) === 0) this.missed.add(page.number);
    memory.setGuard(page.number, GUARD_LOGGED, true);
    if (page.oddStores > MAX_ODD_STORES) page.runs = survivingRuns(page.runs, ENTRY_SIZE);
    page.oddStores = 0;
    page.level = level;
    page.namedBy = undefined;
    const growing = page.runs.splice(-1);
    this.writeRuns(page);
    page.runs = growing;
    if (level === LEVEL_TABLE) return;
    if (!page.wasCleared) this.markStale(page);
    for (const [slot, target] of page.pointers ?? []) this.link(page, slot, target);
  }

  private markStale(page: Page): void {
    page.isStale = true;
    for (const { parent } of page.links) this.markStale(parent);
  }

  /** Ends a page's time as a table, although entries may still name it. */
  private retire(page: Page): void {
    this.writeRuns(page);
    this.markStale(page);
    this.demote(page);
    for (const { parent, slot } of page.links.splice(0)) parent.tables?.delete(slot);
  }

  private writeRuns(page: Page): void {
    const { runs, level } = page;
    if (runs.length === 0) return;
    let [root, base] = [page, 0];
    while (root.links.length > 0) {
      const { links } = root;
      const { parent, slot } = (links.length > 1 && links.find((link) => this.isLoaded(link.parent))) || links[0];
      base += addressAt(parent.level, slot);
      root = parent;
    }
    for (const run of runs) {
      const slot = (run.address & PAGE_OFFSET_MASK) / ENTRY_SIZE;
      const upper =
        level === LEVELS && slot < UPPER_HALF && slot + run.count > UPPER_HALF && run.splitAt(UPPER_HALF - slot);
      this.addRow(run, root, level, base + addressAt(level, slot));
      if (upper) this.addRow(upper, root, level, addressAt(level, UPPER_HALF));
    }
    runs.length = 0;
  }

  private addRow(run: EntryRun, root: Page, level: number, vaddr: number): void {
    const { step, cpu, pid, pc } = run.first;
    this.rows.add("pte_writes", [
      step,
      cpu,
      pid,
      pc,
      null, // The writer finds the function.
      RAM_START + root.number * PAGE_SIZE,
      level,
      vaddr,
      RAM_START + run.address,
      run.old,
      run.value,
      run.count,
      run.stepStride,
      run.oldStride,
      run.valueStride,
      this.nextId++,
    ]);
  }
}

/** Where an entry's range starts, from the start of its table's. */
function addressAt(level: number, slot: number): number {
  return (level === LEVELS && slot >= UPPER_HALF ? slot - ENTRIES_PER_TABLE : slot) * spanOf(level);
}

function fillOf(number: number, store: Store, word: i32): EntryRun {
  const run = new EntryRun(number * PAGE_SIZE, store, null, cellOfHalves(word, word));
  run.count = ENTRIES_PER_TABLE;
  return run;
}
