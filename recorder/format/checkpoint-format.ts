/**
 * How a snapshot is stored: its state (see state-format.ts), and a list of the pages that changed since the one before.
 * Now and then the list has every page, so that a reader need not go through all the lists from the start.
 */
import type { MachineState, Snapshot } from "../../emulator/core/machine-types.js";
import type { FullImage } from "../../emulator/core/memory/page-image.js";
import { type ImageStore, PageMap, type PageSetter } from "../../emulator/core/memory/page-map.js";
import { PAGE_SIZE, RAM_PAGES, type Step } from "../../emulator/core/types.js";
import { fromDifferences, toDifferences } from "../../emulator/core/wasm/differences.js";

/** A page list is four columns of 32-bit words, one after the other, which compresses far better than rows. */
const PLACE = 0;
/**
 * The id of the page's row in `pages`; a negative number for a sparse page (see sparse-pages.ts); or 0 for a uniform page,
 * which the other two columns describe.
 */
const CONTENT = 1;
const FILL = 2;
const FIRST = 3;
const COLUMNS = 4;
/** A place is a page number plus, above this bit, 0 for RAM or 1 and 2 for the disks. */
const SPACE_SHIFT = 28;
const PAGE_MASK = (1 << SPACE_SHIFT) - 1;
const MAX_DISK_PAGES = 8 * RAM_PAGES;
/** Reading a list at all costs as much as this many of its rows. */
const LIST_COST_IN_ROWS = 1000;
const MIN_BACKLOG = 20_000;
/** The columns that are stored as differences from the row before. */
const DELTA_COLUMNS = [PLACE, FIRST];

/** The key in `meta` for the steps of the checkpoints that list every page, with spaces between them. */
export const COMPLETE_CHECKPOINTS = "complete_checkpoints";

/** A checkpoint on its way to the file. CONTENT counts the pages in `contents` from 1, and `fullRows` says where. */
export interface PackedCheckpoint {
  step: Step;
  state: MachineState;
  list: Int32Array;
  fullRows: number[];
  contents: Uint8Array;
  coverage: Uint8Array;
}

export function bytesOf(words: Int32Array): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
}

/** The words may share their memory with the bytes. */
export function wordsOf(bytes: unknown): Int32Array {
  if (!(bytes instanceof Uint8Array) || bytes.length % 4 !== 0) throw new Error("a list of words is malformed");
  const aligned = bytes.byteOffset % 4 === 0 ? bytes : new Uint8Array(bytes);
  return new Int32Array(aligned.buffer, aligned.byteOffset, aligned.length / 4);
}

function column(list: Int32Array, index: number): Int32Array {
  const rows = list.length / COLUMNS;
  return list.subarray(index * rows, (index + 1) * rows);
}

export function contentColumn(list: Int32Array): Int32Array {
  return column(list, CONTENT);
}

export function listChanges(
  pages: Snapshot["pages"],
  previous: readonly PageMap[],
): { list: Int32Array; full: FullImage[]; fullRows: number[] } {
  const spaces = pages.map((map, space) => map.differences(previous[space] ?? PageMap.EMPTY));
  const rows = spaces.reduce((sum, { pages }) => sum + pages.length, 0);
  const list = new Int32Array(rows * COLUMNS);
  const full: FullImage[] = [];
  const fullRows: number[] = [];
  let start = 0;
  for (const [space, changes] of spaces.entries()) {
    list.set(
      space === 0 ? changes.pages : changes.pages.map((page) => (space << SPACE_SHIFT) | page),
      PLACE * rows + start,
    );
    list.set(changes.fills, FILL * rows + start);
    list.set(changes.firsts, FIRST * rows + start);
    changes.full.forEach((image, row) => {
      list[CONTENT * rows + start + row] = full.push(image);
      fullRows.push(start + row);
    });
    start += changes.pages.length;
  }
  for (const index of DELTA_COLUMNS) toDifferences(column(list, index));
  return { list, full, fullRows };
}

/** `allocate` gives the room for the pages' contents. */
export function joinContents(images: readonly FullImage[], allocate: (bytes: number) => Uint8Array): Uint8Array {
  const contents = allocate(images.length * PAGE_SIZE);
  for (let index = 0; index < images.length; index++) contents.set(images[index].contents(), index * PAGE_SIZE);
  return contents;
}

export function packCheckpoint(
  snapshot: Snapshot,
  previous: Snapshot | undefined,
  coverage: Uint8Array,
  allocate: (bytes: number) => Uint8Array,
): PackedCheckpoint {
  const { list, full, fullRows } = listChanges(snapshot.pages, previous?.pages ?? []);
  const contents = joinContents(full, allocate);
  return { step: snapshot.state.step, state: snapshot.state, list, fullRows, contents, coverage };
}

/** The pages at the last checkpoint as the file names them: what a list of every page is made from. */
export class PageDirectory {
  /** For RAM and each disk, a row of COLUMNS words per page, with 1 for a PLACE that is in use. */
  private spaces: Int32Array[] = [];
  private readonly ends = [0, 0, 0];
  private pages = 0;
  /** Lists that are still to be entered, and the most rows that any list has had. A short run never needs them. */
  private readonly waiting: Int32Array[] = [];
  private mostRows = 0;
  /** What a reader has to go through since the last list of every page, in rows. */
  private backlog = 0;

  /** Takes in a list whose CONTENT is final. When it is time for a list of every page, it returns that. */
  update(list: Int32Array): Int32Array | undefined {
    const rows = list.length / COLUMNS;
    const isDue = (): boolean => this.backlog >= 1.5 * Math.max(this.pages, this.mostRows) + MIN_BACKLOG;
    this.waiting.push(list);
    this.mostRows = Math.max(this.mostRows, rows);
    this.backlog += rows + LIST_COST_IN_ROWS;
    if (isDue()) for (const waiting of this.waiting.splice(0)) this.enter(waiting);
    if (!isDue()) return undefined;
    this.backlog = this.pages;
    return this.listAll();
  }

  private enter(list: Int32Array): void {
    if (this.spaces.length === 0)
      this.spaces = [RAM_PAGES, MAX_DISK_PAGES, MAX_DISK_PAGES].map((pages) => new Int32Array(pages * COLUMNS));
    const rows = list.length / COLUMNS;
    for (let row = 0, place = 0, first = 0; row < rows; row++) {
      place += list[PLACE * rows + row];
      first = (first + list[FIRST * rows + row]) | 0;
      const space = place >>> SPACE_SHIFT;
      const words = this.spaces[space];
      const at = (place & PAGE_MASK) * COLUMNS;
      this.pages += 1 - words[at + PLACE];
      this.ends[space] = Math.max(this.ends[space], at + COLUMNS);
      words[at + PLACE] = 1;
      words[at + CONTENT] = list[CONTENT * rows + row];
      words[at + FILL] = list[FILL * rows + row];
      words[at + FIRST] = first;
    }
  }

  private listAll(): Int32Array {
    const rows = this.pages;
    const list = new Int32Array(rows * COLUMNS);
    let row = 0;
    for (const [space, words] of this.spaces.entries()) {
      for (let at = 0; at < this.ends[space]; at += COLUMNS) {
        if (words[at + PLACE] === 0) continue;
        list[PLACE * rows + row] = (space << SPACE_SHIFT) | (at / COLUMNS);
        for (let index = CONTENT; index < COLUMNS; index++) list[index * rows + row] = words[at + index];
        row++;
      }
    }
    for (const index of DELTA_COLUMNS) toDifferences(column(list, index));
    return list;
  }
}

/** The pages that changed in one interval. */
export class PageList {
  private readonly list: Int32Array;

  constructor(bytes: Uint8Array) {
    this.list = wordsOf(bytes);
    if (this.list.length % COLUMNS !== 0) throw new Error("a page list is malformed");
    for (const index of DELTA_COLUMNS) fromDifferences(column(this.list, index));
    const places = column(this.list, PLACE);
    for (let row = 0, before = -1; row < places.length; before = places[row++]) {
      const place = places[row];
      const limit = place > PAGE_MASK ? MAX_DISK_PAGES : RAM_PAGES;
      if (place >>> SPACE_SHIFT > 2 || (place & PAGE_MASK) >= limit)
        throw new Error("a page list names a page that cannot exist");
      if (place <= before) throw new Error("a page list is out of order");
    }
  }

  includesRamPage(page: number): boolean {
    return column(this.list, PLACE).includes(page);
  }

  /** Sets the listed pages of RAM or of one disk. */
  applyTo(space: number, pages: PageSetter, stored: ImageStore): void {
    const { list } = this;
    const rows = list.length / COLUMNS;
    for (let row = this.firstRowOf(space), end = this.firstRowOf(space + 1); row < end; row++) {
      const page = list[PLACE * rows + row] & PAGE_MASK;
      const id = list[CONTENT * rows + row];
      if (id === 0) pages.setUniform(page, list[FILL * rows + row], list[FIRST * rows + row]);
      else pages.setFull(page, stored, id);
    }
  }

  /** The disks have few rows, and those come last. */
  private firstRowOf(space: number): number {
    return space === 0 ? 0 : column(this.list, PLACE).findLastIndex((place) => place >>> SPACE_SHIFT < space) + 1;
  }
}
