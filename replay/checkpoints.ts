import { inflateRawSync } from "node:zlib";
import type Database from "better-sqlite3";
import { COVERAGE_BYTES, mayHaveRun } from "../emulator/coverage.js";
import type { Snapshot } from "../emulator/machine-types.js";
import { PageMap } from "../emulator/memory/page-map.js";
import { PAGE_SIZE, type Step, type VirtualAddress } from "../emulator/types.js";
import { PageList, unpackState } from "../recorder/checkpoint-format.js";
import { checkPlainMessagePack } from "./plain-messagepack.js";

/** Room for a full TLB on every CPU. */
const MAX_STATE_BYTES = 72 * 1024 * 1024;
const MAX_STATE_VALUES = 100_000;
/** Room for every page of RAM and of the disks. */
const MAX_LIST_BYTES = 4 * 1024 * 1024;
/** Of page lists, and of the maps made from them, only so much is kept decoded. */
const MAX_KEPT_LIST_BYTES = 64 * 1024 * 1024;
const MAX_KEPT_PAGE_MAPS = 128;
const MAX_CHECKPOINTS = 100_000;

/** Runs `read`, and reports any failure as damage to the trace. */
export type Guard = <T>(what: string, read: () => T) => T;

export function inflate(blob: unknown, limit: number): Uint8Array {
  if (!(blob instanceof Uint8Array)) throw new Error("its data is missing");
  try {
    return inflateRawSync(blob, { maxOutputLength: Math.max(limit, 1) });
  } catch (error) {
    throw error instanceof RangeError ? new Error(`it unpacks to more than the limit of ${limit} bytes`) : error;
  }
}

/** A trace's stored checkpoints, decoded when they are first needed. Interval n runs from checkpoint n - 1 to n. */
export class Checkpoints {
  readonly steps: Step[];
  private readonly lists = new Map<number, PageList>();
  private listBytes = 0;
  private readonly coverages = new Map<number, Uint8Array>();
  /** The pages at every checkpoint whose index is a multiple of `stride`, as far as they have been worked out. */
  private readonly pages = new Map<number, Snapshot["pages"]>();
  private readonly stride: number;
  private readonly selectPage: Database.Statement;

  constructor(
    private readonly db: Database.Database,
    private readonly cpus: number,
    private readonly guard: Guard,
  ) {
    this.steps = db
      .prepare("SELECT step FROM checkpoints ORDER BY step LIMIT ?")
      .pluck()
      .all(MAX_CHECKPOINTS + 1) as Step[];
    if (this.steps.length > MAX_CHECKPOINTS) throw new Error(`it has more than ${MAX_CHECKPOINTS} checkpoints`);
    if (this.steps.some((step, index) => step <= this.steps[index - 1]))
      throw new Error("its checkpoints are out of order");
    this.stride = Math.ceil(this.steps.length / MAX_KEPT_PAGE_MAPS);
    this.selectPage = db.prepare("SELECT data FROM pages WHERE id = ?").pluck();
    if (this.steps[0] !== 0) throw new Error("it has no checkpoint at step 0");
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
    let known = index;
    while (known >= 0 && !this.pages.has(known)) known--;
    let pages = this.pages.get(known) ?? [PageMap.EMPTY, PageMap.EMPTY, PageMap.EMPTY];
    while (known < index) {
      pages = this.list(++known).applyTo(pages, (id) => ({ contents: () => this.loadPage(id) }));
      if (known % this.stride === 0) this.pages.set(known, pages);
    }
    return { state: this.state(index), pages };
  }

  /** False only if no instruction at that address ran in the interval. */
  mayHaveRun(interval: number, address: VirtualAddress): boolean {
    const coverage =
      this.coverages.get(interval) ??
      this.read(interval, "coverage", COVERAGE_BYTES, (bytes) => {
        if (bytes.length !== COVERAGE_BYTES) throw new Error("its coverage is too short");
        return bytes;
      });
    this.coverages.set(interval, coverage);
    return mayHaveRun(coverage, address);
  }

  wasWritten(interval: number, page: number): boolean {
    return this.list(interval).includesRamPage(page);
  }

  private list(index: number): PageList {
    const decode = (bytes: Uint8Array): PageList => {
      if (this.listBytes > MAX_KEPT_LIST_BYTES) {
        this.lists.clear();
        this.listBytes = 0;
      }
      this.listBytes += bytes.length;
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

  private loadPage(id: number): Uint8Array {
    return this.guard(`the stored page ${id}`, () => {
      const bytes = inflate(this.selectPage.get(id), PAGE_SIZE);
      if (bytes.length !== PAGE_SIZE) throw new Error("it is too short");
      return bytes;
    });
  }
}
