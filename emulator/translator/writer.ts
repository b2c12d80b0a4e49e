import { CONDITION_FLAGS, FLAGS_EXPLICIT, FLAGS_RESULT, IF_LESS, OF_TO_SF_SHIFT, topShift } from "../cpu/flags.js";
import { IMMEDIATE, MEMORY, NO_REGISTER, type Operand, REGISTER } from "../cpu/instruction.js";
import {
  EIP,
  ESP,
  FLAG_A,
  FLAG_B,
  FLAG_KIND,
  FS,
  OF,
  SEGMENT_ACCESS_BITS,
  SEGMENT_ATTRIBUTES,
  SEGMENT_BASE,
  SEGMENT_LIMIT,
  SEGMENT_PLAIN_DATA,
  SELECTOR,
} from "../cpu/registers.js";
import { BUDGET_WORD, FAST_TLB } from "../layout.js";
import { ENTRY_TO_HOST, READ_SLOT, WRITE_SLOT } from "../memory/fast-tlb.js";
import { type i32, PAGE_OFFSET_MASK, type Width } from "../types.js";
import { emitCondition, emitFlags, FLAGS_LOGIC } from "./flag-code.js";
import {
  accessKind,
  COMPUTE_FLAGS,
  EXIT_CONTINUE,
  EXIT_INTERPRET,
  emitTlbLine,
  RESOLVE_LOAD,
  RESOLVE_STORE,
} from "./runtime.js";
import { Code, type Label, Op } from "./wasm.js";

/** Locals 0 to FLAG_B are the CPU's words of the same number. The rest are these. */
export const BUDGET = FLAG_B + 1;
/** Free for an instruction's own use. */
export const LEFT = BUDGET + 1;
export const RIGHT = BUDGET + 2;
export const RESULT = BUDGET + 3;
export const EXTRA = BUDGET + 4;
const ADDRESS = BUDGET + 5;
const ENTRY = BUDGET + 6;
const HOST = BUDGET + 7;
const SCRATCH = BUDGET + 8;
const STATUS = BUDGET + 9;

const FLAG_LOCALS = { a: FLAG_A, b: FLAG_B, scratch: SCRATCH };

/** What is known, at one point of a translation, about how the flags are held. */
export interface KnownFlags {
  kind: number;
  shift: number;
}

/**
 * Writes one translation: the operand, memory and flag accesses that instructions are made of. Whatever is unusual
 * about an access makes the code leave before the instruction, for the interpreter to run it. So an instruction must
 * make all its accesses before it changes a register or flag, and its store last.
 */
export class Writer {
  readonly code = new Code(0, STATUS + 1);
  flags: KnownFlags | undefined;
  /** The address of the instruction being written. */
  pc: i32 = 0;
  /** Steps already taken from the budget for this instruction and the rest of its block. */
  prepaid = 0;
  private readonly exit: Label;

  constructor(readonly mode: number) {
    const { code } = this;
    for (let word = 0; word <= FLAG_B; word++) if (word !== EIP) code.loadWord(word).set(word);
    code.loadWord(BUDGET_WORD).set(BUDGET);
    this.exit = code.block();
  }

  finish(): Code {
    const { code } = this;
    code.end();
    for (let word = 0; word <= FLAG_B; word++) code.storeWord(word, word);
    return code.storeWord(BUDGET_WORD, BUDGET).get(STATUS).end();
  }

  /** Leaves for the address on the stack. */
  leave(): void {
    this.code.set(EIP).constant(EXIT_CONTINUE).set(STATUS).br(this.exit);
  }

  /** Leaves before the current instruction, which the interpreter then runs. */
  decline(): void {
    const { code } = this;
    code.get(BUDGET).with(Op.add, this.prepaid).set(BUDGET);
    code.constant(this.pc).set(EIP).constant(EXIT_INTERPRET).set(STATUS).br(this.exit);
  }

  /** Declines if the value on the stack is not zero. */
  declineIf(): void {
    this.code.ifUnlikely();
    this.decline();
    this.code.end();
  }

  /** Pushes an operand's value, zero-extended. */
  read(operand: Operand): Code {
    const { code } = this;
    if (operand.kind === IMMEDIATE) return code.constant(operand.value);
    if (operand.kind === MEMORY) {
      this.linear(operand);
      return this.load(operand.width);
    }
    if (operand.kind !== REGISTER) return code.loadWord(SELECTOR + operand.register);
    code.get(operand.register);
    return operand.width === 4 ? code : code.with(Op.shrU, operand.shift).with(Op.and, maskOf(operand.width));
  }

  readSigned(operand: Operand): Code {
    this.read(operand);
    return this.signExtend(operand.width);
  }

  /** Pushes a destination's value. `writeBack` then stores to it, and cannot decline. */
  readToModify(operand: Operand): Code {
    if (operand.kind !== MEMORY) return this.read(operand);
    this.linear(operand);
    this.resolve(operand.width, true);
    return this.code.get(HOST).load(ENTRY_TO_HOST, operand.width);
  }

  writeBack(operand: Operand, local: number): void {
    const { code } = this;
    if (operand.kind === MEMORY) code.get(HOST).get(local).store(ENTRY_TO_HOST, operand.width);
    else this.setRegister(operand.register, operand.width, operand.shift, local);
  }

  write(operand: Operand, local: number): void {
    if (operand.kind === MEMORY) {
      this.linear(operand);
      this.resolve(operand.width, true);
    }
    this.writeBack(operand, local);
  }

  setRegister(register: number, width: Width, shift: number, local: number): void {
    const { code } = this;
    code.get(local);
    if (width < 4) {
      code.with(Op.and, maskOf(width)).with(Op.shl, shift);
      code
        .get(register)
        .with(Op.and, ~(maskOf(width) << shift))
        .op(Op.or);
    }
    code.set(register);
  }

  /** Replaces the linear address on the stack with the value there. */
  load(width: Width): Code {
    this.resolve(width, false);
    return this.code.get(HOST).load(ENTRY_TO_HOST, width);
  }

  push(local: number): void {
    const { code } = this;
    code.get(ESP).with(Op.sub, 4);
    this.resolve(4, true);
    code.get(HOST).get(local).store(ENTRY_TO_HOST).get(ADDRESS).set(ESP);
  }

  /** Pushes a memory operand's offset in its segment. */
  offset(operand: Operand): Code {
    const { code } = this;
    if (operand.register === NO_REGISTER) code.constant(operand.value);
    else code.get(operand.register).with(Op.add, operand.value);
    return operand.index === NO_REGISTER ? code : code.get(operand.index).with(Op.shl, operand.shift).op(Op.add);
  }

  signExtend(width: Width): Code {
    return this.code.with(Op.shl, topShift(width)).with(Op.shrS, topShift(width));
  }

  /** Records an addition or subtraction of LEFT and RIGHT. */
  setOperandFlags(kind: number, width: Width): void {
    const shift = topShift(width);
    this.code.get(LEFT).with(Op.shl, shift).set(FLAG_A).get(RIGHT).with(Op.shl, shift).set(FLAG_B);
    this.setKind(kind, shift);
  }

  /** Records RESULT, with CF, AF and OF from the stack. */
  setResultFlags(width: Width): void {
    this.code.set(FLAG_B).get(RESULT);
    this.signExtend(width).set(FLAG_A);
    this.setKind(FLAGS_RESULT, 0);
  }

  setLogicFlags(width: Width): void {
    this.code.constant(0);
    this.setResultFlags(width);
    this.flags = { kind: FLAGS_LOGIC, shift: 0 };
  }

  /** Takes the six flags from the stack. */
  setExplicitFlags(): void {
    this.code.set(FLAG_A).constant(0).set(FLAG_B);
    this.setKind(FLAGS_EXPLICIT, 0);
  }

  /** Pushes the six flags. */
  allFlags(): Code {
    const { code, flags } = this;
    if (!flags) return code.get(FLAG_KIND).get(FLAG_A).get(FLAG_B).call(COMPUTE_FLAGS);
    emitFlags(code, flags.kind, () => code.constant(flags.shift), FLAG_LOCALS);
    return code;
  }

  /** Pushes 1 or 0 for the condition code in the low four bits of an opcode. */
  condition(opcode: number): Code {
    const { code, flags } = this;
    const condition = (opcode >> 1) & 7;
    if (!flags || !emitCondition(code, flags.kind, condition, FLAG_LOCALS)) {
      this.allFlags();
      if (condition >= IF_LESS)
        code.tee(SCRATCH).get(SCRATCH).with(Op.and, OF).with(Op.shrU, OF_TO_SF_SHIFT).op(Op.xor);
      code.with(Op.and, CONDITION_FLAGS[condition]).with(Op.ne, 0);
    }
    return opcode & 1 ? code.op(Op.eqz) : code;
  }

  private setKind(kind: number, shift: number): void {
    this.code.constant(kind + shift).set(FLAG_KIND);
    this.flags = { kind, shift };
  }

  /** Translations run with flat segments, but for FS and GS, which kernels point at per-CPU data. */
  private linear(operand: Operand): void {
    const { code } = this;
    const { segment, width } = operand;
    this.offset(operand);
    if (segment < FS) return;
    code
      .tee(ADDRESS)
      .loadWord(SEGMENT_LIMIT + segment)
      .tee(SCRATCH)
      .op(Op.gtU);
    code
      .get(SCRATCH)
      .get(ADDRESS)
      .op(Op.sub)
      .with(Op.ltU, width - 1)
      .op(Op.or);
    code
      .loadWord(SEGMENT_ATTRIBUTES + segment)
      .with(Op.and, SEGMENT_ACCESS_BITS)
      .with(Op.ne, SEGMENT_PLAIN_DATA)
      .op(Op.or);
    this.declineIf();
    code
      .get(ADDRESS)
      .loadWord(SEGMENT_BASE + segment)
      .op(Op.add);
  }

  /** Takes a linear address from the stack into ADDRESS, and sets HOST to where its bytes are, less ENTRY_TO_HOST. */
  private resolve(width: Width, write: boolean): void {
    const { code, mode } = this;
    emitTlbLine(code.tee(ADDRESS))
      .load(FAST_TLB + ((write ? WRITE_SLOT : READ_SLOT) + mode) * 4)
      .tee(ENTRY);
    code.get(ADDRESS).with(Op.and, PAGE_OFFSET_MASK).tee(SCRATCH).op(Op.add).set(HOST);
    code.get(SCRATCH).get(ENTRY).with(Op.and, PAGE_OFFSET_MASK).op(Op.geU).ifUnlikely();
    code.get(ADDRESS).constant(accessKind(width, mode));
    if (write) code.constant(this.pc).get(BUDGET).with(Op.add, this.prepaid);
    code
      .call(write ? RESOLVE_STORE : RESOLVE_LOAD)
      .tee(HOST)
      .op(Op.eqz);
    this.declineIf();
    code.end();
  }
}

function maskOf(width: Width): number {
  return (1 << (width * 8)) - 1;
}
