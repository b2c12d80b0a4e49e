/** The vocabulary of a backward slice, and what a slice has to be told about an instruction set. */

import type { DecodedInstruction, Inspector, Mode } from "../emulator/core/inspector.js";
import type { MemoryAccess } from "../emulator/core/memory/watches.js";
import type { Trap } from "../emulator/core/trap.js";
import { PAGE_SIZE, type PhysicalAddress, type Step, type VirtualAddress } from "../emulator/core/types.js";
import { distance } from "./distance.js";
import type { Flow } from "./instructions.js";

/** An instruction may store this far below the stack pointer before it moves that. */
export const PUSH_REACH = 32;
/** How far above that a frame pointer, or a variable of a live frame, is taken to be. */
const STACK_REACH = 4096;

export interface Access extends MemoryAccess {
  /** What was read or written, as far as a register holds. */
  value: bigint;
}

/** What one step did. */
export interface Executed {
  step: Step;
  cpu: number;
  pc: VirtualAddress;
  mode: Mode;
  /** Both undefined for an interrupt, and for a fetch that faults. */
  instruction: DecodedInstruction | undefined;
  flow: Flow | undefined;
  /** The general registers, by DWARF number, and the bytes in each. */
  before: readonly bigint[];
  after: readonly bigint[];
  registerSize: number;
  /** Before the step. */
  stackPointer: VirtualAddress;
  accesses: Access[];
  /** The address of an access to a program's saved registers, where those lie on no stack. */
  savedAt?: VirtualAddress;
  /** For a conditional jump or move, whether its condition held. */
  taken: boolean;
  /** The first trap that the step raised or delivered. */
  trap: Trap | undefined;
  /** For a return from a trap, that trap's `frame`. */
  endedFrame: number | undefined;
}

/** An unsigned number of `length` bytes. */
export interface Value {
  value: bigint;
  length: number;
}

interface Reading extends Value {
  /** The step that reads the value. */
  step: Step;
  cpu: number;
}

export type RegisterUse = Reading & { kind: "register"; register: number };
export type MemoryUse = Reading & { kind: "memory"; physical: PhysicalAddress; virtual: VirtualAddress };
/** A value, at the moment when it is read. */
export type Use = RegisterUse | MemoryUse;

export interface Definition {
  at: Executed;
  /** `outside` is a device, a system register, or the CPU delivering a trap. */
  how: "copy" | "computed" | "constant" | "outside";
  /** For a copy, exactly one. */
  sources: Use[];
  /** The flags, if they chose between two values. */
  choice?: Use;
}

export interface Dataflow {
  /** Registers that hold the outcome of a comparison, by number. They are not general, and a trap's handler keeps them. */
  flags: ReadonlyMap<number, string>;
  /** Control registers through which trap code passes values, by number. `Executed` has no values for them. */
  carriers: ReadonlyMap<number, string>;
  /** The register in which a call leaves its return address, unless it stores that. */
  linkRegister: number | undefined;

  /** How a step sets a register, or undefined if it leaves that alone. */
  registerDefinition(at: Executed, register: number): Definition | undefined;
  /** How a step sets the memory that `use` reads, or undefined if it stores elsewhere. */
  memoryDefinition(at: Executed, use: MemoryUse): Definition | undefined;
  /** What a branch goes by: flags, or the registers that it compares. */
  conditionOf(branch: Executed): RegisterUse[];
  /** The registers that form a step's addresses, without the stack and frame pointers. */
  addressUses(at: Executed): RegisterUse[];
  /** Where a return, or an indirect jump or call, gets the address that it goes to. */
  destinationOf(at: Executed): Use | undefined;
  /** For a division that has trapped. */
  divisorOf(at: Executed): Use | undefined;
  /** Whether a step takes registers back from the stack, as a function's epilogue does. */
  isRestore(at: Executed): boolean;
  /** Whether it shifts its first source to the right, as taking a table's index out of an address does. */
  isShiftRight(at: Executed): boolean;

  /** For a CPU that is before an instruction: whether that is conditional, and its condition holds. */
  isTaken(view: Inspector, instruction: DecodedInstruction): boolean;
  /** For a CPU that is before an atomic instruction: the address that it will use. */
  atomicAddress(view: Inspector, instruction: DecodedInstruction): VirtualAddress;
  /**
   * For a CPU that is before a call: the first `count` arguments, taken as pointers, with 0 for one that cannot be read.
   * After them comes whatever else an optimiser may pass the first one in.
   */
  argumentsOfCall(view: Inspector, count: number): VirtualAddress[];
}

export function registerUse({ step, cpu, before, registerSize }: Executed, register: number): RegisterUse {
  return { kind: "register", register, step, cpu, value: before[register] ?? 0n, length: registerSize };
}

export function memoryUse({ step, cpu, registerSize }: Executed, access: Access): MemoryUse {
  const { physical, virtual, length, value } = access;
  return { kind: "memory", physical, virtual, length: Math.min(length, registerSize), value, step, cpu };
}

/** A trap frame counts as stack wherever it lies: values only pass through it. */
export function isOnStack({ stackPointer, registerSize, savedAt }: Executed, address: VirtualAddress): boolean {
  // A trampoline and the rest of the kernel reach it by different addresses.
  if (savedAt !== undefined && (address - savedAt) % PAGE_SIZE === 0) return true;
  const height = distance(stackPointer, address, registerSize) + PUSH_REACH;
  return height >= 0 && height < STACK_REACH;
}

export function overlaps(access: Access, { physical, length }: MemoryUse): boolean {
  return access.physical < physical + length && physical < access.physical + access.length;
}
