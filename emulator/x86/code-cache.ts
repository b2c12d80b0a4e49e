import { RAM, type SharedMemory } from "../core/layout.js";
import type { PhysicalMemory } from "../core/memory/physical-memory.js";
import { Block, MAX_BLOCK_INSTRUCTIONS, NO_FRAME } from "../core/tiers/block.js";
import { BlockTable } from "../core/tiers/block-table.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SHIFT, PAGE_SIZE, RAM_PAGES, RAM_SIZE, Unsupported } from "../core/types.js";
import type { Cpu } from "./cpu/cpu.js";
import { decode, MAX_INSTRUCTION_LENGTH } from "./cpu/decoder.js";
import { FAST_TLB_WORD, LINE_WORDS_SHIFT, READ_SLOT } from "./cpu/fast-tlb.js";
import { IMMEDIATE, Instruction } from "./cpu/instruction.js";
import { OPERATIONS } from "./cpu/operations.js";
import { InstructionPool } from "./instruction-pool.js";

/** `nop`, the prefix of `pause`, `cli` and `hlt`. */
const IDLE_BYTES = [0x90, 0xf3, 0xfa, 0xf4];
const MAX_SPIN_BYTES = 16;

export type X86Block = Block<Instruction>;

/** The parts of the CPU's mode that decoding and translation depend on. */
export function variantOf(cpu: Cpu): number {
  return cpu.mode | (cpu.code32 ? 2 : 0);
}

/** Fetches and decodes x86 code into blocks. */
export class CodeCache extends BlockTable<Instruction> {
  private readonly bytes: Uint8Array;
  private readonly pool: InstructionPool;

  constructor(
    private readonly cpu: Cpu,
    memory: PhysicalMemory,
    shared: SharedMemory,
  ) {
    super(memory, MAX_INSTRUCTION_LENGTH, () => {
      cpu.leaveBlock = true;
    });
    this.bytes = shared.bytes;
    this.pool = new InstructionPool(shared);
  }

  /** The block that the CPU is about to execute. It goes through the TLB, and throws the fault of a failed fetch. */
  fetch(address: i32): X86Block {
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

  private frameOf(address: i32): number {
    const frame = this.cpu.mmu.fetchFrame(address, this.cpu.mode);
    if (frame >= RAM_PAGES) throw new Unsupported("running code from a physical address outside RAM");
    return frame;
  }

  private decodeBlock(address: i32, frame: number): X86Block {
    this.makeRoom();
    const { code32 } = this.cpu;
    const block = new Block<Instruction>(address, frame, variantOf(this.cpu));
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
    this.add(block);
    return block;
  }

  private closesIdleLoop(jump: Instruction, end: number, pageStart: number): boolean {
    const target = end + jump.a.value;
    const isShortLoop = jump.a.value <= -jump.length && jump.a.value >= -MAX_SPIN_BYTES && target >= pageStart;
    if (jump.a.kind !== IMMEDIATE || !isShortLoop) return false;
    return this.bytes.subarray(target, end - jump.length).every((byte) => IDLE_BYTES.includes(byte));
  }
}

function asSpin({ length, opcode, size, addressMask, repeat, a }: Instruction): Instruction {
  return Object.assign(new Instruction("spin", OPERATIONS.spin), { length, opcode, size, addressMask, repeat, a });
}

function nextPage(address: i32): i32 {
  return ((address | PAGE_OFFSET_MASK) + 1) | 0;
}
