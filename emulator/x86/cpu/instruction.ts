import type { i32, u8, Width } from "../../core/types.js";
import type { Cpu } from "./cpu.js";
import { ABSENT, MEMORY } from "./operand.js";
import type { OperationName } from "./operation-names.js";

export * from "./operand.js";

export const REPEAT_WHILE_EQUAL = 0xf3;
export const REPEAT_WHILE_NOT_EQUAL = 0xf2;

/** What an instruction does. It throws a Fault before changing anything but ESP, EIP and dead stack, so it can restart. */
export type Execute = (cpu: Cpu, instruction: Instruction) => void;

/** Whether no other CPU can come between an instruction's load and its store. An exchange needs no prefix for that. */
export function locksMemory({ locked, name, a }: Instruction): boolean {
  return locked || (name === "xchg" && a.kind === MEMORY);
}

/** A decoded instruction. It does not depend on its own address. */
export class Instruction {
  length = 0;
  /** The last opcode byte, plus 0x0f00 in the two-byte map. */
  opcode = 0;
  modrm: u8 = 0;
  /** The operand size that the code segment and prefixes select, whatever the widths of the operands. */
  size: Width = 4;
  addressMask: i32 = -1;
  /** A REPEAT_ prefix, or 0. */
  repeat = 0;
  /** Whether it has a LOCK prefix. */
  locked = false;
  /** The destination comes first, as in the Intel manuals. */
  a = ABSENT;
  b = ABSENT;
  c = ABSENT;
  /** Whether it may branch, or change how the next instruction is fetched or decoded. */
  endsBlock = true;
  /** The translator's notes: whether it has an emitter, and its threaded handler for each mode. Undefined until asked. */
  translatable: boolean | undefined = undefined;
  kernelHandler: number | undefined = undefined;
  userHandler: number | undefined = undefined;

  constructor(
    public name: OperationName,
    public execute: Execute,
  ) {}
}
