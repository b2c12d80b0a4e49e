import type Database from "better-sqlite3";
import { COVERAGE_BYTES, mayHaveRun } from "../emulator/core/coverage.js";
import type { Snapshot } from "../emulator/core/machine-types.js";
import { PageMap } from "../emulator/core/memory/page-map.js";
import type { Step, VirtualAddress } from "../emulator/core/types.js";
import { COMPLETE_CHECKPOINTS, PageList } from "../recorder/format/checkpoint-format.js";
import { checkPlainMessagePack } from "../recorder/format/plain-messagepack.js";
import { MAX_CHECKPOINTS } from "../recorder/format/schema.js";
import { unpackState } from "../recorder/format/state-format.js";
import { type Guard, inflate } from "./blobs.js";
import { StoredPages } from "./stored-pages.js";

/** Room for a full TLB on every CPU. */
const MAX_STATE_BYTES = 72 * 1024 * 1024;
const MAX_STATE_VALUES = 100_000;
/** Room for every page of RAM and of the disks. */
const MAX_LIST_BYTES = 10 * 1024 * 1024;
/** Of page lists, and of the maps made from them, only so much is kept decoded. */
const MAX_KEPT_LIST_BYTES = 64 * 1024 * 1024;
const MAX_KEPT_PAGE_MAPS = 48;
const MAX_KEPT_COVERAGES = (32 * 1024 * 1024) / COVERAGE_BYTES;

/** A trace's stored checkpoints, decoded when they are first needed. Interval n runs from checkpoint n - 1 to n. */
export class Checkpoints {
  steps: Step[] = [];
  private readonly lists = new Map<number, PageList>();
  private listBytes = 0;
  private readonly coverages = new Map<number, Uint8Array>();
  /** The pages at the checkpoints that were last asked for, the earliest asked for first. */
  private readonly pages = new Map<number, Snapshot["pages"]>();
  private readonly stored: StoredPages;
  /** The steps of the checkpoints that list every page. */
  private complete: ReadonlySet<Step> = new Set();

  constructor(
    private readonly db: Database.Database,
    private readonly cpus: number,
    private readonly guard: Guard,
  ) {
    this.stored = new StoredPages(db, guard);
    this.catchUp();
    if (this.steps[0] !== 0) throw new Error("it has no checkpoint at step 0");
  }

  /** Reads which checkpoints there are. A recording in progress only adds to them. */
  catchUp(): void {
    const { db } = this;
    this.steps = db
      .prepare("SELECT step FROM checkpoints ORDER BY step LIMIT ?")
      .pluck()
      .all(MAX_CHECKPOINTS + 1) as Step[];
    if (this.steps.length > MAX_CHECKPOINTS) throw new Error(`it has more than ${MAX_CHECKPOINTS} checkpoints`);
    if (this.steps.some((step, index) => step <= this.steps[index - 1]))
      throw new Error("its checkpoints are out of order");
    const complete = db.prepare("SELECT value FROM meta WHERE key = ?").pluck().get(COMPLETE_CHECKPOINTS);
    this.complete = new Set(
      String(complete ?? "")
        .split(" ")
        .map(Number),
    );
  }

  /** The last checkpoint at or before a step. */
  indexAt(step: Step): number {
    return this.steps.findLastIndex((start) => start <= step);
  }

  state(index: number): Snapshot["state"] {
    return this.read(index, "state", MAX_STATE_BYTES, (bytes) => {
      checkPlainMessagePack(bytes, MAX_STATE_VALUES);
      return unpackState(bytes, this.steps[index], this.cpus);
    });
  }

  snapshot(index: number): Snapshot {
    const pages = this.pages.get(index) ?? this.pagesAt(index);
    this.pages.delete(index);
    this.pages.set(index, pages);
    if (this.pages.size > MAX_KEPT_PAGE_MAPS) this.pages.delete(this.pages.keys().next().value as number);
    return { state: this.state(index), pages };
  }

  /** False only if no instruction at that address ran in the interval. */
  mayHaveRun(interval: number, address: VirtualAddress): boolean {
    const coverage =
      this.coverages.get(interval) ??
      this.read(interval, "coverage", COVERAGE_BYTES, (bytes) => {
        if (bytes.length !== COVERAGE_BYTES) throw new Error("its coverage is too short");
        if (this.coverages.size >= MAX_KEPT_COVERAGES) this.coverages.clear();
        // What zlib gives may be a view of a larger buffer.
        return new Uint8Array(bytes);
      });
    this.coverages.set(interval, coverage);
    return mayHaveRun(coverage, address);
  }

  /** The interval that ran about the most different code: its coverage is the one that compressed worst. */
  mostVariedInterval(): number {
    const select = "SELECT step FROM checkpoints WHERE step > 0 ORDER BY length(coverage) DESC, step LIMIT 1";
    return this.indexAt(this.guard("its checkpoints", () => this.db.prepare(select).pluck().get() as Step));
  }

  wasWritten(interval: number, page: number): boolean {
    return this.list(interval).includesRamPage(page);
  }

  /** Applies the lists since the last complete one, or since the last checkpoint whose pages are at hand. */
  private pagesAt(index: number): Snapshot["pages"] {
    const isComplete = (at: number): boolean => at === 0 || this.complete.has(this.steps[at]);
    let first = index;
    while (!isComplete(first) && !this.pages.has(first - 1)) first--;
    const before = isComplete(first) ? undefined : this.pages.get(first - 1);
    const [ram, ...disks] = [0, 1, 2].map((space) =>
      (before?.[space] ?? PageMap.EMPTY).with((pages) => {
        for (let at = first; at <= index; at++) this.list(at).applyTo(space, pages, this.stored);
      }),
    );
    return [ram, disks[0], disks[1]];
  }

  private list(index: number): PageList {
    const decode = (bytes: Uint8Array): PageList => {
      if (this.listBytes > MAX_KEPT_LIST_BYTES) {
        this.lists.clear();
        this.listBytes = 0;
      }
      this.listBytes += bytes.buffer.byteLength;
      return new PageList(bytes);
    };
    const list = this.lists.get(index) ?? this.read(index, "pages", MAX_LIST_BYTES, decode);
    this.lists.set(index, list);
    return list;
  }

  private read<T>(index: number, column: string, limit: number, decode: (bytes: Uint8Array) => T): T {
    const step = this.steps[index];
    return this.guard(`the checkpoint at step ${step}`, () =>
      decode(inflate(this.db.prepare(`SELECT ${column} FROM checkpoints WHERE step = ?`).pluck().get(step), limit)),
    );
  }
}
