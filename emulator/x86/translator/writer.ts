import { FAST_TLB } from "../../core/layout.js";
import { type i32, PAGE_OFFSET_MASK, type Width } from "../../core/types.js";
import { type Code, Op } from "../../core/wasm/assembler.js";
import { ENTRY_TO_HOST, READ_SLOT, WRITE_SLOT } from "../cpu/fast-tlb.js";
import { CONDITION_FLAGS, FLAGS_EXPLICIT, FLAGS_RESULT, IF_LESS, OF_TO_SF_SHIFT, topShift } from "../cpu/flags.js";
import { MEMORY, type Operand } from "../cpu/instruction.js";
import {
  EBP,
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
} from "../cpu/registers.js";
import { emitCondition, emitFlags, FLAGS_LOGIC } from "./flag-code.js";
import { accessKind, COMPUTE_FLAGS, emitTlbLine, RESOLVE_LOAD, RESOLVE_STORE } from "./runtime/interface.js";

/** Locals 0 to FLAG_B stand for the CPU's words of the same number. The next four are free for an instruction's use. */
export const LEFT = FLAG_B + 1;
export const RIGHT = LEFT + 1;
export const RESULT = LEFT + 2;
export const EXTRA = LEFT + 3;
export const ADDRESS = LEFT + 4;
export const ENTRY = LEFT + 5;
const HOST = LEFT + 6;
export const SCRATCH = LEFT + 7;
export const FIRST_FREE_LOCAL = LEFT + 8;

export const FLAG_LOCALS = { a: FLAG_A, b: FLAG_B, scratch: SCRATCH };

/** What is known, at one point of a translation, about how the flags are held. */
export interface KnownFlags {
  kind: number;
  shift: number;
}

/**
 * Writes the operand, memory and flag accesses that instructions are made of. Whatever is unusual
 * about an access makes the code leave before the instruction, for the interpreter to run it. So an instruction must
 * make all its accesses before it changes a register or flag, and its store last.
 */
export abstract class Writer {
  abstract readonly code: Code;
  flags: KnownFlags | undefined;
  /** Where the access that was last resolved is: a local, and an offset from it. */
  protected hostLocal = HOST;
  protected hostOffset = 0;

  constructor(readonly mode: number) {}

  /** Leaves before the current instruction, which the interpreter then runs. */
  abstract decline(): void;
  /** As `decline`, but after the current instruction, which has to be complete. */
  abstract declineNext(length: number): void;
  /** Pushes the instruction's address and the budget before it, which a logged store is recorded with. */
  abstract origin(): Code;
  /** Pushes the address of the following instruction. */
  abstract nextAddress(length: number): Code;
  /** The operand's value, if the code may rely on it. */
  abstract knownValue(operand: Operand): i32 | undefined;
  /** Pushes a memory operand's offset in its segment. */
  abstract offset(operand: Operand): Code;
  /** `read` for an operand that is not in memory. */
  protected abstract readDirectly(operand: Operand): Code;
  protected abstract writeRegister(operand: Operand, local: number): void;

  /** Declines if the value on the stack is not zero. */
  declineIf(): void {
    this.code.ifUnlikely();
    this.decline();
    this.code.end();
  }

  /** Pushes an operand's value, zero-extended. */
  read(operand: Operand): Code {
    if (operand.kind !== MEMORY) return this.readDirectly(operand);
    this.locate(operand, false);
    return this.loadHost(operand.width);
  }

  readSigned(operand: Operand): Code {
    this.read(operand);
    return this.signExtend(operand.width);
  }

  /** Pushes a destination's value. `writeBack` then stores to it, and cannot decline. */
  readToModify(operand: Operand): Code {
    if (operand.kind !== MEMORY) return this.read(operand);
    this.locate(operand, true);
    return this.loadHost(operand.width);
  }

  writeBack(operand: Operand, local: number): void {
    if (operand.kind === MEMORY) this.storeHost(operand.width, local);
    else this.writeRegister(operand, local);
  }

  write(operand: Operand, local: number): void {
    if (operand.kind === MEMORY) this.locate(operand, true);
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

  /** Pushes the word that ESP or EBP points to. */
  top(register: number): Code {
    this.locateOnStack(register, 0, false);
    return this.loadHost(4);
  }

  /** Pops into a 32-bit register. */
  pop(operand: Operand): void {
    this.top(ESP).set(RESULT).get(ESP).with(Op.add, 4).set(ESP);
    this.writeRegister(operand, RESULT);
  }

  /** Pops EBP from where ESP or EBP points. */
  popFramePointer(from: number): void {
    this.top(from).get(from).with(Op.add, 4).set(ESP).set(EBP);
  }

  push(local: number): void {
    this.locateOnStack(ESP, -4, true);
    this.storeHost(4, local);
    this.code.get(ESP).with(Op.add, -4).set(ESP);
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
    if (!flags) return code.get(FLAG_KIND).get(FLAG_A).get(FLAG_B).callShared(COMPUTE_FLAGS);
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

  private loadHost(width: Width): Code {
    return this.code.get(this.hostLocal).load(ENTRY_TO_HOST + this.hostOffset, width);
  }

  private storeHost(width: Width, local: number): void {
    this.code
      .get(this.hostLocal)
      .get(local)
      .store(ENTRY_TO_HOST + this.hostOffset, width);
  }

  protected locate(operand: Operand, write: boolean): void {
    this.linear(operand);
    this.resolve(operand.width, write);
  }

  protected locateOnStack(register: number, displacement: number, write: boolean): void {
    this.code.get(register).with(Op.add, displacement);
    this.resolve(4, write);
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

  /** Takes a linear address from the stack, and sets HOST to where its bytes are, less ENTRY_TO_HOST. */
  private resolve(width: Width, write: boolean): void {
    const { code, mode } = this;
    this.hostLocal = HOST;
    this.hostOffset = 0;
    emitTlbLine(code.tee(ADDRESS))
      .load(FAST_TLB + ((write ? WRITE_SLOT : READ_SLOT) + mode) * 4)
      .tee(ENTRY);
    code.get(ADDRESS).with(Op.and, PAGE_OFFSET_MASK).tee(SCRATCH).op(Op.add).set(HOST);
    code.get(SCRATCH).get(ENTRY).with(Op.and, PAGE_OFFSET_MASK).op(Op.geU).ifUnlikely();
    code.get(ADDRESS).constant(accessKind(width, mode));
    if (write) this.origin();
    code
      .callShared(write ? RESOLVE_STORE : RESOLVE_LOAD)
      .tee(HOST)
      .op(Op.eqz);
    this.declineIf();
    code.end();
  }
}

export function maskOf(width: Width): number {
  return (1 << (width * 8)) - 1;
}
