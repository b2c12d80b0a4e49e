import { type Imports, instantiate } from "../../../core/wasm/assembler.js";
import { type Instruction, MEMORY, type Operand } from "../../cpu/instruction.js";
import { AS_USER } from "../../cpu/mmu.js";
import type { OperationName } from "../../cpu/operation-names.js";
import { FS } from "../../cpu/registers.js";
import { handlerCode } from "./handler-writer.js";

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

/** The handlers of the shapes met so far. Each module has a fixed cost, so they are compiled many at a time. */
export class Handlers {
  readonly table = new WebAssembly.Table({ element: "anyfunc", initial: 0 });
  /** Those with a lower index are in the table. */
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
