import { INSTRUCTION_START, RAM, type SharedMemory } from "../../core/layout.js";
import { GUARD_FOLLOWED, GUARD_LOGGED, type PhysicalMemory } from "../../core/memory/physical-memory.js";
import { LOG_IRREGULAR, type WriteLog } from "../../core/memory/write-log.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SHIFT, PAGE_SIZE } from "../../core/types.js";
import { FILLERS, START_HIGH_WORD } from "../layout.js";
import type { AccessWidth } from "./instruction.js";
import { ENTRY_SIZE } from "./page-table.js";
import { PRIVILEGE, USER } from "./registers.js";

/**
 * Stores to RAM that are not fast, by offset from its start. They keep lazy pages lazy where they can, and go to the write
 * log: two records for each aligned doubleword, with the low and the high word of the entry and of the program counter.
 */
export class Ram {
  /** Counts the stores that were logged. */
  noticed = 0;
  private readonly fillers: Int32Array;
  private readonly words: Int32Array;
  private readonly bytes: Uint8Array;
  private readonly view: DataView;

  constructor(
    shared: SharedMemory,
    private readonly memory: PhysicalMemory,
    private readonly log: WriteLog,
  ) {
    this.words = shared.words;
    this.fillers = shared.words.subarray(FILLERS / 4);
    this.bytes = shared.bytes;
    this.view = shared.view;
  }

  /** Writes a value into shared memory. */
  put(host: number, width: AccessWidth, low: i32, high: i32): void {
    if (width === 1) this.bytes[host] = low;
    else if (width === 2) this.view.setInt16(host, low, true);
    else this.view.setInt32(host, low, true);
    if (width === 8) this.view.setInt32(host + 4, high, true);
  }

  /** Whether a store by the instruction at `pc` goes to the log. */
  isLogged(frame: number, pc: i32): boolean {
    return (
      (this.memory.guards[frame] & GUARD_LOGGED) !== 0 &&
      this.log.listener !== undefined &&
      this.fillers[frame] !== pc + 1
    );
  }

  /** Within one page. */
  store(offset: number, width: AccessWidth, low: i32, high: i32): void {
    const { memory } = this;
    const frame = offset >> PAGE_SHIFT;
    const isEntry = width === ENTRY_SIZE && offset % ENTRY_SIZE === 0;
    const before = this.wordsIfLogged(offset, width);
    const isLink = isEntry && (offset & PAGE_OFFSET_MASK) === 0 && memory.isLazyUniform(frame);
    if (isLink && high === memory.secondWord(low, memory.word(offset + ENTRY_SIZE))) {
      this.put(RAM + memory.firstWordOf(frame, true), 4, low, 0);
    } else {
      memory.prepareWrite(offset, width);
      this.put(RAM + offset, width, low, high);
    }
    if (before) this.logChanges(offset, before, !isEntry || this.words[PRIVILEGE] === USER);
    else this.noteFilled(offset + width, this.words[INSTRUCTION_START]);
  }

  /** For a device, within one page. */
  copyIn(offset: number, from: Uint8Array): void {
    const before = this.wordsIfLogged(offset, from.length);
    this.memory.load(offset, from);
    if (before) this.logChanges(offset, before, true);
  }

  /** A loop is about to fill a whole page with one word, through the store at `pc`. */
  announceFill(frame: number, word: i32, pc: i32): void {
    const { memory, log } = this;
    if (!log.listener) return;
    log.drain();
    this.fillers[frame] = 0;
    if (word !== 0 && (memory.guards[frame] & GUARD_FOLLOWED) === 0) memory.setGuard(frame, GUARD_LOGGED, false);
    else if (!log.listener.filling(frame, word) && memory.guards[frame] & GUARD_LOGGED) this.fillers[frame] = pc + 1;
  }

  /** Makes at once the stores of such a loop to a range within one page, unless they are logged. */
  fill(offset: number, length: number, word: i32, pc: i32): void {
    if (length === PAGE_SIZE) {
      this.memory.fillPage(offset >> PAGE_SHIFT, word);
    } else {
      this.memory.prepareWrite(offset, length);
      const start = RAM + offset;
      if (word === Math.imul(word & 0xff, 0x01010101)) this.bytes.fill(word & 0xff, start, start + length);
      else for (let at = start; at < start + length; at++) this.bytes[at] = word >>> ((at & 3) * 8);
    }
    this.noteFilled(offset + length, pc);
  }

  private noteFilled(end: number, pc: i32): void {
    const frame = (end - 1) >> PAGE_SHIFT;
    if ((end & PAGE_OFFSET_MASK) === 0 && this.log.listener && this.fillers[frame] === pc + 1) this.fillers[frame] = 0;
  }

  /** The aligned doublewords that a store is about to change, if it is logged. */
  private wordsIfLogged(offset: number, length: number): i32[] | undefined {
    if (!this.isLogged(offset >> PAGE_SHIFT, this.words[INSTRUCTION_START])) return undefined;
    const before: i32[] = [];
    for (let at = offset & -ENTRY_SIZE; at < offset + length; at += ENTRY_SIZE)
      before.push(this.memory.word(at), this.memory.word(at + 4));
    return before;
  }

  /** An irregular store is reported at once, so that the listener can stop logging a page of ordinary data. */
  private logChanges(offset: number, before: i32[], isIrregular: boolean): void {
    const { log, memory, words } = this;
    this.noticed++;
    for (let index = 0, at = offset & -ENTRY_SIZE; index < before.length; index++, at += 4) {
      const pc = words[index % 2 === 0 ? INSTRUCTION_START : START_HIGH_WORD];
      log.append(isIrregular ? at | LOG_IRREGULAR : at, before[index], memory.word(at), pc);
    }
    if (isIrregular) log.drain();
  }
}
