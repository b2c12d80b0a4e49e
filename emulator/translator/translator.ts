import type { Block, CodeCache } from "../code-cache.js";
import type { Coverage } from "../coverage.js";
import type { Cpu } from "../cpu/cpu.js";
import {
  ENTRY_CACHE,
  ENTRY_CACHE_SLOT_BYTES,
  ENTRY_CACHE_SLOTS,
  MAX_REGIONS,
  REGIONS_ENTERED,
  type SharedMemory,
} from "../layout.js";
import { OFFSET_LIMIT, READ_SLOT } from "../memory/fast-tlb.js";
import type { WriteLog } from "../memory/write-log.js";
import { type i32, PAGE_SHIFT } from "../types.js";
import { buildGraph, translatableCount } from "./graph.js";
import { regionCode } from "./region-code.js";
import { createRuntime, ENTRY_EIP, ENTRY_FUNCTION, ENTRY_TAG, entrySlot, type Runtime } from "./runtime.js";
import { STACK_AT_ENTRY, UNKNOWN_STACK } from "./stack-frames.js";
import { instantiate } from "./wasm.js";

/** Translating costs about as much as interpreting this many entries. */
export const DEFAULT_HOT_THRESHOLD = 400;
/** A block that some translation already includes needs this many times as many entries to get its own. */
const INCLUDED_HEAT_FACTOR = 8;
/** What a translation assumes of ESP and EBP. When an assumption keeps failing, it is made again with the next. */
const STACK_ASSUMPTIONS = [STACK_AT_ENTRY, { ...STACK_AT_ENTRY, ebp: undefined }, UNKNOWN_STACK];
const MAX_STACK_FAILURES = 1000;
/** No fast-TLB entry gives this tag. */
const EMPTY_TAG = -1;

/** One WebAssembly function, entered at its first block. */
export interface Region {
  index: number;
  blocks: Block[];
  /** Its slot in the entry cache, and what the slot holds as its tag. */
  slot: number;
  tag: i32;
  /** Failures of its stack check since the TLB last changed, which would explain one. */
  stackFailures: number;
  tlbChanges: number;
}

export interface TranslatorParts {
  shared: SharedMemory;
  cpu: Cpu;
  cache: CodeCache;
  coverage: Coverage;
  log: WriteLog;
  /** The frame that the running CPU would fetch an address from, found without side effects. */
  peekFrame(address: i32): number | undefined;
}

/** Translates hot code to WebAssembly. What runs here has exactly the effect that it has in the interpreter. */
export class Translator {
  /** How many regions have been translated. */
  translations = 0;
  private readonly words: Int32Array;
  private readonly entered: Uint8Array;
  private readonly table = new WebAssembly.Table({ element: "anyfunc", initial: 0 });
  private readonly regions: (Region | undefined)[] = [];
  private readonly freeIndexes: number[] = [];
  private runtime: Runtime | undefined;

  constructor(
    private readonly parts: TranslatorParts,
    private readonly hotThreshold: number,
  ) {
    const { shared, cache } = parts;
    this.words = shared.words;
    this.entered = shared.bytes.subarray(REGIONS_ENTERED, REGIONS_ENTERED + MAX_REGIONS);
    this.words.fill(EMPTY_TAG, ENTRY_CACHE / 4, (ENTRY_CACHE + ENTRY_CACHE_SLOTS * ENTRY_CACHE_SLOT_BYTES) / 4);
    cache.onStale = (block) => {
      for (const region of block.includedIn) this.drop(region);
    };
  }

  /** Counts an entry to the block, translates it if that makes it hot, and says whether `enter` can run it. */
  isReady(block: Block, counts: boolean): boolean {
    if (!block.region && counts) {
      const threshold = this.hotThreshold * (block.includedIn.length > 0 ? INCLUDED_HEAT_FACTOR : 1);
      if (++block.heat >= threshold) this.translate(block);
    }
    if (!block.region) return false;
    const { mmu, mode } = this.parts.cpu;
    // A watched code page has no fast entry, and the dispatcher would not find the region.
    return mmu.fastTlb.entry(block.address >>> PAGE_SHIFT, READ_SLOT + mode) !== 0;
  }

  /** Runs translated code from this block on. Returns one of the EXIT_ values. */
  enter(block: Block): number {
    const { slot, tag, index } = block.region as Region;
    this.words[slot + ENTRY_EIP] = block.address;
    this.words[slot + ENTRY_TAG] = tag;
    this.words[slot + ENTRY_FUNCTION] = index;
    return (this.runtime as Runtime).dispatch(this.parts.cpu.mode);
  }

  /** Call with the block at which translated code stopped with EXIT_STACK_UNUSUAL. */
  noteUnusualStack(block: Block): void {
    const { region } = block;
    if (!region) return;
    const { changes } = this.parts.cpu.mmu.paging;
    region.stackFailures = region.tlbChanges === changes ? region.stackFailures + 1 : 0;
    region.tlbChanges = changes;
    if (region.stackFailures < MAX_STACK_FAILURES) return;
    this.drop(region);
    block.stackSetbacks++;
    this.translate(block);
  }

  /** Adds the regions that have run to the coverage. */
  reportCoverage(): void {
    for (const region of this.regions) if (region) this.noteIfEntered(region);
  }

  private translate(block: Block): void {
    const { shared, cpu, cache, log, peekFrame } = this.parts;
    const count = translatableCount(block);
    block.heat = count === 0 ? -(2 ** 30) : 0;
    if (count === 0) return;
    if (this.freeIndexes.length === 0 && this.regions.length === MAX_REGIONS) {
      for (const region of this.regions) this.drop(region as Region);
    }
    const nodes = buildGraph(block, count, (address) => {
      const frame = cache.breakpoints.has(address) ? undefined : peekFrame(address);
      const found = frame === undefined ? undefined : cache.find(address, frame, block.variant);
      return found && (found.secondFrame < 0 || found.secondFrame === peekFrame(address + found.length))
        ? found
        : undefined;
    });
    this.runtime ??= createRuntime(shared.wasm, this.table, cpu.mmu, log);
    const [run] = instantiate([regionCode(nodes, cpu.mode, STACK_ASSUMPTIONS[block.stackSetbacks])], {
      memory: shared.wasm,
      functions: this.runtime.imports,
    });

    const index = this.freeIndexes.pop() ?? this.regions.length;
    if (index === this.table.length) this.table.grow(Math.max(index, 256));
    this.table.set(index, run);
    const tag = (block.frame << PAGE_SHIFT) + OFFSET_LIMIT + cpu.mode;
    const region = {
      index,
      blocks: [...new Set(nodes.map((node) => node.block))],
      slot: entrySlot(block.address, tag),
      tag,
      stackFailures: 0,
      tlbChanges: 0,
    };
    for (const included of region.blocks) {
      included.includedIn = [...included.includedIn, region];
    }
    this.regions[index] = block.region = region;
    this.translations++;
  }

  private noteIfEntered({ index, blocks }: Region): void {
    if (this.entered[index] === 0) return;
    this.entered[index] = 0;
    for (const block of blocks) this.parts.coverage.note(block);
  }

  private drop(region: Region): void {
    this.noteIfEntered(region);
    this.words[region.slot + ENTRY_TAG] = EMPTY_TAG;
    this.table.set(region.index, null);
    this.regions[region.index] = region.blocks[0].region = undefined;
    this.freeIndexes.push(region.index);
    for (const block of region.blocks) block.includedIn = block.includedIn.filter((other) => other !== region);
  }
}
