import { RAM, type SharedMemory } from "../core/layout.js";
import type { PhysicalMemory } from "../core/memory/physical-memory.js";
import { Block, MAX_BLOCK_INSTRUCTIONS, NO_FRAME } from "../core/tiers/block.js";
import { BlockTable } from "../core/tiers/block-table.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SHIFT, PAGE_SIZE, type u32 } from "../core/types.js";
import { decodeEncoding, encodingAt } from "./cpu/decoder.js";
import { CODE_TAG_MARK } from "./cpu/fast-tlb.js";
import type { Hart, Semantics } from "./cpu/hart.js";
import { BRANCHES, type Instruction, isOneOf, MAX_INSTRUCTION_LENGTH } from "./cpu/instruction.js";
import { carryOf } from "./cpu/registers.js";
import { spin } from "./cpu/semantics/control.js";
import { semanticsOf } from "./cpu/semantics/index.js";
import { type FillLoop, MAX_ROUND_INSTRUCTIONS, type Placed, recogniseFill } from "./fill/recognise.js";
import { BREAKPOINTS_WORD } from "./layout.js";
import { hasCode, isTransfer } from "./translator/operations.js";

const MAX_KNOWN_ENCODINGS = 100_000;
const MAX_SPIN_BYTES = 16;

export class RiscvBlock extends Block<Instruction> {
  /** For each instruction. */
  readonly semantics: Semantics[] = [];
  /** The loop whose rounds start with this block. No other block holds its first instruction. */
  fill: FillLoop | undefined = undefined;
  /** Whether it ends with a jump that closes a loop in which nothing happens. */
  spins = false;
}

/** Fetches and decodes RISC-V code into blocks. One ends with the first instruction that jumps, or that only the interpreter runs. */
export class CodeCache extends BlockTable<Instruction> {
  private readonly bytes: Uint8Array;
  private readonly known = new Map<i32, Instruction>();

  constructor(
    private readonly hart: Hart,
    memory: PhysicalMemory,
    shared: SharedMemory,
  ) {
    super(memory, MAX_INSTRUCTION_LENGTH, () => {
      hart.leaveBlock = true;
    });
    this.bytes = shared.bytes;
  }

  override setBreakpoints(addresses: ReadonlySet<i32>): void {
    super.setBreakpoints(addresses);
    this.hart.words[BREAKPOINTS_WORD] = addresses.size;
  }

  /** The block that the hart is about to execute. It goes through the TLB, and throws the fault of a failed fetch. */
  fetch(low: i32, high: i32): RiscvBlock {
    const tag = this.hart.mmu.fetchTag(low, high);
    const frame = tag >> PAGE_SHIFT;
    const variant = tag & (CODE_TAG_MARK - 1);
    const block = this.find(low, frame, variant) as RiscvBlock | undefined;
    if (block) {
      if (block.secondFrame === NO_FRAME || block.secondFrame === this.nextFrame(low, high)) return block;
      this.drop(block);
    }
    this.makeRoom();
    const decoded = new RiscvBlock(low, frame, variant);
    if (this.instructionAt(frame, low)) this.decodeWithinPage(decoded);
    else this.decodeAcrossPages(decoded, high);
    this.add(decoded);
    return decoded;
  }

  /** For an instruction in the last two bytes of a page. */
  private nextFrame(low: i32, high: i32): number {
    return this.hart.mmu.fetchTag((low + 2) | 0, (high + carryOf(low, 2)) | 0) >> PAGE_SHIFT;
  }

  private decodeWithinPage(block: RiscvBlock): void {
    const { frame, variant } = block;
    const run: Placed[] = [];
    for (let { address } = block, instruction = this.instructionAt(frame, address); instruction; ) {
      run.push({ address, instruction });
      address = (address + instruction.length) | 0;
      const isLast = isTransfer(instruction) || !hasCode(instruction, variant) || (address & PAGE_OFFSET_MASK) === 0;
      if (isLast || run.length === MAX_BLOCK_INSTRUCTIONS || this.breakpoints.has(address)) break;
      instruction = this.instructionAt(frame, address);
    }
    const loop = this.fillWithin(frame, run);
    const loopIndex = run.findIndex(({ address }) => address === loop?.round[0].address);
    if (loopIndex > 0) run.length = loopIndex;
    if (loopIndex === 0) block.fill = loop;
    for (const placed of run) {
      const { instruction } = placed;
      block.instructions.push(instruction);
      block.spins = this.closesIdleLoop(frame, placed);
      block.semantics.push(block.spins ? spin : semanticsOf(instruction.name));
      block.length += instruction.length;
    }
    this.register(block, offsetOf(frame, block.address), block.length);
    for (const { address, instruction } of block.fill?.round ?? [])
      this.register(block, offsetOf(frame, address), instruction.length);
  }

  private decodeAcrossPages(block: RiscvBlock, high: i32): void {
    block.secondFrame = this.nextFrame(block.address, high);
    const halves = [offsetOf(block.frame, block.address), block.secondFrame << PAGE_SHIFT];
    const joined = Uint8Array.from(halves.flatMap((at) => [this.bytes[RAM + at], this.bytes[RAM + at + 1]]));
    const instruction = decodeEncoding(encodingAt(joined, 0) as u32);
    block.instructions.push(instruction);
    block.semantics.push(semanticsOf(instruction.name));
    block.length = instruction.length;
    for (const at of halves) this.register(block, at, 2);
  }

  /** Undefined if it does not end within the page. */
  private instructionAt(frame: number, address: i32): Instruction | undefined {
    const encoding = encodingAt(this.bytes, RAM + offsetOf(frame, address), RAM + (frame + 1) * PAGE_SIZE);
    if (encoding === undefined) return undefined;
    let instruction = this.known.get(encoding | 0);
    if (!instruction) {
      if (this.known.size === MAX_KNOWN_ENCODINGS) this.known.clear();
      instruction = decodeEncoding(encoding);
      this.known.set(encoding | 0, instruction);
    }
    return instruction;
  }

  /** The fill whose round starts at one of these instructions. The next branch has to lead there. */
  private fillWithin(frame: number, run: readonly Placed[]): FillLoop | undefined {
    const branch = this.pathToBranch(frame, run[run.length - 1].address)?.at(-1);
    if (!branch) return undefined;
    for (const distance of [branch.instruction.immediate, branch.instruction.length]) {
      const start = (branch.address + distance) | 0;
      const path = run.some(({ address }) => address === start) ? this.pathToBranch(frame, start) : undefined;
      const loop = path && recogniseFill(path);
      if (loop && isSamePage(loop.exit, start)) return loop;
    }
    return undefined;
  }

  /** What runs from an address up to the first branch, if that is near, in the same page and before any call. */
  private pathToBranch(frame: number, start: i32): Placed[] | undefined {
    const path: Placed[] = [];
    for (let address = start; path.length < MAX_ROUND_INSTRUCTIONS && isSamePage(address, start); ) {
      const instruction = this.instructionAt(frame, address);
      if (!instruction) return undefined;
      path.push({ address, instruction });
      if (isOneOf(BRANCHES, instruction.name)) return path;
      if (isTransfer(instruction) && !isPlainJump(instruction)) return undefined;
      address = (address + (isPlainJump(instruction) ? instruction.immediate : instruction.length)) | 0;
    }
    return undefined;
  }

  private closesIdleLoop(frame: number, { address, instruction: jump }: Placed): boolean {
    const { immediate } = jump;
    if (!isPlainJump(jump) || immediate > 0 || -immediate > Math.min(MAX_SPIN_BYTES, address & PAGE_OFFSET_MASK))
      return false;
    let back = immediate;
    while (back < 0) {
      const instruction = this.instructionAt(frame, address + back);
      if (instruction?.name !== "addi" || instruction.rd !== 0) return false;
      back += instruction.length;
    }
    return back === 0;
  }
}

function isPlainJump({ name, rd }: Instruction): boolean {
  return name === "jal" && rd === 0;
}

function isSamePage(a: i32, b: i32): boolean {
  return (a ^ b) >>> PAGE_SHIFT === 0;
}

/** In RAM. */
function offsetOf(frame: number, address: i32): number {
  return (frame << PAGE_SHIFT) + (address & PAGE_OFFSET_MASK);
}
