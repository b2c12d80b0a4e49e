import type { Coverage } from "../core/coverage.js";
import { BUDGET_WORD, INSTRUCTION_START } from "../core/layout.js";
import type { Engine } from "../core/machine-parts.js";
import { MAX_UNCHECKED_STEPS } from "../core/tiers/block.js";
import { EXIT_CONTINUE, EXIT_INTERPRET } from "../core/tiers/exits.js";
import type { Tiers } from "../core/tiers/tiers.js";
import type { i32 } from "../core/types.js";
import type { CodeCache, X86Block } from "./code-cache.js";
import type { Cpu } from "./cpu/cpu.js";
import { Fault } from "./cpu/fault.js";
import type { Instruction } from "./cpu/instruction.js";
import { CS, EIP, ESP, INTERRUPT_SHADOW, SEGMENT_BASE } from "./cpu/registers.js";
import { deliverException } from "./cpu/traps.js";

/** Runs the current CPU until its budget is spent or the machine's attention is needed. */
export class Executor implements Engine {
  atBreakpoint: () => boolean = () => false;
  beforeInstruction: ((instruction: Instruction | undefined) => void) | undefined;
  interpretedSteps = 0;
  private stackPointer: i32 = 0;
  private fetching = false;

  constructor(
    private readonly cpu: Cpu,
    private readonly cache: CodeCache,
    private readonly coverage: Coverage,
    private readonly tiers: Tiers<Instruction> | undefined,
  ) {}

  run(mayTranslate: boolean, reserve: number): void {
    const { cpu } = this;
    const { words } = cpu;
    try {
      this.runBlocks(mayTranslate && !this.beforeInstruction ? this.tiers : undefined, reserve);
    } catch (error) {
      words[EIP] = words[INSTRUCTION_START];
      words[ESP] = this.stackPointer;
      if (!(error instanceof Fault)) throw error;
      if (this.fetching) {
        this.coverage.noteAddress(words[SEGMENT_BASE + CS] + words[EIP]);
        this.beforeInstruction?.(undefined);
      }
      deliverException(cpu, error);
      words[BUDGET_WORD]--;
    }
  }

  private runBlocks(tiers: Tiers<Instruction> | undefined, reserve: number): void {
    const { cpu, cache } = this;
    const { words } = cpu;
    let exit = EXIT_CONTINUE;
    while (words[BUDGET_WORD] > reserve && !cpu.attention) {
      const eip = words[EIP];
      const address = (words[SEGMENT_BASE + CS] + eip) | 0;
      const isBreakpoint = cache.breakpoints.size > 0 && cache.breakpoints.has(address);
      words[INSTRUCTION_START] = eip;
      if (isBreakpoint && this.atBreakpoint()) return;
      words[INTERRUPT_SHADOW] = 0;
      this.stackPointer = words[ESP];
      this.fetching = true;
      if (!cpu.flat) cpu.checkCodeLimit(eip, 1);
      const block = cache.fetch(address);
      this.fetching = false;
      const mayEnter = exit === EXIT_CONTINUE && cpu.flat && !isBreakpoint;
      // The last steps before a deadline fall anywhere, and must not make the blocks there look hot.
      if (mayEnter && tiers?.isReady(block, words[BUDGET_WORD] >= MAX_UNCHECKED_STEPS)) {
        exit = tiers.enter(block);
      } else {
        if (exit > EXIT_INTERPRET) tiers?.noteExit(block, exit);
        exit = EXIT_CONTINUE;
        this.interpret(block);
        // After an instruction that translated code had to leave out, more of that code usually follows.
        const mayResume = block.runs > 1 && cpu.flat && !cpu.attention && words[INTERRUPT_SHADOW] === 0;
        if (mayResume && tiers !== undefined && words[BUDGET_WORD] > reserve) exit = tiers.resume(cpu.mode);
      }
    }
  }

  private interpret(block: X86Block): void {
    const { cpu } = this;
    const { words } = cpu;
    const { instructions } = block;
    const count = Math.min(instructions.length, words[BUDGET_WORD]);
    const careful = !cpu.flat || this.beforeInstruction !== undefined;
    this.coverage.note(block);
    block.runs++;
    this.interpretedSteps += count;
    cpu.leaveBlock = false;
    let eip = words[EIP];
    for (let index = 0; index < count; index++) {
      const instruction = instructions[index];
      words[INSTRUCTION_START] = eip;
      this.stackPointer = words[ESP];
      if (careful) {
        this.beforeInstruction?.(instruction);
        if (!cpu.flat) cpu.checkCodeLimit(eip, instruction.length);
      }
      eip = (eip + instruction.length) | 0;
      words[EIP] = eip;
      instruction.execute(cpu, instruction);
      words[BUDGET_WORD]--;
      if (cpu.leaveBlock) return;
    }
    if (words[EIP] !== eip) block.taken++;
  }
}
