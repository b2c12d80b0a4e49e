import { decode, MAX_INSTRUCTION_LENGTH } from "../../emulator/x86/cpu/decoder.js";
import { flagsResult } from "../../emulator/x86/cpu/flags.js";
import { IMMEDIATE, locksMemory, MEMORY, REGISTER } from "../../emulator/x86/cpu/instruction.js";
import type { OperationName } from "../../emulator/x86/cpu/operation-names.js";
import type { Flow, InstructionSet } from "../instructions.js";
import { asX86Instruction, asX86View } from "./concrete.js";
import { disassemble } from "./disassembler.js";

const FLOWS: Partial<Record<OperationName, Flow>> = {
  jcc: "branch",
  jmp: "jump",
  spin: "jump",
  call: "call",
  ret: "return",
  int: "trap",
  iret: "trap-return",
  invalid: "invalid",
};
const REAL_MODE_END = 0x100000;
const EXCHANGES: readonly OperationName[] = ["xchg", "cmpxchg", "bts"];

export const instructions: InstructionSet = {
  maxLength: MAX_INSTRUCTION_LENGTH,
  decode: (bytes, offset, bits = 32) => decode(bytes, offset, bytes.length, bits === 32),
  bitsAt: (view, address) => (address < REAL_MODE_END ? view.codeBits : 32),
  flowOf: (instruction) => FLOWS[asX86Instruction(instruction).name] ?? "next",
  targetOf(instruction, pc) {
    const { name, a, length } = asX86Instruction(instruction);
    const isDirect = ["branch", "jump", "call"].includes(FLOWS[name] ?? "") && a.kind === IMMEDIATE;
    return isDirect ? (pc + length + a.value) >>> 0 : undefined;
  },
  isAtomic(instruction) {
    const { name, a } = asX86Instruction(instruction);
    return a.kind === MEMORY && EXCHANGES.includes(name);
  },
  isIndivisible: (instruction) => locksMemory(asX86Instruction(instruction)),
  constantOf(instruction) {
    const { name, a, b } = asX86Instruction(instruction);
    return name === "mov" && a.kind === REGISTER && b.kind === IMMEDIATE ? BigInt(b.value) : undefined;
  },
  comparisonAt: (view) => flagsResult(asX86View(view).words()),
  disassemble,
};
