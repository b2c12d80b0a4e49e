import type { Coverage } from "../coverage.js";
import { MAX_REGIONS, REGION_ENTRIES, REGION_FALLBACKS, type SharedMemory } from "../layout.js";
import type { WasmFunction } from "../wasm/assembler.js";
import type { Block, Region } from "./block.js";
import type { EntryCache } from "./entry-cache.js";
import { NO_FALLBACK } from "./exits.js";

const MIN_TABLE_GROWTH = 256;

/** The regions that are valid, and their places in the dispatcher's table. */
export class Regions {
  readonly table = new WebAssembly.Table({ element: "anyfunc", initial: 0 });
  private readonly all: (Region | undefined)[] = [];
  private readonly freeIndexes: number[] = [];
  private readonly entered: Int32Array;
  private readonly fallbacks: Int32Array;

  constructor(
    shared: SharedMemory,
    private readonly entries: EntryCache,
    private readonly coverage: Coverage,
  ) {
    this.entered = shared.words.subarray(REGION_ENTRIES / 4, REGION_ENTRIES / 4 + MAX_REGIONS);
    this.fallbacks = shared.words.subarray(REGION_FALLBACKS / 4, REGION_FALLBACKS / 4 + MAX_REGIONS);
  }

  /** Makes `run` the region of the first block, or the fallback of one that it has. When the table is full, it starts afresh. */
  add(run: WasmFunction, blocks: Block[], failing: Region | undefined): void {
    if (this.freeIndexes.length === 0 && this.all.length === MAX_REGIONS) {
      for (const region of this.all) if (region) this.dropAllAt(region.blocks[0]);
    }
    const index = this.freeIndexes.pop() ?? this.all.length;
    if (index === this.table.length) this.table.grow(Math.max(index, MIN_TABLE_GROWTH));
    this.table.set(index, run);
    const region = { index, blocks, fallback: undefined, stackFailures: 0 };
    this.all[index] = region;
    this.fallbacks[index] = NO_FALLBACK;
    for (const block of blocks) block.includedIn = [...block.includedIn, region];
    if (failing && blocks[0].region) {
      failing.fallback = region;
      this.fallbacks[failing.index] = index;
    } else {
      blocks[0].region = region;
      this.entries.set(blocks[0], index);
    }
  }

  dropIncluding(block: Block): void {
    for (const region of block.includedIn) this.dropAllAt(region.blocks[0]);
  }

  /** How many have been entered this often since the coverage was last reported. One that falls short counts in part. */
  countBusy(entries: number): number {
    let busy = 0;
    for (let index = 0; index < this.all.length; index++) busy += Math.min(this.entered[index], entries);
    return busy / entries;
  }

  reportCoverage(): void {
    for (const region of this.all) if (region) this.noteIfEntered(region);
  }

  private noteIfEntered({ index, blocks }: Region): void {
    if (this.entered[index] === 0) return;
    this.entered[index] = 0;
    for (const block of blocks) this.coverage.note(block);
  }

  private dropAllAt(entry: Block): void {
    for (let region = entry.region; region; region = region.fallback) {
      this.noteIfEntered(region);
      this.table.set(region.index, null);
      this.all[region.index] = undefined;
      this.freeIndexes.push(region.index);
      for (const block of region.blocks) block.includedIn = block.includedIn.filter((other) => other !== region);
    }
    this.entries.forget(entry);
    entry.region = undefined;
  }
}
