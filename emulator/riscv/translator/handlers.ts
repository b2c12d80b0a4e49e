/** Threaded code for RISC-V: a handler for each operation, which finds its operands in the record. */

import { DECLINED, HANDLED, JUMPED, RECORD_BYTES, RECORD_PC } from "../../core/tiers/threaded-format.js";
import type { HandlerSet } from "../../core/tiers/threader.js";
import { Code, type Imports, instantiate, Op } from "../../core/wasm/assembler.js";
import { BRANCHES, CSR_OPERATIONS, type Instruction, isOneOf } from "../cpu/instruction.js";
import { PC, PC_HIGH } from "../cpu/registers.js";
import { writesCsr } from "../cpu/semantics/system.js";
import { DISCARD_WORD } from "../layout.js";
import { emit } from "./emitters.js";
import { ADDRESS, BUDGET, FIRST_FREE_LOCAL, WORD_LOCALS, Writer } from "./writer.js";

const RECORD = 0;
const PARAMETERS = 2;
/** The words of a record. A register is given by its address in shared memory. */
const RECORD_RESULT = 2;
const RECORD_FIRST = 3;
const RECORD_SECOND = 4;
const RECORD_IMMEDIATE = 5;

class HandlerWriter extends Writer {
  readonly code = new Code(PARAMETERS, WORD_LOCALS - PARAMETERS, FIRST_FREE_LOCAL - WORD_LOCALS);

  field(index: number): Code {
    return this.code.get(RECORD).load(index * 4);
  }

  first(): Code {
    return this.field(RECORD_FIRST).load64(0);
  }

  second(): Code {
    return this.field(RECORD_SECOND).load64(0);
  }

  immediate(): Code {
    return this.field(RECORD_IMMEDIATE).op(Op.extendS64);
  }

  firstNumber(): Code {
    return this.field(RECORD_FIRST).with(Op.shrU, 3).op(Op.extendU64);
  }

  pc(): Code {
    return this.addressIn(RECORD_PC);
  }

  nextPc(): Code {
    return this.addressIn(RECORD_BYTES / 4 + RECORD_PC);
  }

  assign(produce: () => void): void {
    this.field(RECORD_RESULT);
    produce();
    this.code.store64(0);
  }

  decline(): void {
    this.code.constant(DECLINED).op(Op.return);
  }

  protected place(): Code {
    return this.field(RECORD_PC).get(BUDGET);
  }

  private addressIn(index: number): Code {
    return this.field(index)
      .op(Op.extendU64)
      .loadWord(PC_HIGH)
      .op(Op.extendU64)
      .constant64(32)
      .op(Op.shl64)
      .op(Op.or64);
  }
}

function handlerCode(instruction: Instruction): Code {
  const out = new HandlerWriter();
  const { code } = out;
  const { name } = instruction;
  const jump = (): Code => {
    code.constant(0);
    out.field(RECORD_PC);
    return out
      .field(RECORD_IMMEDIATE)
      .op(Op.add)
      .store(PC * 4)
      .constant(JUMPED);
  };
  emit(out, instruction);
  if (name === "jal") return jump().end();
  if (name === "jalr")
    return code
      .constant(0)
      .get(ADDRESS)
      .store64(PC * 4)
      .constant(JUMPED)
      .end();
  if (isOneOf(BRANCHES, name)) {
    code.if();
    jump().op(Op.return).end();
  }
  return code.constant(HANDLED).end();
}

/** All that an emitter may look at. */
function shapeOf(instruction: Instruction): string {
  const { name, width, immediate } = instruction;
  return isOneOf(CSR_OPERATIONS, name) ? `${name} ${immediate} ${writesCsr(instruction)}` : `${name} ${width}`;
}

export class Handlers implements HandlerSet<Instruction> {
  readonly table = new WebAssembly.Table({ element: "anyfunc", initial: 0 });
  compiled = 0;
  private readonly indexes = new Map<string, number>();
  private readonly waiting: Instruction[] = [];

  indexOf(instruction: Instruction): number {
    const shape = shapeOf(instruction);
    const index = this.indexes.get(shape) ?? this.compiled + this.waiting.push(instruction) - 1;
    this.indexes.set(shape, index);
    return index;
  }

  putOperands(words: Int32Array, record: number, { rd, rs1, rs2, immediate }: Instruction): void {
    words[record + RECORD_RESULT] = rd === 0 ? DISCARD_WORD * 4 : rd * 8;
    words[record + RECORD_FIRST] = rs1 * 8;
    words[record + RECORD_SECOND] = rs2 * 8;
    words[record + RECORD_IMMEDIATE] = immediate;
  }

  compileWaiting(imports: Imports): void {
    const bodies = this.waiting.splice(0).map(handlerCode);
    this.table.grow(bodies.length);
    for (const handler of instantiate(bodies, imports)) this.table.set(this.compiled++, handler);
  }
}
