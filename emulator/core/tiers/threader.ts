import type { Coverage } from "../coverage.js";
import type { DecodedInstruction } from "../inspector.js";
import { THREADED_CODE, THREADED_CODE_END, THREADED_STEPS_WORD } from "../layout.js";
import type { Imports } from "../wasm/assembler.js";
import type { Block } from "./block.js";
import type { EntryCache } from "./entry-cache.js";
import { EXIT_CONTINUE, EXIT_INTERPRET } from "./exits.js";
import {
  BLOCK_COUNT,
  BLOCK_EXIT,
  BLOCK_PATIENCE,
  BLOCK_RUNS,
  BLOCK_TAKEN,
  RECORD_BYTES,
  RECORD_HANDLER,
  RECORD_PC,
} from "./threaded-format.js";

const RECORD_WORDS = RECORD_BYTES / 4;

/** An architecture's handlers of threaded code. */
export interface HandlerSet<Instruction> {
  readonly table: WebAssembly.Table;
  /** Those with a lower index are in the table. */
  readonly compiled: number;
  /** One that is new waits to be compiled. */
  indexOf(instruction: Instruction, mode: number): number;
  /** Fills in the rest of the record that starts at the word `record`. */
  putOperands(words: Int32Array, record: number, instruction: Instruction): void;
  compileWaiting(imports: Imports): void;
}

/** Writes blocks as threaded code, and brings back what that code counts. */
export class Threader {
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
  thread<Instruction extends DecodedInstruction>(
    block: Block<Instruction>,
    count: number,
    handlers: HandlerSet<Instruction>,
  ): void {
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
      const handler = handlers.indexOf(instruction, block.mode);
      if (handler > block.lastHandler) block.lastHandler = handler;
      at += RECORD_WORDS;
      words[at + RECORD_HANDLER] = handler;
      words[at + RECORD_PC] = pc;
      handlers.putOperands(words, at, instruction);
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
}
