import type { Coverage } from "../../../core/coverage.js";
import { THREADED_CODE, THREADED_CODE_END, THREADED_STEPS_WORD } from "../../../core/layout.js";
import type { Block } from "../../code-cache.js";
import { ABSENT, NO_REGISTER, type Operand, REGISTER, SEGMENT_REGISTER } from "../../cpu/instruction.js";
import { SELECTOR, ZERO } from "../../cpu/registers.js";
import type { EntryCache } from "../entry-cache.js";
import { EXIT_CONTINUE, EXIT_INTERPRET } from "../runtime/interface.js";
import {
  BLOCK_COUNT,
  BLOCK_EXIT,
  BLOCK_PATIENCE,
  BLOCK_RUNS,
  BLOCK_TAKEN,
  OPERAND_INDEX,
  OPERAND_SCALE,
  OPERAND_WORDS,
  RECORD_BYTES,
  RECORD_HANDLER,
  RECORD_OPERANDS,
  RECORD_PC,
} from "./format.js";
import { Handlers } from "./handlers.js";

const RECORD_WORDS = RECORD_BYTES / 4;

function bytesOf({ kind, register, index, shift }: Operand): number {
  if (kind === REGISTER) return register * 4 + shift / 8;
  if (kind === SEGMENT_REGISTER) return (SELECTOR + register) * 4;
  const base = (register === NO_REGISTER ? ZERO : register) * 4;
  return base | (((index === NO_REGISTER ? ZERO : index) * 4) << (OPERAND_INDEX * 8)) | (shift << (OPERAND_SCALE * 8));
}

/** Writes blocks as threaded code, and brings back what that code counts. */
export class Threader {
  readonly handlers = new Handlers();
  private readonly blocks = new Set<Block>();
  private free = THREADED_CODE;
  private counted = 0;

  constructor(
    private readonly words: Int32Array,
    private readonly entries: EntryCache,
    private readonly coverage: Coverage,
  ) {}

  /** About how many steps threaded code has taken. */
  get steps(): number {
    this.counted += this.words[THREADED_STEPS_WORD];
    this.words[THREADED_STEPS_WORD] = 0;
    return this.counted;
  }

  /** Threads a block's first `count` instructions. It can run once the handlers up to `block.lastHandler` are compiled. */
  thread(block: Block, count: number): void {
    const { words } = this;
    const size = (count + 2) * RECORD_BYTES;
    if (this.free + size > THREADED_CODE_END) {
      for (const other of this.blocks) this.drop(other);
      this.free = THREADED_CODE;
    }
    block.threaded = this.free;
    this.free += size;
    this.blocks.add(block);
    let at = block.threaded / 4;
    words[at + BLOCK_COUNT] = count;
    words[at + BLOCK_EXIT] = count < block.instructions.length ? EXIT_INTERPRET : EXIT_CONTINUE;
    words[at + BLOCK_RUNS] = words[at + BLOCK_TAKEN] = 0;
    let pc = block.address;
    for (let index = 0; index < count; index++) {
      const instruction = block.instructions[index];
      const handler = this.handlers.indexOf(instruction, block.mode);
      if (handler > block.lastHandler) block.lastHandler = handler;
      at += RECORD_WORDS;
      words[at + RECORD_HANDLER] = handler;
      words[at + RECORD_PC] = pc;
      const { a, b, c } = instruction;
      if (a !== ABSENT) this.putOperand(at + RECORD_OPERANDS, a);
      if (b !== ABSENT) this.putOperand(at + RECORD_OPERANDS + OPERAND_WORDS, b);
      if (c !== ABSENT) this.putOperand(at + RECORD_OPERANDS + 2 * OPERAND_WORDS, c);
      pc = (pc + instruction.length) | 0;
    }
    words[at + RECORD_WORDS + RECORD_PC] = pc;
  }

  /** Makes a threaded block leave with EXIT_HOT after so many more entries. */
  setPatience(block: Block, entries: number): void {
    if (block.threaded !== 0) this.words[block.threaded / 4 + BLOCK_PATIENCE] = entries;
  }

  /** Adds a block's threaded runs to its own counts and to the coverage. */
  collect(block: Block): void {
    const { words } = this;
    const at = block.threaded / 4;
    if (at === 0 || words[at + BLOCK_RUNS] === 0) return;
    block.runs += words[at + BLOCK_RUNS];
    block.taken += words[at + BLOCK_TAKEN];
    words[at + BLOCK_RUNS] = words[at + BLOCK_TAKEN] = 0;
    this.coverage.note(block);
  }

  collectAll(): void {
    for (const block of this.blocks) this.collect(block);
  }

  drop(block: Block): void {
    if (!this.blocks.delete(block)) return;
    this.collect(block);
    this.entries.forget(block);
    block.threaded = 0;
  }

  private putOperand(at: number, operand: Operand): void {
    this.words[at] = operand.value;
    this.words[at + 1] = bytesOf(operand);
  }
}
