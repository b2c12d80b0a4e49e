import type { Inspector } from "../core/inspector.js";
import { INSTRUCTION_START, INTERRUPT_WAITING_WORD } from "../core/layout.js";
import { Machine } from "../core/machine.js";
import type { MachineOptions } from "../core/machine-types.js";
import { Tiers } from "../core/tiers/tiers.js";
import { type i32, PAGE_SHIFT, type PhysicalAddress, type VirtualAddress } from "../core/types.js";
import { CodeCache } from "./code-cache.js";
import { FastTlb } from "./cpu/fast-tlb.js";
import { Hart, type HartHost, type Surroundings } from "./cpu/hart.js";
import type { Instruction } from "./cpu/instruction.js";
import { Mmu } from "./cpu/mmu.js";
import { RAM_START } from "./cpu/page-table.js";
import { Paging } from "./cpu/paging.js";
import { Ram } from "./cpu/ram.js";
import { addressOf, MIE, PC, PC_HIGH, WAITING } from "./cpu/registers.js";
import { Tlb } from "./cpu/tlb.js";
import { interruptDue, pendingInterrupts, takeInterrupt } from "./cpu/traps.js";
import { Board, isTimer } from "./devices/board.js";
import { Executor } from "./executor.js";
import { HartBank } from "./hart-bank.js";
import { RiscvInspector } from "./inspector.js";
import { FETCH, LAYOUT_END, RAM_SIZE_WORD, START_HIGH_WORD } from "./layout.js";
import { createTranslator } from "./translator/translator.js";

export const RISCV_MODEL = 1;
export const DEFAULT_MEMORY = 128 * 1024 * 1024;
/** An idle scheduler takes and releases the lock of each process in turn. */
const IDLE_LIMITS = { maxPeriod: 40_000, maxWordsWritten: 400, maxGrowingRounds: 160 };

export interface RiscvBoot {
  entry: PhysicalAddress;
  /** Each has to lie within RAM. */
  memory: readonly { address: PhysicalAddress; bytes: Uint8Array }[];
}

/** QEMU's `virt` board, with no firmware. */
export class RiscvMachine extends Machine {
  readonly screenText = "";
  declare protected readonly fastTlb: FastTlb;
  protected readonly processor: Hart;
  protected readonly bank: HartBank;
  protected readonly board: Board;
  protected readonly cache: CodeCache;
  protected readonly tiers: Tiers<Instruction> | undefined;
  protected readonly executor: Executor;
  private readonly inspectors: RiscvInspector[];

  constructor(options: MachineOptions & { boot: RiscvBoot }) {
    const ram = { start: RAM_START, size: options.memory ?? DEFAULT_MEMORY, pointerWords: 2 } as const;
    super(options, { latestModel: RISCV_MODEL, layoutEnd: LAYOUT_END, pcWord: PC, ram, idle: IDLE_LIMITS, FastTlb });
    const { shared, words, memory, fastTlb, coverage } = this;
    words[RAM_SIZE_WORD] = ram.size;
    const tlbs = Array.from({ length: options.cpus }, (_, hart) => new Tlb(words, hart));
    const paging = new Paging(words, memory, fastTlb, tlbs[0]);
    const mmu = new Mmu(shared, memory, new Ram(shared, memory, this.writeLog), paging, fastTlb, this.watches, {
      read: (address, width) => this.devices(address).read(address, width),
      write: (address, width, value) => this.devices(address).write(address, width, value),
    });
    this.processor = new Hart(shared, mmu, this.hartHost());
    this.bank = new HartBank(words, tlbs, paging, options.boot.entry);
    this.board = new Board(
      {
        ...this.boardHost(),
        readRam: (address, into) => mmu.transfer(address, into, false),
        writeRam: (address, from) => mmu.transfer(address, from, true),
      },
      { harts: options.cpus, disk: this.disks[1], legacyVirtio: options.legacyVirtio ?? false },
    );
    const findUserRoot = (view: Inspector): PhysicalAddress | undefined => this.findUserRoot?.(view);
    this.inspectors = tlbs.map(
      (tlb, hart) =>
        new RiscvInspector(
          hart,
          () => this.bank.words(hart),
          memory,
          tlb,
          this.surroundings(() => hart),
          findUserRoot,
        ),
    );
    this.cache = new CodeCache(this.processor, memory, shared);
    if (options.translate ?? true) {
      const peekFrame = (low: i32): number | undefined => {
        const physical = paging.probe(low, words[PC_HIGH], 2, FETCH);
        return paging.isRam(physical) ? (physical - RAM_START) >> PAGE_SHIFT : undefined;
      };
      this.tiers = new Tiers(
        { shared, cache: this.cache, coverage, peekFrame },
        createTranslator(shared, mmu),
        options,
      );
    }
    this.executor = new Executor(this.processor, this.cache, coverage, this.tiers);

    for (const { address, bytes } of options.boot.memory) memory.load(address - RAM_START, bytes);
    this.settle();
  }

  get instructionAddress(): VirtualAddress {
    return addressOf(this.words[INSTRUCTION_START], this.words[START_HIGH_WORD]);
  }

  override get work(): number {
    return super.work - this.executor.savedWork;
  }

  inspect(cpu = this.cpu): RiscvInspector {
    return this.inspectors[cpu];
  }

  protected canRun(hart: number): boolean {
    return this.bank.words(hart)[WAITING] === 0 || this.enabledInterrupts(hart) !== 0;
  }

  protected mayBeWoken(): boolean {
    for (let hart = 0; hart < this.cpuCount; hart++) if (this.bank.words(hart)[MIE] !== 0) return true;
    return false;
  }

  protected carriesOn(): boolean {
    const { words } = this;
    return (
      words[WAITING] === 0 &&
      interruptDue(words, words[INTERRUPT_WAITING_WORD]) === undefined &&
      !this.processor.attention
    );
  }

  protected takeSpecialStep(): boolean {
    const { words } = this;
    words[INTERRUPT_WAITING_WORD] = this.enabledInterrupts(this.cpu);
    const code = interruptDue(words, words[INTERRUPT_WAITING_WORD]);
    if (code === undefined) return false;
    words[INSTRUCTION_START] = words[PC];
    words[START_HIGH_WORD] = words[PC_HIGH];
    this.deliver(() => takeInterrupt(this.processor, code));
    return true;
  }

  /** Those that are pending and enabled in `mie`. */
  private enabledInterrupts(hart: number): number {
    const words = this.bank.words(hart);
    return pendingInterrupts(words, this.board.interrupts(hart)) & words[MIE];
  }

  private devices(address: PhysicalAddress): Board {
    this.noteDeviceAccess(isTimer(address));
    return this.board;
  }

  private surroundings(id: () => number): Surroundings {
    return {
      id,
      step: () => this.step,
      interrupts: () => this.board.interrupts(id()),
      time: () => this.board.time,
      supervisorCompare: () => this.board.supervisorCompare(id()),
    };
  }

  private hartHost(): HartHost {
    const events = this.cpuEvents();
    const around = this.surroundings(events.cpu);
    /** A loop that reads a clock is never skipped. */
    const noticed =
      <Value>(read: () => Value) =>
      (): Value => {
        events.now();
        return read();
      };
    return {
      ...events,
      ...around,
      step: noticed(around.step),
      time: noticed(around.time),
      setSupervisorCompare: (value) => noticed(() => this.board.setSupervisorCompare(this.cpu, value))(),
    };
  }
}
