import type { DecodedInstruction } from "../../emulator/core/inspector.js";
import { decode } from "../../emulator/riscv/cpu/decoder.js";
import {
  ATOMIC_UPDATES,
  BRANCHES,
  type Instruction,
  isOneOf,
  MAX_INSTRUCTION_LENGTH,
  type Operation,
} from "../../emulator/riscv/cpu/instruction.js";
import { RA } from "../../emulator/riscv/cpu/registers.js";
import type { Flow, InstructionSet } from "../instructions.js";
import { asRiscvInstruction } from "./concrete.js";
import { disassemble } from "./disassembler/index.js";

const FLOWS: Partial<Record<Operation, Flow>> = {
  ecall: "trap",
  ebreak: "trap",
  sret: "trap-return",
  mret: "trap-return",
  illegal: "invalid",
};
const EXCHANGES: readonly Operation[] = ["amoswap", "amoor", "lr", "sc"];
const CODE_BITS = 64;

/** A `jalr` that follows the `auipc` for its base. The two are one direct call or jump, and `reach` is from the second. */
interface FarJump extends Instruction {
  reach: number;
}

function decodeInCode(bytes: Uint8Array, offset: number): Instruction | FarJump | undefined {
  const instruction = decode(bytes, offset);
  if (instruction?.name !== "jalr" || instruction.rs1 === 0 || offset < MAX_INSTRUCTION_LENGTH) return instruction;
  const before = decode(bytes, offset - MAX_INSTRUCTION_LENGTH);
  if (before?.name !== "auipc" || before.rd !== instruction.rs1) return instruction;
  return { ...instruction, reach: before.immediate + instruction.immediate - before.length };
}

function flowOf(instruction: DecodedInstruction): Flow {
  const { name, rd, rs1, immediate } = asRiscvInstruction(instruction);
  if (name !== "jal" && name !== "jalr") return FLOWS[name] ?? (isOneOf(BRANCHES, name) ? "branch" : "next");
  if (rd === RA) return "call";
  return name === "jalr" && rd === 0 && rs1 === RA && immediate === 0 ? "return" : "jump";
}

export const instructions: InstructionSet = {
  maxLength: MAX_INSTRUCTION_LENGTH,
  decode: decodeInCode,
  bitsAt: () => CODE_BITS,
  flowOf,
  targetOf(instruction, pc) {
    const { name, immediate, reach } = instruction as Instruction & Partial<FarJump>;
    if (name === "jal" || isOneOf(BRANCHES, name)) return pc + immediate;
    return reach === undefined ? undefined : pc + reach;
  },
  isAtomic: (instruction) => EXCHANGES.includes(asRiscvInstruction(instruction).name),
  isIndivisible(instruction) {
    const { name } = asRiscvInstruction(instruction);
    return EXCHANGES.includes(name) || isOneOf(ATOMIC_UPDATES, name);
  },
  constantOf(instruction) {
    const { name, rd, rs1, immediate } = asRiscvInstruction(instruction);
    return rd !== 0 && ((name === "addi" && rs1 === 0) || name === "lui") ? BigInt(immediate) : undefined;
  },
  comparisonAt(view) {
    const instruction = view.instructionAt(view.pc);
    if (!instruction) return 0;
    const { rs1, rs2 } = asRiscvInstruction(instruction);
    return Number(BigInt.asIntN(64, view.generalRegister(rs1) - view.generalRegister(rs2)));
  },
  disassemble,
};
