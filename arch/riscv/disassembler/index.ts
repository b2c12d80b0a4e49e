/** Instructions as GNU binutils 2.40 and its gdb print them, aliases included: `addi` is `add`, `mv`, `li` or `nop`. */
import { hex } from "../../../base/numbers.js";
import type { VirtualAddress } from "../../../emulator/core/types.js";
import { decode } from "../../../emulator/riscv/cpu/decoder.js";
import {
  ATOMIC_UPDATES,
  BRANCHES,
  CSR_OPERATIONS,
  type Instruction,
  isOneOf,
  LOADS,
  type Operation,
  STORES,
} from "../../../emulator/riscv/cpu/instruction.js";
import { GENERAL_REGISTERS, RA } from "../../../emulator/riscv/cpu/registers.js";
import { floatText } from "./floats.js";
import { csrText, fenceText } from "./system.js";

type ByOperation = Partial<Record<Operation, string>>;

/** An operation with an immediate goes by the name of its form with a register, except for the comparisons. */
const WITH_NUMBER: ByOperation = {
  ...{ addi: "add", addiw: "addw", andi: "and", ori: "or", xori: "xor" },
  ...{ slti: "slti", sltiu: "sltiu" },
};
const WITH_SHIFT: ByOperation = { slli: "sll", srli: "srl", srai: "sra", slliw: "sllw", srliw: "srlw", sraiw: "sraw" };
/** The aliases that leave out an immediate of one value. */
const IMPLIED: Partial<Record<Operation, [number, string]>> = {
  addi: [0, "mv"],
  addiw: [0, "sext.w"],
  andi: [0xff, "zext.b"],
  xori: [-1, "not"],
  sltiu: [1, "seqz"],
};
/** Those that leave out a first, or a second, source that is `zero`. */
const FIRST_ZERO: ByOperation = { sub: "neg", subw: "negw", sltu: "snez", slt: "sgtz", bge: "blez", blt: "bgtz" };
const SECOND_ZERO: ByOperation = { slt: "sltz", beq: "beqz", bne: "bnez", bge: "bgez", blt: "bltz" };
const WITHOUT_OPERANDS: readonly Operation[] = ["ecall", "ebreak", "sret", "mret", "wfi"];
/** Of debug mode, and of older privileged architectures. The machine lacks them. */
const FOREIGN: Partial<Record<number, string>> = { 2097267: "uret", 538968179: "hret", 2065694835: "dret" };
const OLD_SFENCE = { bits: 0x10400073, registerShift: 15 };
const COMPRESSED_ADD_NOTHING_TO_SP = 0x6101;
const ORDERINGS = ["", ".rl", ".aq", ".aqrl"];
/** Funct3 and the quadrant, which tell apart the compressed instructions that expand to one operation. */
const COMPRESSED_KIND = 0xe003;
const COMPRESSED_LI = 0x4001;
const COMPRESSED_MV = 0x8002;
const COMPRESSED_ADD_BIT = 0x1000;

function upperImmediate({ immediate }: Instruction): string {
  return hex(immediate >>> 12);
}

/** Undefined where it reads as the instruction that it expands to. Those that change nothing keep their own names. */
function compressedText(instruction: Instruction): string | undefined {
  const { encoding, name, rd, rs1, rs2, immediate } = instruction;
  const [to, from] = [GENERAL_REGISTERS[rd], GENERAL_REGISTERS[rs2]];
  if (encoding === 0) return "unimp";
  if (encoding === COMPRESSED_ADD_NOTHING_TO_SP) return "add sp,sp,0";
  if (WITH_SHIFT[name] && immediate === 0) return `c.${name}64 ${to}`;
  if (name === "slli" && rd === 0) return `c.slli ${to},${hex(immediate)}`;
  if (name === "lui" && rd === 0) return `c.lui ${to},${upperImmediate(instruction)}`;
  if (name === "add") {
    const isMove = (encoding & (COMPRESSED_KIND | COMPRESSED_ADD_BIT)) === COMPRESSED_MV;
    if (rd === 0) return `c.${isMove ? "mv" : "add"} ${to},${from}`;
    return isMove ? `mv ${to},${from}` : undefined;
  }
  if (name !== "addi") return undefined;
  if ((encoding & COMPRESSED_KIND) === COMPRESSED_LI) return rd === 0 ? `c.li ${to},${immediate}` : undefined;
  if (rd === 0) return immediate === 0 ? undefined : `c.nop ${immediate}`;
  return `add ${to},${GENERAL_REGISTERS[rs1]},${immediate}`;
}

function foreignText(encoding: number): string | undefined {
  const register = (encoding >> OLD_SFENCE.registerShift) & 31;
  if (encoding !== (OLD_SFENCE.bits | (register << OLD_SFENCE.registerShift))) return FOREIGN[encoding];
  return register === 0 ? "sfence.vm" : `sfence.vm ${GENERAL_REGISTERS[register]}`;
}

function jumpText({ name, rd, rs1, immediate }: Instruction, target: string): string {
  const link = rd === 0 || rd === RA ? "" : `${GENERAL_REGISTERS[rd]},`;
  if (name === "jal") return `${rd === 0 ? "j" : name} ${link}${target}`;
  if (rd === 0 && rs1 === RA && immediate === 0) return "ret";
  const base = GENERAL_REGISTERS[rs1];
  return `${rd === 0 ? "jr" : name} ${link}${immediate === 0 ? base : `${immediate}(${base})`}`;
}

function arithmeticText({ name, rd, rs1, rs2, immediate }: Instruction): string {
  const [to, a, b] = [rd, rs1, rs2].map((register) => GENERAL_REGISTERS[register]);
  if (name === "addi" && rs1 === 0) return rd === 0 && immediate === 0 ? "nop" : `li ${to},${immediate}`;
  if (IMPLIED[name]?.[0] === immediate) return `${IMPLIED[name][1]} ${to},${a}`;
  if (WITH_NUMBER[name]) return `${WITH_NUMBER[name]} ${to},${a},${immediate}`;
  if (WITH_SHIFT[name]) return `${WITH_SHIFT[name]} ${to},${a},${hex(immediate)}`;
  if (rs2 === 0 && SECOND_ZERO[name]) return `${SECOND_ZERO[name]} ${to},${a}`;
  return rs1 === 0 && FIRST_ZERO[name] ? `${FIRST_ZERO[name]} ${to},${b}` : `${name} ${to},${a},${b}`;
}

/** Undefined for an encoding that means nothing. */
function textOf(instruction: Instruction, address: VirtualAddress): string | undefined {
  const { encoding, name, rd, rs1, rs2, immediate, width } = instruction;
  const [to, a, b] = [rd, rs1, rs2].map((register) => GENERAL_REGISTERS[register]);
  const target = hex(address + immediate);
  if (name === "illegal") return foreignText(encoding);
  if (name === "float") return floatText(encoding);
  if (name === "fence" || name === "fence.i") return fenceText(instruction);
  if (isOneOf(CSR_OPERATIONS, name)) return csrText(instruction);
  if (isOneOf(LOADS, name)) return `${name} ${to},${immediate}(${a})`;
  if (isOneOf(STORES, name)) return `${name} ${b},${immediate}(${a})`;
  if (name === "lui" || name === "auipc") return `${name} ${to},${upperImmediate(instruction)}`;
  if (name === "jal" || name === "jalr") return jumpText(instruction, target);
  if (name === "sfence.vma") return rs2 !== 0 ? `${name} ${a},${b}` : rs1 !== 0 ? `${name} ${a}` : name;
  if (isOneOf(BRANCHES, name)) {
    if (rs1 === 0 && name === "bge") return `${FIRST_ZERO[name]} ${b},${target}`;
    if (rs2 === 0 && SECOND_ZERO[name]) return `${SECOND_ZERO[name]} ${a},${target}`;
    return rs1 === 0 && FIRST_ZERO[name] ? `${FIRST_ZERO[name]} ${b},${target}` : `${name} ${a},${b},${target}`;
  }
  if (name === "lr" || name === "sc" || isOneOf(ATOMIC_UPDATES, name)) {
    const suffixes = `.${width === 4 ? "w" : "d"}${ORDERINGS[(encoding >> 25) & 3]}`;
    return `${name}${suffixes} ${to},${name === "lr" ? "" : `${b},`}(${a})`;
  }
  return WITHOUT_OPERANDS.includes(name) ? name : arithmeticText(instruction);
}

export function disassemble(bytes: Uint8Array, address: VirtualAddress): { length: number; text: string } {
  const instruction = decode(bytes, 0);
  if (!instruction) return { length: Math.max(bytes.length, 1), text: "(bad)" };
  const { length, encoding } = instruction;
  const text = (length === 2 ? compressedText(instruction) : undefined) ?? textOf(instruction, address);
  return { length, text: text ?? `.${length}byte ${hex(encoding)}` };
}
