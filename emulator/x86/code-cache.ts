import { RAM, type SharedMemory } from "../core/layout.js";
import { FAST_TLB_WORD, LINE_WORDS_SHIFT, READ_SLOT } from "../core/memory/fast-tlb.js";
import type { PhysicalMemory } from "../core/memory/physical-memory.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SHIFT, PAGE_SIZE, RAM_PAGES, RAM_SIZE, Unsupported } from "../core/types.js";
import type { Cpu } from "./cpu/cpu.js";
import { decode, MAX_INSTRUCTION_LENGTH } from "./cpu/decoder.js";
import { IMMEDIATE, Instruction } from "./cpu/instruction.js";
import { AS_USER } from "./cpu/mmu.js";
import { OPERATIONS } from "./cpu/operations.js";
import { InstructionPool } from "./instruction-pool.js";
import type { Region } from "./translator/regions.js";

export const MAX_BLOCK_INSTRUCTIONS = 40;
/** Past this, a guest that runs through ever new code starts the cache afresh instead of growing it. */
const MAX_BLOCKS = 40_000;
const RECENT_BLOCKS = 0x2000;
const NO_FRAME = -1;
/** `nop`, the prefix of `pause`, `cli` and `hlt`. */
const IDLE_BYTES = [0x90, 0xf3, 0xfa, 0xf4];
const MAX_SPIN_BYTES = 16;

/** A straight run of decoded instructions within one page, or one instruction that straddles two. */
export class Block {
  readonly instructions: Instruction[] = [];
  length = 0;
  secondFrame = NO_FRAME;
  /** Another block at the same linear address, in another address space or mode. */
  alias: Block | undefined = undefined;
  /** How often it has run outside regions, and how often it then did not fall through. */
  runs = 0;
  taken = 0;
  /** Entries from the interpreter that a region starting here would have served. */
  heat = 0;
  /** How many of its instructions, from the first, can be translated; undefined until that is asked. */
  translatable: number | undefined = undefined;
  /** The address of its threaded form in shared memory, or 0, and the highest index of a handler that this uses. */
  threaded = 0;
  lastHandler = 0;
  /** The region that starts here, and all that include it. */
  region: Region | undefined = undefined;
  includedIn: Region[] = [];
  /** The coverage period in which it was last noted. */
  coveredIn = -1;

  constructor(
    readonly address: i32,
    readonly frame: number,
    readonly variant: number,
  ) {}

  get mode(): number {
    return this.variant & AS_USER;
  }
}

/** The parts of the CPU's mode that decoding and translation depend on. */
export function variantOf(cpu: Cpu): number {
  return cpu.mode | (cpu.code32 ? 2 : 0);
}

/** Decoded blocks by linear address. A store to any byte of them drops all that lie in its page. */
export class CodeCache {
  /** Linear addresses, as signed words, at which a block has to start and which no translation may include. */
  breakpoints: ReadonlySet<i32> = new Set();
  /** Told when the translations that include a block are no longer valid. */
  onStale: (block: Block) => void = () => {};

  private readonly byAddress = new Map<i32, Block>();
  private readonly byFrame = new Map<number, Set<Block>>();
  /** In front of `byAddress`, by the address's low bits. */
  private readonly recent = new Array<Block | undefined>(RECENT_BLOCKS).fill(undefined);
  private readonly bytes: Uint8Array;
  private readonly pool: InstructionPool;
  private count = 0;

  constructor(
    private readonly cpu: Cpu,
    private readonly memory: PhysicalMemory,
    shared: SharedMemory,
  ) {
    this.bytes = shared.bytes;
    this.pool = new InstructionPool(shared);
    memory.onCodeChange = (frame) => this.dropFrame(frame);
  }

  /** The block that the CPU is about to execute. It goes through the TLB, and throws the fault of a failed fetch. */
  fetch(address: i32): Block {
    const { cpu } = this;
    // This is called for every port access, long before V8 would inline anything.
    const entry = cpu.words[FAST_TLB_WORD + ((address >>> PAGE_SHIFT) << LINE_WORDS_SHIFT) + READ_SLOT + cpu.mode];
    const frame = entry !== 0 && entry < RAM_SIZE ? entry >> PAGE_SHIFT : this.frameOf(address);
    const block = this.find(address, frame, variantOf(cpu));
    if (block) {
      if (block.secondFrame === NO_FRAME || block.secondFrame === this.frameOf(nextPage(address))) return block;
      this.drop(block);
    }
    return this.decodeBlock(address, frame);
  }

  find(address: i32, frame: number, variant: number): Block | undefined {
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
        back <= Math.min(address & PAGE_OFFSET_MASK, MAX_BLOCK_INSTRUCTIONS * MAX_INSTRUCTION_LENGTH);
        back++
      ) {
        for (let block = this.byAddress.get((address - back) | 0); block; block = block.alias) {
          if (back === 0) this.onStale(block);
          else if (back < block.length) this.drop(block);
        }
      }
    }
  }

  clear(): void {
    for (const frame of [...this.byFrame.keys()]) this.dropFrame(frame);
  }

  private frameOf(address: i32): number {
    const frame = this.cpu.mmu.fetchFrame(address, this.cpu.mode);
    if (frame >= RAM_PAGES) throw new Unsupported("running code from a physical address outside RAM");
    return frame;
  }

  private decodeBlock(address: i32, frame: number): Block {
    if (this.count >= MAX_BLOCKS) this.clear();
    const { code32 } = this.cpu;
    const block = new Block(address, frame, variantOf(this.cpu));
    const page = RAM + frame * PAGE_SIZE;
    const start = page + (address & PAGE_OFFSET_MASK);
    const end = page + PAGE_SIZE;
    const { instructions } = block;
    const { pool, breakpoints } = this;
    const hasBreakpoints = breakpoints.size > 0;
    let length = 0;
    for (let count = 0; count < MAX_BLOCK_INSTRUCTIONS; count++) {
      const instruction = pool.decode(start + length, end, code32);
      if (instruction === undefined) break;
      length += instruction.length;
      const isSpin = instruction.name === "jmp" && this.closesIdleLoop(instruction, start + length, page);
      instructions[count] = isSpin ? asSpin(instruction) : instruction;
      if (instruction.endsBlock || (hasBreakpoints && breakpoints.has((address + length) | 0))) break;
    }
    block.length = length;
    if (block.length === 0) {
      block.secondFrame = this.frameOf(nextPage(address));
      const second = RAM + block.secondFrame * PAGE_SIZE;
      const joined = Uint8Array.of(
        ...this.bytes.subarray(start, end),
        ...this.bytes.subarray(second, second + MAX_INSTRUCTION_LENGTH),
      );
      block.instructions.push(decode(joined, 0, joined.length, code32) as Instruction);
      block.length = block.instructions[0].length;
      this.register(block, block.secondFrame << PAGE_SHIFT, start + block.length - end);
    }
    this.register(block, start - RAM, Math.min(block.length, end - start));
    block.alias = this.byAddress.get(address);
    this.byAddress.set(address, block);
    this.count++;
    return block;
  }

  private closesIdleLoop(jump: Instruction, end: number, pageStart: number): boolean {
    const target = end + jump.a.value;
    const isShortLoop = jump.a.value <= -jump.length && jump.a.value >= -MAX_SPIN_BYTES && target >= pageStart;
    if (jump.a.kind !== IMMEDIATE || !isShortLoop) return false;
    return this.bytes.subarray(target, end - jump.length).every((byte) => IDLE_BYTES.includes(byte));
  }

  private register(block: Block, physical: number, length: number): void {
    this.memory.markCode(physical, length);
    const frame = physical >> PAGE_SHIFT;
    if (!this.byFrame.get(frame)?.add(block)) this.byFrame.set(frame, new Set([block]));
  }

  private dropFrame(frame: number): void {
    for (const block of this.byFrame.get(frame) ?? []) this.drop(block);
    this.byFrame.delete(frame);
    this.memory.unmarkCode(frame);
    this.cpu.leaveBlock = true;
  }

  private drop(block: Block): void {
    this.onStale(block);
    this.byFrame.get(block.frame)?.delete(block);
    this.byFrame.get(block.secondFrame)?.delete(block);
    this.recent[block.address & (RECENT_BLOCKS - 1)] = undefined;
    this.count--;
    let before = this.byAddress.get(block.address) as Block;
    if (before !== block) {
      while (before.alias !== block) before = before.alias as Block;
      before.alias = block.alias;
    } else if (block.alias) {
      this.byAddress.set(block.address, block.alias);
    } else {
      this.byAddress.delete(block.address);
    }
  }
}

function asSpin({ length, opcode, size, addressMask, repeat, a }: Instruction): Instruction {
  return Object.assign(new Instruction("spin", OPERATIONS.spin), { length, opcode, size, addressMask, repeat, a });
}

function nextPage(address: i32): i32 {
  return ((address | PAGE_OFFSET_MASK) + 1) | 0;
}
