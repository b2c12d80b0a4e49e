/**
 * The table `pte_writes`.
 *
 * A kernel fills a table before anything shows that it is one. So stores to every freshly zeroed page are logged, until
 * the page behaves like ordinary data or its history grows too long. When CR3 or a directory entry reveals a page as a
 * table, its history is written out. If the page had been given up by then, it is added to `missed`, and the run is
 * repeated with it `pinned`.
 */

import { asX86View } from "../../../arch/x86/concrete.js";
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
  RAM_PAGES,
  RAM_SIZE,
} from "../../../emulator/core/types.js";
import { DIRECTORY_SHIFT, ENTRIES_PER_TABLE, PTE_LARGE, PTE_PRESENT } from "../../../emulator/x86/cpu/page-table.js";
import {
  longestHistories,
  MAX_HELD_RUNS,
  MAX_ODD_STORES,
  MAX_PAGE_RUNS,
  PageHistories,
  survivingRuns,
} from "../page-histories.js";
import { LEVEL_TABLE, type TableLog } from "../table-log.js";
import { WriteRun } from "./write-runs.js";

export const LEVEL_DIRECTORY = 2;

const ENTRY_SIZE = PAGE_SIZE / ENTRIES_PER_TABLE;
const TABLE_SPAN = 1 << DIRECTORY_SHIFT;
const DEVICE_SPACE = 0xe0000000;

interface Link {
  directory: Page;
  slot: number;
}

class Page {
  /** Its history; once it is a table, only the run that may still grow. */
  runs: WriteRun[] = [];
  oddStores = 0;
  /** The directory entries that make it a table. */
  links: Link[] = [];
  /** The tables under it, by slot, if it is a directory. */
  tables: Map<number, Page> | undefined = undefined;
  /** A directory one of whose tables was given up. Its entries are read again when it is next loaded. */
  stale = false;

  constructor(readonly number: number) {}

  get isTable(): boolean {
    return this.tables !== undefined || this.links.length > 0;
  }
}

function looksLikeEntry(value: i32): boolean {
  return value & PTE_PRESENT ? value >>> 0 < RAM_SIZE || value >>> 0 >= DEVICE_SPACE : value >>> PAGE_SHIFT === 0;
}

/** Whether every value of a series looks like an entry, given that its first does. False if that is not plain to see. */
function staysLikeEntries(first: i32, stride: i32, steps: number): boolean {
  const last = (first >>> 0) + stride * steps;
  if (stride % PAGE_SIZE !== 0 || (first & PTE_PRESENT) === 0) return stride === 0;
  return first >>> 0 < RAM_SIZE ? last >= 0 && last < RAM_SIZE : last >= DEVICE_SPACE && last < 2 ** 32;
}

export class PageTableLog extends PageHistories<Page> implements TableLog {
  private readonly directories = new Set<Page>();
  /** The directory that each CPU has loaded. */
  private readonly loaded: (Page | undefined)[] = [];
  private readonly entries = new Int32Array(ENTRIES_PER_TABLE);

  written(words: Int32Array, from: number, to: number): void {
    const { cpu, budgetEnd } = this.machine;
    const { guards } = this.machine.memory;
    const pid = this.currentPid();
    for (let record = from; record < to; record += LOG_RECORD_WORDS) {
      const flagged = words[record + LOG_ADDRESS];
      const number = flagged >> PAGE_SHIFT;
      if ((guards[number] & GUARD_LOGGED) === 0) continue;
      const page = this.page(number);
      const address = flagged & ~LOG_IRREGULAR;
      const pc = words[record + LOG_PC];
      const step = budgetEnd - words[record + LOG_BUDGET];
      const old = words[record + LOG_OLD];
      const value = words[record + LOG_NEW];
      const { runs } = page;
      if (runs.length === 0 || !runs[runs.length - 1].extend(address, pc, step, old, value, cpu, pid)) {
        if (page.isTable) this.writeRuns(page);
        page.runs.push(new WriteRun(address, pc, step, old, value, cpu, pid));
        this.newRuns++;
        if (page.runs.length > MAX_PAGE_RUNS && !this.pinned.has(number)) {
          this.giveUp(page);
          continue;
        }
        if (page.runs.length > MAX_PAGE_RUNS && page.oddStores > MAX_ODD_STORES)
          page.runs = survivingRuns(page.runs, ENTRY_SIZE);
      }
      if (page.tables) this.link(page, (address & PAGE_OFFSET_MASK) >> 2, value);
      if (flagged !== address) this.suspect(page, page.isTable ? 1 : MAX_ODD_STORES + 1);
      else if (!looksLikeEntry(value) || (old !== 0 && !page.isTable)) this.suspect(page, 1);
      else if (!page.tables && (page.isTable || old === 0)) record = this.continueRun(page, value, record, to);
    }
    if (this.newRuns > MAX_HELD_RUNS) this.cutHistories();
  }

  private cutHistories(): void {
    this.newRuns = 0;
    for (const page of longestHistories(this.pages)) {
      if (this.pinned.has(page.number)) page.runs = survivingRuns(page.runs, ENTRY_SIZE);
      else this.giveUp(page);
    }
  }

  /**
   * Adds to a page's last run the records after `record` that continue it, and returns the last of them. Each address
   * space gets some 65,000 such stores, so they skip the checks that cannot apply to them.
   */
  private continueRun(page: Page, value: i32, record: number, to: number): number {
    const run = page.runs[page.runs.length - 1];
    if (run.count < 2 || (run.oldStride !== 0 && !page.isTable)) return record;
    const last = this.machine.writeLog.lastOfSeries(record, to, run.stepStride, run.oldStride, run.valueStride);
    const count = (last - record) / LOG_RECORD_WORDS;
    if (!staysLikeEntries(value, run.valueStride, count)) return record;
    run.count += count;
    return last;
  }

  filling(number: number, value: i32): boolean {
    const known = this.pages.get(number);
    if (known?.isTable) {
      if (this.isLoaded(known)) return true;
      this.retire(known);
    }
    const keep = value === 0 || this.pinned.has(number);
    this.pages.delete(number);
    this.machine.memory.setGuard(number, GUARD_LOGGED | GUARD_FOLLOWED, keep);
    if (keep) {
      const { step, cpu, instructionAddress } = this.machine;
      const run = new WriteRun(number * PAGE_SIZE, instructionAddress | 0, step, 0, value, cpu, this.currentPid());
      run.count = ENTRIES_PER_TABLE;
      run.oldIsKnown = false;
      this.page(number).runs.push(run);
    }
    return false;
  }

  rootLoaded(value: number): void {
    const number = value >>> PAGE_SHIFT;
    const directory = number < RAM_PAGES ? this.page(number) : undefined;
    this.loaded[this.machine.cpu] = directory;
    if (!directory || (directory.tables && !directory.stale)) return;
    const wasTable = directory.isTable;
    if (wasTable) this.writeRuns(directory);
    directory.tables ??= new Map();
    this.directories.add(directory);
    directory.stale = false;
    if (!wasTable) this.adopt(directory);
    const { entries } = this;
    this.machine.memory.copyOut(number * PAGE_SIZE, new Uint8Array(entries.buffer));
    for (let slot = 0; slot < ENTRIES_PER_TABLE; slot++)
      if (wasTable || entries[slot] !== 0) this.link(directory, slot, entries[slot]);
  }

  /** Writes the runs that could still have grown. */
  finish(): void {
    const tables = [...this.directories].flatMap((directory) => [directory, ...(directory.tables?.values() ?? [])]);
    for (const page of tables.sort((a, b) => a.number - b.number)) this.writeRuns(page);
    this.machine.memory.setGuardEverywhere(GUARD_LOGGED | GUARD_FOLLOWED, false);
  }

  private page(number: number): Page {
    let page = this.pages.get(number);
    if (!page) {
      page = new Page(number);
      this.pages.set(number, page);
      this.machine.memory.setGuard(number, GUARD_FOLLOWED, true);
    }
    return page;
  }

  private isLoaded(page: Page): boolean {
    return this.loaded.includes(page) || page.links.some(({ directory }) => this.loaded.includes(directory));
  }

  private suspect(page: Page, weight: number): void {
    page.oddStores += weight;
    if (page.oddStores <= MAX_ODD_STORES) return;
    if (page.isTable) {
      if (this.isLoaded(page)) return;
      this.retire(page);
    }
    if (!this.pinned.has(page.number)) this.giveUp(page);
  }

  private giveUp(page: Page): void {
    this.pages.delete(page.number);
    this.machine.memory.setGuard(page.number, GUARD_LOGGED | GUARD_FOLLOWED, false);
  }

  private link(directory: Page, slot: number, entry: i32): void {
    const isLarge = (entry & PTE_LARGE) !== 0 && asX86View(this.machine.inspect()).hasLargePages;
    const number = entry & PTE_PRESENT && !isLarge ? entry >>> PAGE_SHIFT : RAM_PAGES;
    const previous = directory.tables?.get(slot);
    if (previous?.number === number) return;
    if (previous) this.unlink(previous, directory, slot);
    if (number >= RAM_PAGES) return;
    const table = this.page(number);
    const wasTable = table.isTable;
    directory.tables?.set(slot, table);
    table.links.push({ directory, slot });
    if (!wasTable) this.adopt(table);
  }

  private unlink(table: Page, directory: Page, slot: number): void {
    this.writeRuns(table);
    table.links = table.links.filter((link) => link.directory !== directory || link.slot !== slot);
    directory.tables?.delete(slot);
  }

  private adopt(page: Page): void {
    const { memory } = this.machine;
    if ((memory.guards[page.number] & GUARD_LOGGED) === 0) this.missed.add(page.number);
    memory.setGuard(page.number, GUARD_LOGGED, true);
    if (page.oddStores > MAX_ODD_STORES) page.runs = survivingRuns(page.runs, ENTRY_SIZE);
    page.oddStores = 0;
    this.writeRuns(page, true);
  }

  /** Ends a page's time as a table or directory. */
  private retire(page: Page): void {
    this.writeRuns(page);
    for (const { directory, slot } of page.links) {
      directory.tables?.delete(slot);
      directory.stale = true;
    }
    page.links = [];
    for (const [slot, table] of page.tables ?? []) this.unlink(table, page, slot);
    page.tables = undefined;
    this.directories.delete(page);
  }

  private writeRuns(page: Page, keepLast = false): void {
    if (page.runs.length === 0) return;
    const link = page.tables
      ? undefined
      : (page.links.find(({ directory }) => this.loaded.includes(directory)) ?? page.links[0]);
    const root = (link?.directory ?? page).number * PAGE_SIZE;
    const kept = keepLast ? page.runs.splice(-1) : [];
    for (const run of page.runs) {
      const index = (run.address & PAGE_OFFSET_MASK) >> 2;
      const vaddr = link ? link.slot * TABLE_SPAN + index * PAGE_SIZE : index * TABLE_SPAN;
      const pc = run.pc >>> 0;
      this.rows.add("pte_writes", [
        run.step,
        run.cpu,
        run.pid,
        pc,
        null, // The writer finds the function.
        root,
        link ? LEVEL_TABLE : LEVEL_DIRECTORY,
        vaddr,
        run.address,
        run.oldIsKnown ? run.old >>> 0 : null,
        run.value >>> 0,
        run.count,
        run.stepStride,
        run.oldStride,
        run.valueStride,
        this.nextId++,
      ]);
    }
    page.runs = kept;
  }
}
