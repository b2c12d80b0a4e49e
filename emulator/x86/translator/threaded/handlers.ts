import type { HandlerSet } from "../../../core/tiers/threader.js";
import { type Imports, instantiate } from "../../../core/wasm/assembler.js";
import {
  ABSENT,
  type Instruction,
  MEMORY,
  NO_REGISTER,
  type Operand,
  REGISTER,
  SEGMENT_REGISTER,
} from "../../cpu/instruction.js";
import { AS_USER } from "../../cpu/mmu.js";
import type { OperationName } from "../../cpu/operation-names.js";
import { FS, SELECTOR, ZERO } from "../../cpu/registers.js";
import { handlerCode } from "./handler-writer.js";
import { OPERAND_INDEX, OPERAND_SCALE, OPERAND_WORDS, RECORD_OPERANDS } from "./operand-format.js";

const OPERAND_SHAPE_BITS = 7;
const CONDITIONAL = ["jcc", "setcc", "cmovcc"];

function shapeOfOperand({ kind, width, segment }: Operand): number {
  return kind | ((width >> 1) << 3) | (kind === MEMORY && segment >= FS ? (segment - FS + 1) << 5 : 0);
}

/** With the operation's name, all that an emitter may look at: which registers and numbers it has is left out. */
function shapeOf({ name, opcode, size, repeat, a, b, c }: Instruction, mode: number): number {
  const condition = CONDITIONAL.includes(name) ? opcode & 15 : 0;
  let shape = (condition << 3) | (size & 4) | (repeat ? 2 : 0) | mode;
  shape = (shape << OPERAND_SHAPE_BITS) | shapeOfOperand(a);
  shape = (shape << OPERAND_SHAPE_BITS) | shapeOfOperand(b);
  return (shape << OPERAND_SHAPE_BITS) | shapeOfOperand(c);
}

function bytesOf({ kind, register, index, shift }: Operand): number {
  if (kind === REGISTER) return register * 4 + shift / 8;
  if (kind === SEGMENT_REGISTER) return (SELECTOR + register) * 4;
  const base = (register === NO_REGISTER ? ZERO : register) * 4;
  return base | (((index === NO_REGISTER ? ZERO : index) * 4) << (OPERAND_INDEX * 8)) | (shift << (OPERAND_SCALE * 8));
}

function putOperand(words: Int32Array, at: number, operand: Operand): void {
  words[at] = operand.value;
  words[at + 1] = bytesOf(operand);
}

/** The handlers of the shapes met so far. Each module has a fixed cost, so they are compiled many at a time. */
export class Handlers implements HandlerSet<Instruction> {
  readonly table = new WebAssembly.Table({ element: "anyfunc", initial: 0 });
  compiled = 0;
  private readonly indexes = new Map<OperationName, Map<number, number>>();
  private readonly waiting: { instruction: Instruction; mode: number }[] = [];

  indexOf(instruction: Instruction, mode: number): number {
    if (mode === AS_USER) {
      instruction.userHandler ??= this.indexOfShape(instruction, mode);
      return instruction.userHandler;
    }
    instruction.kernelHandler ??= this.indexOfShape(instruction, mode);
    return instruction.kernelHandler;
  }

  putOperands(words: Int32Array, record: number, { a, b, c }: Instruction): void {
    if (a !== ABSENT) putOperand(words, record + RECORD_OPERANDS, a);
    if (b !== ABSENT) putOperand(words, record + RECORD_OPERANDS + OPERAND_WORDS, b);
    if (c !== ABSENT) putOperand(words, record + RECORD_OPERANDS + 2 * OPERAND_WORDS, c);
  }

  private indexOfShape(instruction: Instruction, mode: number): number {
    let byShape = this.indexes.get(instruction.name);
    if (!byShape) {
      byShape = new Map();
      this.indexes.set(instruction.name, byShape);
    }
    const shape = shapeOf(instruction, mode);
    let index = byShape.get(shape);
    if (index === undefined) {
      index = this.compiled + this.waiting.push({ instruction, mode }) - 1;
      byShape.set(shape, index);
    }
    return index;
  }

  compileWaiting(imports: Imports): void {
    const bodies = this.waiting.splice(0).map(({ instruction, mode }) => handlerCode(instruction, mode));
    this.table.grow(bodies.length);
    for (const handler of instantiate(bodies, imports)) this.table.set(this.compiled++, handler);
  }
}
