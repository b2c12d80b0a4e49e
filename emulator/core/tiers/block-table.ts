import type { PhysicalMemory } from "../memory/physical-memory.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SHIFT } from "../types.js";
import { type Block, MAX_BLOCK_INSTRUCTIONS } from "./block.js";

/** Past this, a guest that runs through ever new code starts the cache afresh instead of growing it. */
const MAX_BLOCKS = 40_000;
const RECENT_BLOCKS = 0x2000;

/** Decoded blocks by linear address. A store to any byte of them drops all that lie in its page. */
export class BlockTable<Instruction = unknown> {
  /** Linear addresses, as signed words, at which a block has to start and which no translation may include. */
  breakpoints: ReadonlySet<i32> = new Set();
  /** Told when the translations that include a block are no longer valid. */
  onStale: (block: Block) => void = () => {};

  private readonly byAddress = new Map<i32, Block<Instruction>>();
  private readonly byFrame = new Map<number, Set<Block<Instruction>>>();
  /** In front of `byAddress`, by the address's low bits. */
  private readonly recent = new Array<Block<Instruction> | undefined>(RECENT_BLOCKS).fill(undefined);
  private count = 0;

  constructor(
    private readonly memory: PhysicalMemory,
    private readonly maxInstructionLength: number,
    /** Told when the block that is running may be among those dropped. */
    private readonly onCodeChange: () => void,
  ) {
    memory.onCodeChange = (frame) => this.dropFrame(frame);
  }

  find(address: i32, frame: number, variant: number): Block<Instruction> | undefined {
    const slot = address & (RECENT_BLOCKS - 1);
    let block = this.recent[slot];
    if (block !== undefined && block.address === address && block.frame === frame && block.variant === variant)
      return block;
    block = this.byAddress.get(address);
    while (block && (block.frame !== frame || block.variant !== variant)) block = block.alias;
    this.recent[slot] = block;
    return block;
  }

  setBreakpoints(addresses: ReadonlySet<i32>): void {
    const added = [...addresses].filter((address) => !this.breakpoints.has(address));
    this.breakpoints = addresses;
    for (const address of added) {
      for (
        let back = 0;
        back <= Math.min(address & PAGE_OFFSET_MASK, MAX_BLOCK_INSTRUCTIONS * this.maxInstructionLength);
        back++
      ) {
        for (let block = this.byAddress.get((address - back) | 0); block; block = block.alias) {
          if (back === 0) this.onStale(block);
          else if (back < block.length) this.drop(block);
        }
      }
    }
  }

  /** Call before decoding a block. */
  protected makeRoom(): void {
    if (this.count < MAX_BLOCKS) return;
    for (const frame of [...this.byFrame.keys()]) this.dropFrame(frame);
  }

  protected add(block: Block<Instruction>): void {
    block.alias = this.byAddress.get(block.address);
    this.byAddress.set(block.address, block);
    this.count++;
  }

  /** Notes that a block was decoded from these bytes of RAM, which lie in one page. */
  protected register(block: Block<Instruction>, physical: number, length: number): void {
    this.memory.markCode(physical, length);
    const frame = physical >> PAGE_SHIFT;
    if (!this.byFrame.get(frame)?.add(block)) this.byFrame.set(frame, new Set([block]));
  }

  private dropFrame(frame: number): void {
    for (const block of this.byFrame.get(frame) ?? []) this.drop(block);
    this.byFrame.delete(frame);
    this.memory.unmarkCode(frame);
    this.onCodeChange();
  }

  protected drop(block: Block<Instruction>): void {
    this.onStale(block);
    this.byFrame.get(block.frame)?.delete(block);
    this.byFrame.get(block.secondFrame)?.delete(block);
    this.recent[block.address & (RECENT_BLOCKS - 1)] = undefined;
    this.count--;
    let before = this.byAddress.get(block.address) as Block<Instruction>;
    if (before !== block) {
      while (before.alias !== block) before = before.alias as Block<Instruction>;
      before.alias = block.alias;
    } else if (block.alias) {
      this.byAddress.set(block.address, block.alias);
    } else {
      this.byAddress.delete(block.address);
    }
  }
}
