import type { DecodedInstruction, Inspector } from "../emulator/core/inspector.js";
import type { VirtualAddress } from "../emulator/core/types.js";

/** Where execution goes after an instruction. A `branch` is a conditional jump, and a `trap` one that is asked for. */
export type Flow = "next" | "branch" | "jump" | "call" | "return" | "trap" | "trap-return" | "invalid";

export interface InstructionSet {
  maxLength: number;
  /** An instruction of an image's code, where the one before may say where it jumps to. Undefined if the bytes end inside it. */
  decode(bytes: Uint8Array, offset: number, bits?: number): DecodedInstruction | undefined;
  /** The `bits` for the code at an address, which need not be where the CPU is. */
  bitsAt(view: Inspector, address: VirtualAddress): number;
  flowOf(instruction: DecodedInstruction): Flow;
  /** Where a direct call, jump or branch goes. */
  targetOf(instruction: DecodedInstruction, pc: VirtualAddress): VirtualAddress | undefined;
  /** Whether it reads and writes memory in one indivisible exchange, as taking a lock does. */
  isAtomic(instruction: DecodedInstruction): boolean;
  /** Whether it is any update of memory that no other CPU can split, be it an exchange or an addition. */
  isIndivisible(instruction: DecodedInstruction): boolean;
  /** The constant that it puts in a register, if that is all it does. */
  constantOf(instruction: DecodedInstruction): bigint | undefined;
  /** For a CPU that is before a branch, how far apart the two values are that the branch goes by. */
  comparisonAt(view: Inspector): number;
  /** The instruction at the start of `bytes`, as gdb and objdump print it. `bits` is `Inspector.codeBits`. */
  disassemble(bytes: Uint8Array, address: VirtualAddress, bits?: number): { length: number; text: string };
}
