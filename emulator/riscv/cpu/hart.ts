import { INSTRUCTION_START, INTERRUPT_WAITING_WORD, type SharedMemory } from "../../core/layout.js";
import type { CpuEvents, Processor } from "../../core/machine-parts.js";
import type { i32, Step } from "../../core/types.js";
import { START_HIGH_WORD } from "../layout.js";
import { Fault, ILLEGAL_INSTRUCTION } from "./causes.js";
import type { Instruction } from "./instruction.js";
import type { Mmu } from "./mmu.js";
import { carryOf, PC } from "./registers.js";

/** What a hart's control registers show of the rest of the machine. */
export interface Surroundings {
  id(): number;
  step(): Step;
  /** The bits of `mip` that the board raises. */
  interrupts(): number;
  time(): bigint;
  supervisorCompare(): bigint;
}

export interface HartHost extends CpuEvents, Surroundings {
  setSupervisorCompare(value: bigint): void;
}

/** The running hart. While an instruction runs, the program counter is already that of the next. */
export class Hart implements Processor {
  attention = false;
  /** Set when the rest of the block must not run: it may have changed, or the machine has to look. */
  leaveBlock = false;
  readonly words: Int32Array;
  readonly view: DataView;
  /** The general registers. */
  readonly signed: BigInt64Array;
  readonly unsigned: BigUint64Array;

  constructor(
    shared: SharedMemory,
    readonly mmu: Mmu,
    readonly host: HartHost,
  ) {
    this.words = shared.words;
    this.view = shared.view;
    this.signed = new BigInt64Array(shared.wasm.buffer, 0, PC / 2);
    this.unsigned = new BigUint64Array(shared.wasm.buffer, 0, PC / 2);
  }

  requestAttention(): void {
    this.attention = this.leaveBlock = true;
  }

  /** Call after an instruction that may have enabled interrupts. */
  noteEnabled(): void {
    if (this.words[INTERRUPT_WAITING_WORD]) this.requestAttention();
  }

  /** Sets the two words at `to` to the address of the running instruction plus an offset. */
  setRelative(to: number, offset: i32): void {
    const { words } = this;
    const start = words[INSTRUCTION_START];
    words[to] = start + offset;
    words[to + 1] = words[START_HIGH_WORD] + (offset >> 31) + carryOf(start, offset);
  }
}

export type Semantics = (hart: Hart, instruction: Instruction) => void;

export function illegal({ encoding }: Instruction, reason: string): Fault {
  return new Fault(ILLEGAL_INSTRUCTION, encoding | 0, 0, reason);
}
