/** How a snapshot is stored: its state as MessagePack, and a list of the pages that changed since the one before. */
import { createHash } from "node:crypto";
import { Packr } from "msgpackr";
import { CPU_WORDS } from "../emulator/layout.js";
import type { MachineState, Snapshot } from "../emulator/machine-types.js";
import type { FullImage } from "../emulator/memory/page-image.js";
import { PageMap } from "../emulator/memory/page-map.js";
import { PAGE_SIZE, RAM_PAGES, type Step } from "../emulator/types.js";

const packr = new Packr({ useRecords: false, variableMapSize: true });

/** A page list is four columns of 32-bit words, one after the other, which compresses far better than rows. */
const PLACE = 0;
/** The id of the page's row in `pages`, or 0 for a uniform page, which the other two columns describe. */
const CONTENT = 1;
const FILL = 2;
const FIRST = 3;
const COLUMNS = 4;
/** A place is a page number plus, above this bit, 0 for RAM or 1 and 2 for the disks. */
const SPACE_SHIFT = 28;
const PAGE_MASK = (1 << SPACE_SHIFT) - 1;
/** The columns that are stored as differences from the row before. */
const DELTA_COLUMNS = [PLACE, FIRST];

/** A checkpoint on its way to the file. CONTENT counts the pages in `contents` from 1. */
export interface PackedCheckpoint {
  step: Step;
  state: Uint8Array;
  list: Int32Array;
  contents: Uint8Array;
  coverage: Uint8Array;
}

export function bytesOf(words: Int32Array): Uint8Array {
  return new Uint8Array(words.buffer, words.byteOffset, words.byteLength);
}

function wordsOf(bytes: unknown): Int32Array {
  if (!(bytes instanceof Uint8Array) || bytes.length % 4 !== 0) throw new Error("a list of words is malformed");
  return new Int32Array(Uint8Array.from(bytes).buffer);
}

/** Turns every `stride`th word into its difference from the one before, or back. */
function delta(words: Int32Array, stride: number, encode: boolean): Int32Array {
  if (encode) for (let at = words.length - 1; at >= stride; at--) words[at] -= words[at - stride];
  else for (let at = stride; at < words.length; at++) words[at] += words[at - stride];
  return words;
}

function column(list: Int32Array, index: number): Int32Array {
  const rows = list.length / COLUMNS;
  return list.subarray(index * rows, (index + 1) * rows);
}

export function contentColumn(list: Int32Array): Int32Array {
  return column(list, CONTENT);
}

function packState(state: MachineState): Uint8Array {
  const cpus = state.cpus.map(({ words, tlb }) => ({
    words: bytesOf(words),
    tlb: bytesOf(delta(tlb.slice(), 2, true)),
  }));
  return new Uint8Array(packr.pack({ ...state, cpus }));
}

/** Throws if the bytes are not the state of a machine with `cpuCount` CPUs at `step`. The board checks its own part. */
export function unpackState(bytes: Uint8Array, step: Step, cpuCount: number): MachineState {
  const state = packr.unpack(bytes);
  const { turnEnd, random, lastActivity } = state.scheduler;
  const counts = [state.haltedTime, state.inputsTaken, state.cpu, turnEnd, lastActivity];
  const isSound =
    state.step === step &&
    counts.every((count) => Number.isSafeInteger(count) && count >= 0) &&
    Number.isInteger(random) &&
    lastActivity <= step &&
    state.cpu < cpuCount &&
    state.cpus.length === cpuCount &&
    (state.ending === null || typeof state.ending.kind === "string");
  if (!isSound) throw new Error("the machine state is malformed");
  const cpus = (state.cpus as Record<string, unknown>[]).map((cpu) => ({
    words: wordsOf(cpu.words),
    tlb: delta(wordsOf(cpu.tlb), 2, false),
  }));
  if (cpus.some(({ words }) => words.length !== CPU_WORDS)) throw new Error("a CPU's state is malformed");
  return { ...state, cpus };
}

function listChanges(pages: Snapshot["pages"], previous: readonly PageMap[]): { list: Int32Array; full: FullImage[] } {
  const places: number[] = [];
  for (const [space, map] of pages.entries()) {
    map.forEachDifference(previous[space] ?? PageMap.EMPTY, (page) => places.push((space << SPACE_SHIFT) | page));
  }
  const rows = places.length;
  const list = new Int32Array(rows * COLUMNS);
  const full: FullImage[] = [];
  list.set(places, PLACE * rows);
  for (let row = 0; row < rows; row++) {
    const map = pages[places[row] >>> SPACE_SHIFT];
    const page = places[row] & PAGE_MASK;
    const image = map.full(page);
    list[CONTENT * rows + row] = image ? full.push(image) : 0;
    list[FILL * rows + row] = map.fill(page);
    list[FIRST * rows + row] = map.first(page);
  }
  for (const index of DELTA_COLUMNS) delta(column(list, index), 1, true);
  return { list, full };
}

export function packCheckpoint(
  snapshot: Snapshot,
  previous: Snapshot | undefined,
  coverage: Uint8Array,
): PackedCheckpoint {
  const { list, full } = listChanges(snapshot.pages, previous?.pages ?? []);
  const contents = new Uint8Array(full.length * PAGE_SIZE);
  for (const [index, image] of full.entries()) contents.set(image.contents(), index * PAGE_SIZE);
  return { step: snapshot.state.step, state: packState(snapshot.state), list, contents, coverage };
}

/** The pages that changed in one interval. */
export class PageList {
  private readonly list: Int32Array;

  constructor(bytes: Uint8Array) {
    this.list = wordsOf(bytes);
    if (this.list.length % COLUMNS !== 0) throw new Error("a page list is malformed");
    for (const index of DELTA_COLUMNS) delta(column(this.list, index), 1, false);
    const isPlace = (place: number): boolean => place >>> SPACE_SHIFT <= 2 && (place & PAGE_MASK) < 8 * RAM_PAGES;
    if (!column(this.list, PLACE).every((place) => isPlace(place) && (place > PAGE_MASK || place < RAM_PAGES))) {
      throw new Error("a page list names a page that cannot exist");
    }
  }

  includesRamPage(page: number): boolean {
    return column(this.list, PLACE).includes(page);
  }

  applyTo(previous: Snapshot["pages"], stored: (id: number) => FullImage): Snapshot["pages"] {
    const [places, contents, fills, firsts] = [PLACE, CONTENT, FILL, FIRST].map((index) => column(this.list, index));
    const [ram, first, second] = previous.map((map, space) =>
      map.with((pages) => {
        for (let row = 0; row < places.length; row++) {
          if (places[row] >>> SPACE_SHIFT !== space) continue;
          if (contents[row] === 0) pages.setUniform(places[row] & PAGE_MASK, fills[row], firsts[row]);
          else pages.set(places[row] & PAGE_MASK, stored(contents[row]));
        }
      }),
    );
    return [ram, first, second];
  }
}

/** A hash of a machine's whole state. Snapshots of one run at one step have the same, however each was reached. */
export function digestOfSnapshot({ state, pages }: Snapshot): string {
  const { list, full } = listChanges(pages, []);
  const hash = createHash("sha256").update(packState(state)).update(bytesOf(list));
  for (const image of full) hash.update(image.contents());
  return hash.digest("hex");
}
