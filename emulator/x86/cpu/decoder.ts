import type { i32, Width } from "../../core/types.js";
import { signExtend } from "./flags.js";
import {
  CONTROL_REGISTER,
  DEBUG_REGISTER,
  IMMEDIATE,
  Instruction,
  MEMORY,
  NO_REGISTER,
  Operand,
  REGISTER,
  REPEAT_WHILE_EQUAL,
  REPEAT_WHILE_NOT_EQUAL,
  SEGMENT_REGISTER,
} from "./instruction.js";
import type { OperationName } from "./operation-names.js";
import { BLOCK_ENDERS, OPERATIONS } from "./operations.js";
import { CS, DS, EAX, EBP, EBX, ECX, EDI, EDX, ES, ESI, ESP, GS, SS } from "./registers.js";
import { strings } from "./semantics/strings.js";
import { INSTRUCTION_TABLE, LOCKABLE, type Row, UNDEFINED_OPCODES } from "./table.js";

export const MAX_INSTRUCTION_LENGTH = 15;

const TWO_BYTE_ESCAPE = 0x0f;
const OPERAND_SIZE_PREFIX = 0x66;
const ADDRESS_SIZE_PREFIX = 0x67;
const LOCK_PREFIX = 0xf0;
/** The override prefixes, in the order of the segment registers. */
const SEGMENT_PREFIXES = [0x26, 0x2e, 0x36, 0x3e, 0x64, 0x65];
const SEGMENT_NAMES = ["ES", "CS", "SS", "DS", "FS", "GS"];
const FIXED_REGISTERS: Record<string, [number, Width] | undefined> = { AL: [EAX, 1], CL: [ECX, 1], DX: [EDX, 2] };
const MOD_REGISTER = 3;
const BASES_16 = [EBX, EBX, EBP, EBP, ESI, EDI, EBP, EBX];
const INDEXES_16 = [ESI, EDI, ESI, EDI];
/** With a register operand, these groups hold instructions of later processors. */
const EXTENDED_GROUPS = [0x0f01, 0x0fc7];

const ROWS = new Map<number, { hasModrm: boolean; rows: Row[] }>();
for (const row of INSTRUCTION_TABLE) {
  const hasModrm = row.extension !== undefined || row.operands.some((operand) => /^([EGR][a-z]|M)$/.test(operand));
  const entry = ROWS.get(row.opcode) ?? { hasModrm, rows: [] };
  entry.rows[row.extension ?? 0] = row;
  if (row.extension === undefined) entry.rows = new Array(8).fill(row);
  ROWS.set(row.opcode, entry);
}

function registerOperand(number: number, width: Width): Operand {
  const operand = new Operand(REGISTER, width);
  operand.register = width === 1 ? number & 3 : number;
  operand.shift = width === 1 ? (number & 4) * 2 : 0;
  return operand;
}

function specialRegister(kind: number, number: number, width: Width): Operand {
  const operand = new Operand(kind, width);
  operand.register = number;
  return operand;
}

function immediate(value: i32, width: Width): Operand {
  const operand = new Operand(IMMEDIATE, width);
  operand.value = value;
  return operand;
}

class Decoder {
  readonly instruction = new Instruction("invalid", OPERATIONS.invalid);
  private segment: number | undefined;

  constructor(
    private readonly bytes: Uint8Array,
    public at: number,
  ) {}

  /** Decodes the operands into `instruction` and returns its operation. */
  decode(code32: boolean): OperationName {
    const { instruction } = this;
    const limit = this.at + MAX_INSTRUCTION_LENGTH;
    instruction.size = code32 ? 4 : 2;
    instruction.addressMask = code32 ? -1 : 0xffff;
    let opcode = this.number(1);
    for (; ; opcode = this.number(1)) {
      if (this.at > limit) return "tooLong";
      if (opcode === OPERAND_SIZE_PREFIX) instruction.size = code32 ? 2 : 4;
      else if (opcode === ADDRESS_SIZE_PREFIX) instruction.addressMask = code32 ? 0xffff : -1;
      else if (opcode === LOCK_PREFIX) instruction.locked = true;
      else if (opcode === REPEAT_WHILE_EQUAL || opcode === REPEAT_WHILE_NOT_EQUAL) instruction.repeat = opcode;
      else if (SEGMENT_PREFIXES.includes(opcode)) this.segment = SEGMENT_PREFIXES.indexOf(opcode);
      else break;
    }
    if (opcode === TWO_BYTE_ESCAPE) opcode = (TWO_BYTE_ESCAPE << 8) | this.number(1);
    instruction.opcode = opcode;

    const entry = ROWS.get(opcode);
    if (entry?.hasModrm) instruction.modrm = this.number(1);
    const row = entry?.rows[(instruction.modrm >> 3) & 7];
    if (!row) return UNDEFINED_OPCODES.has(opcode) ? "invalid" : "unsupported";
    if (instruction.modrm >> 6 === MOD_REGISTER && row.operands.includes("M")) {
      return EXTENDED_GROUPS.includes(opcode) ? "unsupported" : "invalid";
    }
    const { operands } = row;
    if (operands.length > 0) instruction.a = this.operand(operands[0]);
    if (operands.length > 1) instruction.b = this.operand(operands[1]);
    if (operands.length > 2) instruction.c = this.operand(operands[2]);

    const { a, b } = instruction;
    if (this.at > limit) return "tooLong";
    if (instruction.locked && !(LOCKABLE.has(row.name) && a.kind === MEMORY)) return "invalid";
    if (b.kind === SEGMENT_REGISTER && b.register > GS) return "invalid";
    if (row.name === "movSegment" && (a.register > GS || a.register === CS)) return "invalid";
    return row.name;
  }

  private operand(code: string): Operand {
    const { size, modrm, opcode, addressMask } = this.instruction;
    const fixed = FIXED_REGISTERS[code];
    if (fixed) return registerOperand(fixed[0], fixed[1]);
    if (code === "eAX") return registerOperand(EAX, size);
    if (SEGMENT_NAMES.includes(code)) return specialRegister(SEGMENT_REGISTER, SEGMENT_NAMES.indexOf(code), 2);

    const width = code[1] === "b" ? 1 : code[1] === "w" ? 2 : code[1] === "d" ? 4 : size;
    const reg = (modrm >> 3) & 7;
    switch (code[0]) {
      case "E":
      case "M":
        if (modrm >> 6 === MOD_REGISTER) return registerOperand(modrm & 7, width);
        return addressMask === -1 ? this.memory32(code === "Ex" ? 2 : width) : this.memory16(code === "Ex" ? 2 : width);
      case "G":
        return registerOperand(reg, width);
      case "R":
        return registerOperand(modrm & 7, width);
      case "Z":
        return registerOperand(opcode & 7, width);
      case "S":
        return specialRegister(SEGMENT_REGISTER, reg, width);
      case "C":
        return specialRegister(CONTROL_REGISTER, reg, width);
      case "D":
        return specialRegister(DEBUG_REGISTER, reg, width);
      case "I":
        return immediate(code === "Is" ? this.signed(1) & (size === 2 ? 0xffff : -1) : this.number(width), width);
      case "J":
        return immediate(this.signed(width), size);
      case "O":
        return this.memory(width, NO_REGISTER, this.number(addressMask === -1 ? 4 : 2));
      case "X":
        return this.memory(width, ESI, 0);
      case "B":
        return this.memory(width, EBX, 0);
      case "Y":
        return Object.assign(this.memory(width, EDI, 0), { segment: ES });
      default:
        return immediate(Number(code), 1);
    }
  }

  private memory32(width: Width): Operand {
    const mod = this.instruction.modrm >> 6;
    let base = this.instruction.modrm & 7;
    const hasSib = base === ESP;
    const sib = hasSib ? this.number(1) : 0;
    if (hasSib) base = sib & 7;
    const operand =
      mod === 0 && base === EBP
        ? this.memory(width, NO_REGISTER, this.number(4))
        : this.memory(width, base, mod === 0 ? 0 : this.signed(mod === 1 ? 1 : 4));
    if (hasSib && ((sib >> 3) & 7) !== ESP) {
      operand.index = (sib >> 3) & 7;
      operand.shift = sib >> 6;
    }
    return operand;
  }

  private memory16(width: Width): Operand {
    const mod = this.instruction.modrm >> 6;
    const rm = this.instruction.modrm & 7;
    const index = INDEXES_16[rm] ?? NO_REGISTER;
    if (mod === 0 && BASES_16[rm] === EBP && index === NO_REGISTER)
      return this.memory(width, NO_REGISTER, this.number(2));
    const operand = this.memory(width, BASES_16[rm], mod === 0 ? 0 : this.signed(mod === 1 ? 1 : 2));
    operand.index = index;
    return operand;
  }

  private memory(width: Width, base: number, displacement: i32): Operand {
    const operand = new Operand(MEMORY, width);
    operand.register = base;
    operand.value = displacement;
    operand.segment = this.segment ?? (base === ESP || base === EBP ? SS : DS);
    operand.addressMask = this.instruction.addressMask;
    return operand;
  }

  private number(width: Width): i32 {
    let value = 0;
    for (let index = 0; index < width; index++) value |= (this.bytes[this.at++] ?? 0) << (index * 8);
    return value;
  }

  private signed(width: Width): i32 {
    return signExtend(this.number(width), width);
  }
}

/** The instruction at `bytes[start]`, or undefined if it runs past `end`. Bad encodings decode as operations that fail. */
export function decode(bytes: Uint8Array, start: number, end: number, code32: boolean): Instruction | undefined {
  const decoder = new Decoder(bytes, start);
  const name = decoder.decode(code32);
  const { instruction } = decoder;
  instruction.length = Math.min(decoder.at - start, MAX_INSTRUCTION_LENGTH);
  if (start + instruction.length > end) return undefined;
  instruction.name = name;
  instruction.execute = OPERATIONS[name];
  instruction.endsBlock = name in BLOCK_ENDERS || (instruction.repeat !== 0 && name in strings);
  return instruction;
}
