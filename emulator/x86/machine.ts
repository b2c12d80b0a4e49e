import { INSTRUCTION_START, INTERRUPT_WAITING_WORD } from "../core/layout.js";
import { Machine } from "../core/machine.js";
import type { MachineOptions } from "../core/machine-types.js";
import { Tiers } from "../core/tiers/tiers.js";
import { PAGE_SHIFT, RAM_SIZE, type u32, type VirtualAddress } from "../core/types.js";
import { CodeCache } from "./code-cache.js";
import { Cpu, type CpuHost } from "./cpu/cpu.js";
import { FastTlb } from "./cpu/fast-tlb.js";
import { DEBUG, Fault, NMI } from "./cpu/fault.js";
import type { Instruction } from "./cpu/instruction.js";
import { Mmu } from "./cpu/mmu.js";
import { Paging } from "./cpu/paging.js";
import {
  DR6,
  EIP,
  IF,
  INTERRUPT_SHADOW,
  PENDING,
  PENDING_DEBUG_TRAP,
  PENDING_NMI,
  PENDING_NMI_BLOCKED,
  RUN_ACTIVE,
  RUN_AWAITING_STARTUP,
  RUN_HALTED,
  RUN_STATE,
  SYSTEM_FLAGS,
  TF,
} from "./cpu/registers.js";
import { startBootCpu, startInRealMode } from "./cpu/reset.js";
import { Tlb } from "./cpu/tlb.js";
import { createTlbSweeps } from "./cpu/tlb-sweeps.js";
import { deliverException, deliverInterrupt } from "./cpu/traps.js";
import { X86Bank } from "./cpu-bank.js";
import { Board } from "./devices/board.js";
import { CGA_TEXT_SIZE, screenLines } from "./devices/cga.js";
import type { PcHost } from "./devices/pc-host.js";
import { Executor } from "./executor.js";
import type { BootState } from "./firmware/boot-state.js";
import { X86Inspector } from "./inspector.js";
import { LAYOUT_END } from "./layout.js";
import { createTranslator } from "./translator/translator.js";

export const X86_MODEL = 1;
const DR6_SINGLE_STEP = 1 << 14;

/** A PC. */
export class X86Machine extends Machine {
  declare protected readonly fastTlb: FastTlb;
  protected readonly processor: Cpu;
  protected readonly bank: X86Bank;
  protected readonly board: Board;
  protected readonly cache: CodeCache;
  protected readonly tiers: Tiers<Instruction> | undefined;
  protected readonly executor: Executor;
  private readonly inspectors: X86Inspector[];

  constructor(options: MachineOptions & { boot: BootState }) {
    super(options, {
      latestModel: X86_MODEL,
      layoutEnd: LAYOUT_END,
      pcWord: EIP,
      ram: { start: 0, size: RAM_SIZE, pointerWords: 1 },
      idle: { maxPeriod: 6000, maxWordsWritten: 96, maxGrowingRounds: 16 },
      FastTlb,
    });
    const { shared, words, fastTlb, coverage } = this;
    const sweeps = createTlbSweeps(shared.wasm);
    const tlbs = Array.from({ length: options.cpus }, (_, cpu) => new Tlb(words, sweeps, cpu));
    const paging = new Paging(words, this.memory, fastTlb, this.writeLog, tlbs[0]);
    const mmu = new Mmu(shared, this.memory, paging, fastTlb, this.watches, this.writeLog, {
      readMmio: (address, width) => this.board.readMmio(this.cpu, address, width) | 0,
      writeMmio: (address, width, value) => this.board.writeMmio(this.cpu, address, width, value >>> 0),
    });
    const cpu = new Cpu(words, mmu, this.cpuHost());
    paging.onReplace = () => {
      cpu.leaveBlock = true;
    };
    this.processor = cpu;
    this.bank = new X86Bank(cpu, tlbs);
    this.board = new Board(this.pcHost(), { cpus: options.cpus, disks: this.disks });
    this.inspectors = tlbs.map((tlb, index) => new X86Inspector(index, () => this.bank.words(index), this.memory, tlb));
    this.cache = new CodeCache(cpu, this.memory, shared);
    if (options.translate ?? true) {
      const peekFrame = (address: VirtualAddress): number | undefined => {
        const physical = this.inspect().translate(address);
        return physical === undefined ? undefined : physical >>> PAGE_SHIFT;
      };
      const translator = createTranslator(shared.wasm, mmu, this.writeLog);
      this.tiers = new Tiers({ shared, cache: this.cache, coverage, peekFrame }, translator, options);
    }
    this.executor = new Executor(cpu, this.cache, coverage, this.tiers);

    for (const { address, bytes } of options.boot.memory) this.memory.load(address, bytes);
    startBootCpu(words, options.boot.entry);
    cpu.refreshMode();
    this.settle();
  }

  get instructionAddress(): u32 {
    return this.words[INSTRUCTION_START] >>> 0;
  }

  get screenText(): string {
    const { screenAddress } = this.board;
    if (this.memory.isLazyUniform(screenAddress >> PAGE_SHIFT)) return "";
    return screenLines(this.inspect().readPhysical(screenAddress, CGA_TEXT_SIZE) as Uint8Array)
      .join("\n")
      .trimEnd();
  }

  inspect(cpu = this.cpu): X86Inspector {
    return this.inspectors[cpu];
  }

  protected canRun(cpu: number): boolean {
    const words = this.bank.words(cpu);
    if (words[RUN_STATE] !== RUN_HALTED) return words[RUN_STATE] === RUN_ACTIVE;
    return hasTrapDue(words) || ((words[SYSTEM_FLAGS] & IF) !== 0 && this.board.hasInterrupt(cpu));
  }

  protected mayBeWoken(): boolean {
    for (let cpu = 0; cpu < this.cpuCount; cpu++) if (this.bank.words(cpu)[SYSTEM_FLAGS] & IF) return true;
    return false;
  }

  protected carriesOn(): boolean {
    const { words } = this;
    const trapsNext = words[SYSTEM_FLAGS] & (TF | (words[INTERRUPT_WAITING_WORD] ? IF : 0));
    return words[RUN_STATE] === RUN_ACTIVE && !trapsNext;
  }

  protected takeSpecialStep(): boolean {
    const { words } = this;
    const waiting = this.board.hasInterrupt(this.cpu);
    const shadowed = words[INTERRUPT_SHADOW] !== 0;
    words[INTERRUPT_WAITING_WORD] = waiting ? 1 : 0;
    if (!shadowed && (hasTrapDue(words) || (waiting && words[SYSTEM_FLAGS] & IF))) {
      words[INSTRUCTION_START] = words[EIP];
      this.deliver(() => this.enterDueTrap());
    } else if (words[SYSTEM_FLAGS] & TF) {
      const { step, trapCount } = this;
      this.runSlice(1, false);
      if (this.step > step && this.trapCount === trapCount) words[PENDING] |= PENDING_DEBUG_TRAP;
    } else if (shadowed && (waiting || hasTrapDue(words))) {
      this.runSlice(1, false);
    } else {
      return false;
    }
    return true;
  }

  private enterDueTrap(): void {
    const { words, processor } = this;
    words[RUN_STATE] = RUN_ACTIVE;
    if (words[PENDING] & PENDING_DEBUG_TRAP) {
      words[PENDING] &= ~PENDING_DEBUG_TRAP;
      words[DR6] |= DR6_SINGLE_STEP;
      deliverException(processor, new Fault(DEBUG, undefined, "the trap flag is set"));
    } else if (hasTrapDue(words)) {
      words[PENDING] ^= PENDING_NMI | PENDING_NMI_BLOCKED;
      deliverInterrupt(processor, NMI);
    } else {
      deliverInterrupt(processor, this.board.acknowledge(this.cpu));
    }
  }

  private ports(): Board {
    this.noteDeviceAccess();
    return this.board;
  }

  private cpuHost(): CpuHost {
    return {
      ...this.cpuEvents(),
      readPort: (port, width) => this.ports().readPort(port, width) | 0,
      writePort: (port, width, value) => this.ports().writePort(port, width, value >>> 0),
      readPortBlock: (port, width, into) => this.ports().readPortBlock(port, width, into),
      writePortBlock: (port, width, from) => this.ports().writePortBlock(port, width, from),
      tripleFaulted: () => this.end({ kind: "triple-fault" }),
    };
  }

  private pcHost(): PcHost {
    return {
      ...this.boardHost(),
      initCpu: (cpu) => {
        this.bank.reset(cpu);
        this.processor.requestAttention();
      },
      startCpu: (cpu, page) => {
        const words = this.bank.words(cpu);
        if (words[RUN_STATE] === RUN_AWAITING_STARTUP) startInRealMode(words, page << 8, 0);
      },
      raiseNmi: (cpu) => {
        this.bank.words(cpu)[PENDING] |= PENDING_NMI;
        this.processor.requestAttention();
      },
    };
  }
}

/** Whether a debug trap or an NMI waits, which IF does not hold back. */
function hasTrapDue(words: Int32Array): boolean {
  const pending = words[PENDING];
  return (pending & PENDING_DEBUG_TRAP) !== 0 || (pending & (PENDING_NMI | PENDING_NMI_BLOCKED)) === PENDING_NMI;
}
