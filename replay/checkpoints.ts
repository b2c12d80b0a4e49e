import { inflateRawSync } from "node:zlib";
import type Database from "better-sqlite3";
import { COVERAGE_BYTES, mayHaveRun } from "../emulator/coverage.js";
import type { Snapshot } from "../emulator/machine-types.js";
import { type FullImage, PageMap } from "../emulator/memory/page-image.js";
import { PAGE_SIZE, type Step, type VirtualAddress } from "../emulator/types.js";
import { PageList, unpackState } from "../recorder/checkpoint-format.js";

/** Room for a full TLB on every CPU, and for a list of every page. */
const MAX_BLOB_BYTES = 128 * 1024 * 1024;

/** Runs `read`, and reports any failure as damage to the trace. */
export type Guard = <T>(what: string, read: () => T) => T;

export function inflate(blob: unknown, limit: number): Uint8Array {
  return inflateRawSync(blob as Uint8Array, { maxOutputLength: Math.max(limit, 1) });
}

/** A trace's stored checkpoints, decoded when they are first needed. Interval n runs from checkpoint n - 1 to n. */
export class Checkpoints {
  readonly steps: Step[];
  private readonly lists = new Map<number, PageList>();
  private readonly coverages = new Map<number, Uint8Array>();
  private readonly pages: Snapshot["pages"][] = [];
  private readonly images = new Map<number, FullImage>();
  private readonly selectPage: Database.Statement;

  constructor(
    private readonly db: Database.Database,
    private readonly cpus: number,
    private readonly guard: Guard,
  ) {
    this.steps = db.prepare("SELECT step FROM checkpoints ORDER BY step").pluck().all() as Step[];
    this.selectPage = db.prepare("SELECT data FROM pages WHERE id = ?").pluck();
    if (this.steps[0] !== 0) throw new Error("it has no checkpoint at step 0");
  }

  /** The last checkpoint at or before a step. */
  indexAt(step: Step): number {
    return this.steps.findLastIndex((start) => start <= step);
  }

  snapshot(index: number): Snapshot {
    while (this.pages.length <= index) {
      const previous = this.pages.at(-1) ?? [PageMap.EMPTY, PageMap.EMPTY, PageMap.EMPTY];
      this.pages.push(this.list(this.pages.length).applyTo(previous, (id) => this.image(id)));
    }
    const state = this.read(index, "state", MAX_BLOB_BYTES, (bytes) =>
      unpackState(bytes, this.steps[index], this.cpus),
    );
    return { state, pages: this.pages[index] };
  }

  /** False only if no instruction at that address ran in the interval. */
  mayHaveRun(interval: number, address: VirtualAddress): boolean {
    const coverage = this.coverages.get(interval) ?? this.read(interval, "coverage", COVERAGE_BYTES, (bytes) => bytes);
    this.coverages.set(interval, coverage);
    return mayHaveRun(coverage, address);
  }

  wasWritten(interval: number, page: number): boolean {
    return this.list(interval).includesRamPage(page);
  }

  private list(index: number): PageList {
    const list = this.lists.get(index) ?? this.read(index, "pages", MAX_BLOB_BYTES, (bytes) => new PageList(bytes));
    this.lists.set(index, list);
    return list;
  }

  private read<T>(index: number, column: string, limit: number, decode: (bytes: Uint8Array) => T): T {
    const step = this.steps[index];
    return this.guard(`the checkpoint at step ${step}`, () =>
      decode(inflate(this.db.prepare(`SELECT ${column} FROM checkpoints WHERE step = ?`).pluck().get(step), limit)),
    );
  }

  /** One object for each stored page, so that restoring can tell an unchanged page by identity. */
  private image(id: number): FullImage {
    const image = this.images.get(id) ?? { contents: () => this.loadPage(id) };
    this.images.set(id, image);
    return image;
  }

  private loadPage(id: number): Uint8Array {
    return this.guard(`the stored page ${id}`, () => {
      const bytes = inflate(this.selectPage.get(id), PAGE_SIZE);
      if (bytes.length !== PAGE_SIZE) throw new Error("it is too short");
      return bytes;
    });
  }
}
