import type { i32, u32 } from "../../core/types.js";

export const LOADS = ["lb", "lh", "lw", "ld", "lbu", "lhu", "lwu"] as const;
export const STORES = ["sb", "sh", "sw", "sd"] as const;
export const BRANCHES = ["beq", "bne", "blt", "bge", "bltu", "bgeu"] as const;
/** Each has a form for words and one for doublewords, told apart by `width`. */
export const ATOMIC_UPDATES = [
  "amoswap",
  "amoadd",
  "amoxor",
  "amoand",
  "amoor",
  "amomin",
  "amomax",
  "amominu",
  "amomaxu",
] as const;
export const CSR_OPERATIONS = ["csrrw", "csrrs", "csrrc", "csrrwi", "csrrsi", "csrrci"] as const;

export type Load = (typeof LOADS)[number];
export type Store = (typeof STORES)[number];
export type Branch = (typeof BRANCHES)[number];
export type AtomicUpdate = (typeof ATOMIC_UPDATES)[number];
export type CsrOperation = (typeof CSR_OPERATIONS)[number];
export type WithRegister =
  | ("add" | "sub" | "sll" | "slt" | "sltu" | "xor" | "srl" | "sra" | "or" | "and")
  | ("addw" | "subw" | "sllw" | "srlw" | "sraw")
  | ("mul" | "mulh" | "mulhsu" | "mulhu" | "div" | "divu" | "rem" | "remu")
  | ("mulw" | "divw" | "divuw" | "remw" | "remuw");
export type WithImmediate =
  | ("addi" | "slli" | "slti" | "sltiu" | "xori" | "srli" | "srai" | "ori" | "andi")
  | ("addiw" | "slliw" | "srliw" | "sraiw");
export type SystemOperation = "ecall" | "ebreak" | "sret" | "mret" | "wfi" | "sfence.vma" | "fence" | "fence.i";

/** `float` stands for every instruction of the F and D extensions, and `illegal` for whatever else the machine lacks. */
export type Operation =
  | (Load | Store | Branch | AtomicUpdate | CsrOperation | WithRegister | WithImmediate | SystemOperation)
  | ("lui" | "auipc" | "jal" | "jalr" | "lr" | "sc" | "float" | "illegal");

export type AccessWidth = 1 | 2 | 4 | 8;

export const MAX_INSTRUCTION_LENGTH = 4;

/** It does not depend on its address. A compressed instruction is the one that it expands to, with a length of 2. */
export class Instruction {
  readonly length: 2 | 4;

  /** A register that the operation does not have is 0. */
  constructor(
    readonly encoding: u32,
    readonly name: Operation,
    readonly rd = 0,
    /** For `csrrwi`, `csrrsi` and `csrrci`, the operand itself. */
    readonly rs1 = 0,
    readonly rs2 = 0,
    /** Sign-extended; already shifted for `lui` and `auipc`; the register's number for a CSR operation. */
    readonly immediate: i32 = 0,
    /** Of its access to memory, or 0. */
    readonly width: AccessWidth | 0 = 0,
  ) {
    this.length = (encoding & 3) === 3 ? 4 : 2;
  }
}

export function isOneOf<Name extends Operation>(names: readonly Name[], name: Operation): name is Name {
  return (names as readonly Operation[]).includes(name);
}
