import type { Coverage } from "../coverage.js";
import type { DecodedInstruction } from "../inspector.js";
import type { SharedMemory } from "../layout.js";
import type { MachineOptions } from "../machine-types.js";
import type { i32 } from "../types.js";
import { type Code, type Imports, instantiate } from "../wasm/assembler.js";
import type { Block, Region } from "./block.js";
import type { BlockTable } from "./block-table.js";
import { EntryCache } from "./entry-cache.js";
import { EXIT_CONTINUE, EXIT_HOT } from "./exits.js";
import { Regions } from "./regions.js";
import type { Runtime } from "./runtime.js";
import { type HandlerSet, Threader } from "./threader.js";

/** A block is threaded once it has been interpreted this often, and gets a region after this many entries. */
const DEFAULT_WARM_THRESHOLD = 1;
const DEFAULT_HOT_THRESHOLD = 3000;
/** Handlers are compiled once blocks have waited for them this many times the warm threshold. */
const WAITS_PER_BATCH = 100;
/**
 * Blocks that run together turn hot together, and one region often does for many. So a region has to be paid for with
 * this many threaded steps per entry of the hot threshold, and only the price of a few can be saved up.
 */
const REGION_PRICE = 70;
const MAX_SAVED_REGIONS = 2;
/** A hot block that cannot be paid for asks again after this share of the hot threshold. */
const RETRY_SHARE = 1 / 8;
const MAX_STACK_FAILURES = 200;

export interface TierParts<Instruction> {
  shared: SharedMemory;
  cache: BlockTable<Instruction>;
  coverage: Coverage;
  /** The frame that the running CPU would fetch an address from, given its low word, found without side effects. */
  peekFrame(address: i32): number | undefined;
}

/** An architecture's way to WebAssembly. */
export interface Translator<Instruction> {
  readonly handlers: HandlerSet<Instruction>;
  /** The tag that its dispatcher finds for a block, which is never 0 or -1. */
  tagOf(block: Block): i32;
  /** Whether the dispatcher would find the block that has just been fetched. */
  canDispatch(block: Block): boolean;
  /** How many of a block's instructions, from the first, it has code for. */
  translatableCount(block: Block<Instruction>): number;
  /** Instantiates `dispatcher` with these tables, beside any routines of its own. */
  createRuntime(tables: WebAssembly.Table[]): Runtime;
  /**
   * The code of a region that starts with `entry`, and the blocks in it, `entry` first. `find` gives those that it may
   * include. For a fallback, `failedWith` is the exit that it has to avoid.
   */
  writeRegion(
    entry: Block<Instruction>,
    find: (address: i32) => Block<Instruction> | undefined,
    failedWith: number | undefined,
  ): { code: Code; blocks: Block[] };
}

/**
 * Moves warm code to WebAssembly as threaded blocks, and hot code as regions. What runs here has exactly the effect that
 * it has in the interpreter.
 */
export class Tiers<Instruction extends DecodedInstruction = DecodedInstruction> {
  /** How many regions have been translated. */
  translations = 0;
  private readonly entries: EntryCache;
  private readonly regions: Regions;
  private readonly threader: Threader;
  private readonly warmThreshold: number;
  private readonly hotThreshold: number;
  private runtime: Runtime | undefined;
  private waits = 0;
  /** The count of threaded steps up to which they have been spent on regions. */
  private spent = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly parts: TierParts<Instruction>,
    private readonly translator: Translator<Instruction>,
    options: MachineOptions,
  ) {
    const { shared, cache, coverage } = parts;
    this.warmThreshold = options.warmThreshold ?? DEFAULT_WARM_THRESHOLD;
    this.hotThreshold = options.hotThreshold ?? DEFAULT_HOT_THRESHOLD;
    this.entries = new EntryCache(shared.words, translator.tagOf);
    this.regions = new Regions(shared, this.entries, coverage);
    this.threader = new Threader(shared.words, this.entries, coverage);
    cache.onStale = (block) => {
      this.regions.dropIncluding(block);
      this.threader.drop(block);
    };
  }

  get threadedSteps(): number {
    return this.threader.steps;
  }

  /** What a fresh machine would spend, in regions, on translating or threading what has run since the last report. */
  get busyRegions(): number {
    return this.regions.countBusy(this.hotThreshold / 2);
  }

  /** Counts an entry to the block, translates it if that makes it warm or hot, and says whether `enter` can run it. */
  isReady(block: Block<Instruction>, counts: boolean): boolean {
    return (block.region !== undefined || this.prepare(block, counts)) && this.translator.canDispatch(block);
  }

  /** Runs translated code from this block on. Returns one of the EXIT_ values. */
  enter(block: Block): number {
    this.entries.set(block, block.region ? block.region.index : block.threaded);
    return (this.runtime as Runtime).dispatch(block.mode);
  }

  /** Runs whatever translated code the dispatcher knows for the program counter, which may be none. Returns as `enter` does. */
  resume(mode: number): number {
    return this.runtime === undefined ? EXIT_CONTINUE : this.runtime.dispatch(mode);
  }

  /** Call with the block at which translated code stopped, unless that was with EXIT_CONTINUE or EXIT_INTERPRET. */
  noteExit(block: Block<Instruction>, exit: number): void {
    if (exit === EXIT_HOT) {
      this.promote(block);
      return;
    }
    let last = block.region;
    while (last?.fallback) last = last.fallback;
    if (!last || ++last.stackFailures < Math.min(this.hotThreshold, MAX_STACK_FAILURES)) return;
    this.translate(block, last, exit);
  }

  /** Adds what has run here to the coverage. */
  reportCoverage(): void {
    this.regions.reportCoverage();
    this.threader.collectAll();
  }

  private prepare(block: Block<Instruction>, counts: boolean): boolean {
    const { threader, translator } = this;
    block.translatable ??= translator.translatableCount(block);
    if (block.translatable === 0) return false;
    if (counts) block.heat++;
    if (counts && block.heat >= this.hotThreshold && this.promote(block)) return true;
    if (block.threaded === 0) {
      // The dispatcher checks a block's first page alone.
      if (block.runs < this.warmThreshold || block.secondFrame >= 0) return false;
      threader.thread(block, block.translatable, translator.handlers);
      threader.setPatience(block, this.hotThreshold);
    }
    if (block.lastHandler < translator.handlers.compiled) return true;
    if (++this.waits < this.warmThreshold * WAITS_PER_BATCH) return false;
    this.waits = 0;
    translator.handlers.compileWaiting(this.imports());
    return true;
  }

  /** Makes a region for a hot block, if it has no threaded code to go on with or the region can be paid for. */
  private promote(block: Block<Instruction>): boolean {
    const { steps } = this.threader;
    const price = REGION_PRICE * this.hotThreshold;
    const spent = Math.max(this.spent, steps - MAX_SAVED_REGIONS * price) + price;
    if (spent > steps && block.threaded !== 0) {
      const patience = Math.ceil(RETRY_SHARE * this.hotThreshold);
      block.heat = this.hotThreshold - patience;
      this.threader.setPatience(block, patience);
      return false;
    }
    this.spent = Math.min(spent, steps);
    this.translate(block);
    return true;
  }

  private imports(): Imports {
    this.runtime ??= this.translator.createRuntime([this.regions.table, this.translator.handlers.table]);
    return this.runtime.imports();
  }

  /** Makes a region for the block, or a fallback for the region `failing`. */
  private translate(block: Block<Instruction>, failing?: Region, failedWith?: number): void {
    const { cache, peekFrame } = this.parts;
    this.threader.collect(block);
    const find = (address: i32): Block<Instruction> | undefined => {
      const frame = cache.breakpoints.has(address) ? undefined : peekFrame(address);
      const found = frame === undefined ? undefined : cache.find(address, frame, block.variant);
      if (!found || (found.secondFrame >= 0 && found.secondFrame !== peekFrame(address + found.length)))
        return undefined;
      this.threader.collect(found);
      return found;
    };
    const { code, blocks } = this.translator.writeRegion(block, find, failedWith);
    const [run] = instantiate([code], this.imports());
    this.regions.add(run, blocks, failing);
    // These were nearly as hot as the entry, through it. To get a region of its own, each has to earn it afresh.
    for (const included of blocks) {
      included.heat = 0;
      this.threader.setPatience(included, this.hotThreshold);
    }
    this.translations++;
  }
}
