import type { Coverage } from "../core/coverage.js";
import { BUDGET_WORD, INSTRUCTION_START } from "../core/layout.js";
import type { Engine } from "../core/machine-parts.js";
import { MAX_UNCHECKED_STEPS } from "../core/tiers/block.js";
import { EXIT_CONTINUE, EXIT_HOT } from "../core/tiers/exits.js";
import type { Tiers } from "../core/tiers/tiers.js";
import type { CodeCache, RiscvBlock } from "./code-cache.js";
import { Fault } from "./cpu/causes.js";
import type { Hart } from "./cpu/hart.js";
import type { Instruction } from "./cpu/instruction.js";
import { carryOf, PC, PC_HIGH, WAITING } from "./cpu/registers.js";
import { takeException } from "./cpu/traps.js";
import type { FillLoop } from "./fill/recognise.js";
import { Filler } from "./fill/run.js";
import { START_HIGH_WORD } from "./layout.js";

/** What a run of rounds in bulk costs, in steps of a region. */
const BULK_COST = 600;

/** Runs the current hart until its budget is spent or the machine's attention is needed. */
export class Executor implements Engine {
  atBreakpoint: () => boolean = () => false;
  beforeInstruction: ((instruction: Instruction | undefined) => void) | undefined;
  interpretedSteps = 0;
  /** The steps that were taken in bulk, less what that cost. */
  savedWork = 0;
  private fetching = false;
  private readonly filler: Filler;

  constructor(
    private readonly hart: Hart,
    private readonly cache: CodeCache,
    private readonly coverage: Coverage,
    private readonly tiers: Tiers<Instruction> | undefined,
  ) {
    this.filler = new Filler(hart);
  }

  run(mayTranslate: boolean, reserve: number, overdraft: number): void {
    const { hart } = this;
    const { words } = hart;
    try {
      this.runBlocks(mayTranslate && !this.beforeInstruction ? this.tiers : undefined, reserve, overdraft);
    } catch (error) {
      hart.setRelative(PC, 0);
      if (!(error instanceof Fault)) throw error;
      if (this.fetching) {
        this.coverage.noteAddress(words[PC]);
        this.beforeInstruction?.(undefined);
      }
      takeException(hart, error);
      words[BUDGET_WORD]--;
    }
  }

  private runBlocks(tiers: Tiers<Instruction> | undefined, reserve: number, overdraft: number): void {
    const { hart, cache } = this;
    const { words } = hart;
    let exit = EXIT_CONTINUE;
    // Translated code may have filled the TLB for the step before which it stops, so that step has to follow.
    for (let floor = reserve; words[BUDGET_WORD] > floor && !hart.attention; ) {
      const low = words[PC];
      words[INSTRUCTION_START] = low;
      words[START_HIGH_WORD] = words[PC_HIGH];
      const isBreakpoint = cache.breakpoints.size > 0 && cache.breakpoints.has(low);
      if (isBreakpoint && this.atBreakpoint()) return;
      words[WAITING] = 0;
      this.fetching = true;
      const block = cache.fetch(low, words[PC_HIGH]);
      if (!hart.mmu.mayFetchAll(block.frame)) {
        this.interpretFirst(block);
        exit = EXIT_CONTINUE;
        floor = reserve;
        continue;
      }
      this.fetching = false;
      const mayEnter = exit === EXIT_CONTINUE && !isBreakpoint && words[BUDGET_WORD] > reserve;
      floor = 0;
      // The last steps before a deadline fall anywhere, and must not make the blocks there look hot.
      if (mayEnter && tiers?.isReady(block, words[BUDGET_WORD] >= MAX_UNCHECKED_STEPS)) {
        exit = tiers.enter(block);
        continue;
      }
      if (exit === EXIT_HOT) tiers?.noteExit(block, exit);
      exit = EXIT_CONTINUE;
      if (!block.fill || !this.fill(block, block.fill, overdraft)) this.interpret(block);
      if (block.spins && words[PC] === low && !isBreakpoint) this.spin(block);
      // After an instruction that translated code had to leave out, more of that code usually follows.
      if (tiers && block.runs > 1 && !hart.attention && words[BUDGET_WORD] > reserve) exit = tiers.resume(0);
      else floor = reserve;
    }
  }

  /** In a page that PMP divides, each instruction is fetched by itself, both halves of it. */
  private interpretFirst(block: RiscvBlock): void {
    const { words, mmu } = this.hart;
    if (block.instructions[0].length > 2) mmu.fetchTag((words[PC] + 2) | 0, words[PC_HIGH] + carryOf(words[PC], 2));
    this.fetching = false;
    this.interpret(block, 1);
  }

  /** Returns whether it ran any round. */
  private fill(block: RiscvBlock, loop: FillLoop, overdraft: number): boolean {
    const { words } = this.hart;
    const { breakpoints } = this.cache;
    const isSeen =
      this.beforeInstruction || (breakpoints.size > 0 && loop.round.some(({ address }) => breakpoints.has(address)));
    const steps = this.filler.run(loop, block.frame, isSeen ? 0 : words[BUDGET_WORD] + overdraft);
    if (steps === 0) return false;
    this.coverage.note(block);
    for (let index = block.instructions.length; index < loop.round.length; index++)
      this.coverage.noteAddress(loop.round[index].address);
    block.runs++;
    words[BUDGET_WORD] -= steps;
    this.savedWork += steps - BULK_COST;
    return true;
  }

  /** Counts the rounds of a block that does nothing but jump to itself. */
  private spin({ instructions }: RiscvBlock): void {
    const { words, attention } = this.hart;
    if (attention || this.beforeInstruction) return;
    const steps = words[BUDGET_WORD] - (words[BUDGET_WORD] % instructions.length);
    words[BUDGET_WORD] -= steps;
    this.savedWork += steps;
  }

  private interpret(block: RiscvBlock, limit = block.instructions.length): void {
    const { hart } = this;
    const { words } = hart;
    const { instructions, semantics } = block;
    const count = Math.min(limit, words[BUDGET_WORD]);
    this.coverage.note(block);
    block.runs++;
    this.interpretedSteps += count;
    hart.leaveBlock = false;
    let next = words[PC];
    for (let index = 0; index < count; index++) {
      const instruction = instructions[index];
      words[INSTRUCTION_START] = next;
      this.beforeInstruction?.(instruction);
      next = (next + instruction.length) | 0;
      words[PC] = next;
      if (next >= 0 && next < instruction.length) words[PC_HIGH]++;
      semantics[index](hart, instruction);
      words[0] = words[1] = 0;
      words[BUDGET_WORD]--;
      if (hart.leaveBlock) return;
    }
    if (words[PC] !== next) block.taken++;
  }
}
