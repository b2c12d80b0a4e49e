// RV64IMAC, Zicsr and Zifencei (The RISC-V Instruction Set Manual, volume I, "RV32/64G Instruction Set Listings").

import type { u32 } from "../../core/types.js";
import { decodeCompressed } from "./compressed.js";
import { type AccessWidth, Instruction, LOADS, type Operation, STORES } from "./instruction.js";

const Opcode = {
  load: 0x03,
  loadFloat: 0x07,
  fence: 0x0f,
  immediate: 0x13,
  auipc: 0x17,
  immediateWord: 0x1b,
  store: 0x23,
  storeFloat: 0x27,
  atomic: 0x2f,
  register: 0x33,
  lui: 0x37,
  registerWord: 0x3b,
  multiplyAdd: 0x43,
  multiplySubtract: 0x47,
  negatedMultiplySubtract: 0x4b,
  negatedMultiplyAdd: 0x4f,
  float: 0x53,
  branch: 0x63,
  jalr: 0x67,
  jal: 0x6f,
  system: 0x73,
};

type ByNumber = Partial<Record<number, Operation>>;

/** By funct3, or by funct7 and then funct3. */
const BRANCHES: ByNumber = { 0: "beq", 1: "bne", 4: "blt", 5: "bge", 6: "bltu", 7: "bgeu" };
const IMMEDIATES: ByNumber = { 0: "addi", 2: "slti", 3: "sltiu", 4: "xori", 6: "ori", 7: "andi" };
const CSRS: ByNumber = { 1: "csrrw", 2: "csrrs", 3: "csrrc", 5: "csrrwi", 6: "csrrsi", 7: "csrrci" };
const SHIFTS: Record<number, ByNumber> = { 0: { 1: "slli", 5: "srli" }, 32: { 5: "srai" } };
const WORD_SHIFTS: Record<number, ByNumber> = { 0: { 1: "slliw", 5: "srliw" }, 32: { 5: "sraiw" } };
const REGISTERS: Record<number, ByNumber> = {
  0: ["add", "sll", "slt", "sltu", "xor", "srl", "or", "and"],
  1: ["mul", "mulh", "mulhsu", "mulhu", "div", "divu", "rem", "remu"],
  32: { 0: "sub", 5: "sra" },
};
const WORD_REGISTERS: Record<number, ByNumber> = {
  0: { 0: "addw", 1: "sllw", 5: "srlw" },
  1: { 0: "mulw", 4: "divw", 5: "divuw", 6: "remw", 7: "remuw" },
  32: { 0: "subw", 5: "sraw" },
};
/** By funct5. */
const ATOMICS: ByNumber = {
  0: "amoadd",
  1: "amoswap",
  2: "lr",
  3: "sc",
  4: "amoxor",
  8: "amoor",
  12: "amoand",
  16: "amomin",
  20: "amomax",
  24: "amominu",
  28: "amomaxu",
};
/** By funct12, with no operands. */
const PRIVILEGED: ByNumber = { 0: "ecall", 1: "ebreak", 258: "sret", 770: "mret", 261: "wfi" };
const SFENCE_VMA = 9;

function branchOffset(bits: number): number {
  return ((bits >> 31) << 12) | ((bits << 4) & 0x800) | ((bits >> 20) & 0x7e0) | ((bits >> 7) & 0x1e);
}

function jumpOffset(bits: number): number {
  return ((bits >> 31) << 20) | (bits & 0xff000) | ((bits >> 9) & 0x800) | ((bits >> 20) & 0x7fe);
}

/** Takes the 16 bits of a compressed instruction, or the 32 of any other. */
export function decodeEncoding(bits: u32): Instruction {
  if ((bits & 3) !== 3) return decodeCompressed(bits);
  const rd = (bits >> 7) & 31;
  const funct3 = (bits >> 12) & 7;
  const rs1 = (bits >> 15) & 31;
  const rs2 = (bits >> 20) & 31;
  const funct7 = bits >>> 25;
  const immediate = bits >> 20;
  const width = (1 << (funct3 & 3)) as AccessWidth;
  const make = (name: Operation | undefined, to = 0, a = 0, b = 0, value = 0, size?: AccessWidth): Instruction =>
    name ? new Instruction(bits, name, to, a, b, value, size) : new Instruction(bits, "illegal");
  switch (bits & 0x7f) {
    case Opcode.load:
      return make(LOADS[funct3], rd, rs1, 0, immediate, width);
    case Opcode.store:
      return make(STORES[funct3], 0, rs1, rs2, (immediate & ~31) | rd, width);
    case Opcode.immediate:
      if (IMMEDIATES[funct3]) return make(IMMEDIATES[funct3], rd, rs1, 0, immediate);
      return make(SHIFTS[funct7 & ~1]?.[funct3], rd, rs1, 0, immediate & 63);
    case Opcode.immediateWord:
      return funct3 === 0 ? make("addiw", rd, rs1, 0, immediate) : make(WORD_SHIFTS[funct7]?.[funct3], rd, rs1, 0, rs2);
    case Opcode.register:
      return make(REGISTERS[funct7]?.[funct3], rd, rs1, rs2);
    case Opcode.registerWord:
      return make(WORD_REGISTERS[funct7]?.[funct3], rd, rs1, rs2);
    case Opcode.lui:
      return make("lui", rd, 0, 0, bits & ~0xfff);
    case Opcode.auipc:
      return make("auipc", rd, 0, 0, bits & ~0xfff);
    case Opcode.branch:
      return make(BRANCHES[funct3], 0, rs1, rs2, branchOffset(bits));
    case Opcode.jal:
      return make("jal", rd, 0, 0, jumpOffset(bits));
    case Opcode.jalr:
      return make(funct3 === 0 ? "jalr" : undefined, rd, rs1, 0, immediate);
    case Opcode.fence:
      return make((["fence", "fence.i"] as const)[funct3]);
    case Opcode.atomic: {
      const name = ATOMICS[bits >>> 27];
      const isValid = (funct3 === 2 || funct3 === 3) && (name !== "lr" || rs2 === 0);
      return make(isValid ? name : undefined, rd, rs1, rs2, 0, width);
    }
    case Opcode.system:
      if (funct3 !== 0) return make(CSRS[funct3], rd, rs1, 0, bits >>> 20);
      if (rd === 0 && funct7 === SFENCE_VMA) return make("sfence.vma", 0, rs1, rs2);
      return make(rd === 0 && rs1 === 0 ? PRIVILEGED[bits >>> 20] : undefined);
    case Opcode.loadFloat:
    case Opcode.storeFloat:
      return make(funct3 === 2 || funct3 === 3 ? "float" : undefined);
    case Opcode.multiplyAdd:
    case Opcode.multiplySubtract:
    case Opcode.negatedMultiplySubtract:
    case Opcode.negatedMultiplyAdd:
    case Opcode.float:
      return make("float");
    default:
      return make(undefined);
  }
}

/** The bits of the instruction at an offset. Undefined if it does not end by `end`. */
export function encodingAt(bytes: Uint8Array, offset: number, end = bytes.length): u32 | undefined {
  if (offset + 2 > end) return undefined;
  const low = bytes[offset] | (bytes[offset + 1] << 8);
  if ((low & 3) !== 3) return low;
  return offset + 4 > end ? undefined : (low | (bytes[offset + 2] << 16) | (bytes[offset + 3] << 24)) >>> 0;
}

export function decode(bytes: Uint8Array, offset: number, end = bytes.length): Instruction | undefined {
  const encoding = encodingAt(bytes, offset, end);
  return encoding === undefined ? undefined : decodeEncoding(encoding);
}
