import {
  DECLINED,
  DECLINED_NEXT,
  HANDLED,
  JUMPED,
  RECORD_BYTES,
  RECORD_PC,
} from "../../../core/tiers/threaded-format.js";
import { Code, Op } from "../../../core/wasm/assembler.js";
import { FLAGS_KIND_MASK, FLAGS_RESULT, FLAGS_SUBTRACT } from "../../cpu/flags.js";
import { IMMEDIATE, type Instruction, type Operand, REGISTER } from "../../cpu/instruction.js";
import { EIP, FLAG_B, FLAG_KIND } from "../../cpu/registers.js";
import { EMITTERS, JUMPS } from "../blocks.js";
import { emitCondition } from "../flag-code.js";
import { FIRST_FREE_LOCAL, FLAG_LOCALS, SCRATCH, Writer } from "../writer.js";
import { OPERAND_INDEX, OPERAND_REGISTER, OPERAND_SCALE, OPERAND_WORDS, RECORD_OPERANDS } from "./operand-format.js";

const RECORD = FIRST_FREE_LOCAL;
const BUDGET = RECORD + 1;
const STORED = RECORD + 2;
const PARAMETERS = [RECORD, BUDGET];

/** Code in which the CPU's words stay in memory, and the other locals are numbered as they come to be used. */
class HandlerCode extends Code {
  readonly used = [...PARAMETERS];

  override get(local: number): this {
    return local <= FLAG_B ? this.loadWord(local) : super.get(this.numberOf(local));
  }

  override set(local: number): this {
    return local <= FLAG_B ? this.set(STORED).storeWord(local, STORED) : super.set(this.numberOf(local));
  }

  override tee(local: number): this {
    return local <= FLAG_B ? this.set(local).get(STORED) : super.tee(this.numberOf(local));
  }

  private numberOf(local: number): number {
    const number = this.used.indexOf(local);
    return number >= 0 ? number : this.used.push(local) - 1;
  }
}

/** Writes a handler, which finds its registers, immediates and address in its record. */
class HandlerWriter extends Writer {
  readonly code = new HandlerCode(0, 0);

  constructor(
    mode: number,
    private readonly operands: readonly Operand[],
  ) {
    super(mode);
  }

  give(result: number): Code {
    return this.code.constant(result).op(Op.return);
  }

  decline(): void {
    this.give(DECLINED);
  }

  declineNext(): void {
    this.give(DECLINED_NEXT);
  }

  origin(): Code {
    const pc = RECORD_PC * 4;
    return this.code.get(RECORD).load(pc).get(BUDGET);
  }

  nextAddress(): Code {
    return this.code.get(RECORD).load(RECORD_BYTES + RECORD_PC * 4);
  }

  knownValue(): undefined {
    return undefined;
  }

  offset(operand: Operand): Code {
    this.byteOf(operand, OPERAND_INDEX).load(0);
    this.byteOf(operand, OPERAND_SCALE).op(Op.shl);
    this.byteOf(operand, OPERAND_REGISTER).load(0).op(Op.add);
    return this.code.get(RECORD).load(this.startOf(operand)).op(Op.add);
  }

  /** A handler never knows how the flags are held, so it tries the two usual ways before it works them all out. */
  override condition(opcode: number): Code {
    const { code } = this;
    const decided = code.block();
    for (const kind of [FLAGS_SUBTRACT, FLAGS_RESULT]) {
      code.get(FLAG_KIND).with(Op.and, FLAGS_KIND_MASK).with(Op.eq, kind).if();
      if (emitCondition(code, kind, (opcode >> 1) & 7, FLAG_LOCALS))
        code
          .with(Op.xor, opcode & 1)
          .set(SCRATCH)
          .br(decided);
      code.end();
    }
    return super.condition(opcode).set(SCRATCH).end().get(SCRATCH);
  }

  protected readDirectly(operand: Operand): Code {
    if (operand.kind === IMMEDIATE) return this.code.get(RECORD).load(this.startOf(operand));
    return this.byteOf(operand, OPERAND_REGISTER).load(0, operand.kind === REGISTER ? operand.width : 4);
  }

  protected writeRegister(operand: Operand, local: number): void {
    this.byteOf(operand, OPERAND_REGISTER).get(local).store(0, operand.width);
  }

  private startOf(operand: Operand): number {
    return (RECORD_OPERANDS + this.operands.indexOf(operand) * OPERAND_WORDS) * 4;
  }

  private byteOf(operand: Operand, byte: number): Code {
    return this.code.get(RECORD).load(this.startOf(operand) + 4 + byte, 1);
  }
}

/** The handler for all instructions of this one's shape. */
export function handlerCode(instruction: Instruction, mode: number): Code {
  const { name, a, b, c } = instruction;
  const out = new HandlerWriter(mode, [a, b, c]);
  const { code } = out;
  EMITTERS[name]?.emit(out, instruction);
  if (name === "jcc") code.if();
  if (name === "jcc" || JUMPS.includes(name)) {
    if (name !== "ret" && a.kind === IMMEDIATE) {
      out.nextAddress();
      out.read(a).op(Op.add);
    }
    code.set(EIP);
    out.give(JUMPED);
  }
  if (name === "jcc") code.end();
  code.constant(HANDLED).end();
  return new Code(PARAMETERS.length, code.used.length - PARAMETERS.length).append(code);
}
