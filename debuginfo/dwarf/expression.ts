import { type AddressBytes, addressOfWord } from "../addresses.js";
import { MAX_EXPRESSION_STEPS } from "../limits.js";
import { ByteReader, bytesOfInteger, integerOfBytes } from "../reader.js";
import { AT, ATE, OFFSET_BYTES, OP } from "./constants.js";
import { referenceBytes } from "./forms.js";
import type { Unit } from "./unit.js";

/** One frame of a stopped machine. Whatever is not known is undefined. */
export interface FrameTarget {
  /** By DWARF register number. */
  register(number: number): bigint | undefined;
  readMemory(address: number, length: number): Uint8Array | undefined;
  /** The canonical frame address: the stack pointer as it was before the call. */
  cfa(): number | undefined;
  /** What a register held when the function was entered, where that can be proved. */
  entryValue?(register: number): bigint | undefined;
}

export interface LocationPiece {
  readonly location: Location;
  readonly bitSize: number;
  /** Where the piece starts within its location. */
  readonly bitOffset: number;
}

/** Where a variable is at one moment. */
export type Location =
  | { readonly kind: "memory"; readonly address: number }
  | { readonly kind: "register"; readonly register: number }
  /** Stored nowhere, but known. */
  | { readonly kind: "value"; readonly bytes: Uint8Array }
  | { readonly kind: "pieces"; readonly pieces: readonly LocationPiece[] }
  /** A pointer that the compiler removed, to an object that has no address. */
  | { readonly kind: "synthetic-pointer" }
  /** Finding the variable takes memory that cannot be read. */
  | { readonly kind: "unreadable"; readonly address: number }
  | { readonly kind: "optimized-out" };

export const OPTIMIZED_OUT: Location = { kind: "optimized-out" };

export interface ExpressionContext {
  readonly target: FrameTarget;
  readonly addressBytes: AddressBytes;
  readonly unit?: Unit;
  readonly frameBase?: (() => bigint | undefined) | undefined;
  /** Call-frame rules start with the CFA on the stack. */
  readonly initial?: number;
}

/** For an expression that belongs to an entry of `unit`. */
export function contextIn(unit: Unit, target: FrameTarget, frameBase?: () => bigint | undefined): ExpressionContext {
  return { target, unit, addressBytes: unit.addressBytes, frameBase };
}

/** The stack holds untyped words, and integers of the base types that DWARF 5 operations name. */
interface IntegerType {
  readonly bits: number;
  /** Undefined for the untyped word, where each operation has its own rule. */
  readonly signed: boolean | undefined;
}

interface Operand {
  /** Unsigned. Undefined once anything unknown has gone into it. */
  readonly value: bigint | undefined;
  readonly type: IntegerType;
}

const MAX_OPERAND_BYTES = 16;

type Binary = (left: bigint, right: bigint) => bigint | boolean | undefined;
const shiftCount = (count: bigint) =>
  count < 0n || count > 8 * MAX_OPERAND_BYTES ? BigInt(8 * MAX_OPERAND_BYTES) : count;

const BINARY: Readonly<Record<number, Binary>> = {
  [OP.and]: (a, b) => a & b,
  [OP.or]: (a, b) => a | b,
  [OP.xor]: (a, b) => a ^ b,
  [OP.plus]: (a, b) => a + b,
  [OP.minus]: (a, b) => a - b,
  [OP.mul]: (a, b) => a * b,
  [OP.div]: (a, b) => (b === 0n ? undefined : a / b),
  [OP.mod]: (a, b) => (b === 0n ? undefined : a % b),
  [OP.shl]: (a, b) => a << shiftCount(b),
  [OP.shr]: (a, b) => a >> shiftCount(b),
  [OP.shra]: (a, b) => a >> shiftCount(b),
  [OP.eq]: (a, b) => a === b,
  [OP.ne]: (a, b) => a !== b,
  [OP.lt]: (a, b) => a < b,
  [OP.le]: (a, b) => a <= b,
  [OP.gt]: (a, b) => a > b,
  [OP.ge]: (a, b) => a >= b,
};

const UNARY: Readonly<Record<number, (value: bigint) => bigint>> = {
  [OP.abs]: (value) => (value < 0n ? -value : value),
  [OP.neg]: (value) => -value,
  [OP.not]: (value) => ~value,
};

const CONSTANTS: Readonly<Record<number, (reader: ByteReader) => number | bigint>> = {
  [OP.const1u]: (reader) => reader.u8(),
  [OP.const1s]: (reader) => reader.s8(),
  [OP.const2u]: (reader) => reader.u16(),
  [OP.const2s]: (reader) => reader.s16(),
  [OP.const4u]: (reader) => reader.u32(),
  [OP.const4s]: (reader) => reader.s32(),
  [OP.const8u]: (reader) => integerOfBytes(reader.take(8)),
  [OP.const8s]: (reader) => integerOfBytes(reader.take(8)),
  [OP.constu]: (reader) => reader.exactLeb(false),
  [OP.consts]: (reader) => reader.exactLeb(true),
};

/** Runs a DWARF expression. What depends on an unknown value, or an unknown operation, is optimized out. */
export function evaluateLocation(expression: Uint8Array, context: ExpressionContext): Location {
  return new StackMachine(expression, context).run();
}

/** Runs an expression for the word that it computes: an address, or what the register that it names holds. */
export function evaluateWord(expression: Uint8Array, context: ExpressionContext): bigint | undefined {
  const machine = new StackMachine(expression, context);
  const location = machine.run();
  if (location.kind === "memory") return machine.lastWord;
  if (location.kind === "register") return context.target.register(location.register);
  return location.kind === "value" ? integerOfBytes(location.bytes.subarray(0, context.addressBytes)) : undefined;
}

/** The register, where an expression does nothing but name one. */
export function soleRegister(expression: Uint8Array): number | undefined {
  const [opcode] = expression;
  return expression.length === 1 && opcode >= OP.reg0 && opcode <= OP.reg31 ? opcode - OP.reg0 : undefined;
}

class StackMachine {
  /** The last location in memory as a whole word, which an address may not hold exactly. */
  lastWord: bigint | undefined;
  private readonly reader: ByteReader;
  private readonly word: IntegerType;
  private readonly stack: Operand[] = [];
  private readonly pieces: LocationPiece[] = [];
  /** Set by an operation that names the location outright. Otherwise the stack holds its address. */
  private named: Location | undefined;
  private unreadable: Location | undefined;

  constructor(
    expression: Uint8Array,
    private readonly context: ExpressionContext,
  ) {
    this.reader = new ByteReader(expression, "a DWARF expression");
    this.word = { bits: 8 * context.addressBytes, signed: undefined };
    if (context.initial !== undefined) this.push(context.initial);
  }

  run(): Location {
    for (let steps = 0; !this.reader.atEnd; steps++) {
      if (steps === MAX_EXPRESSION_STEPS) throw this.reader.malformed("does not end");
      const opcode = this.reader.u8();
      const understood = this.compute(opcode) || this.rearrange(opcode) || this.load(opcode) || this.describe(opcode);
      if (!understood) return this.unreadable ?? OPTIMIZED_OUT;
    }
    return this.pieces.length > 0 ? { kind: "pieces", pieces: this.pieces } : this.takeLocation();
  }

  /** An undefined type is one that is no integer, so the value counts as unknown. */
  private pushTyped(value: number | bigint | undefined, type: IntegerType | undefined): true {
    const known = value !== undefined && type !== undefined;
    this.stack.push({ value: known ? BigInt.asUintN(type.bits, BigInt(value)) : undefined, type: type ?? this.word });
    return true;
  }

  private push(value: number | bigint | undefined): true {
    return this.pushTyped(value, this.word);
  }

  private peek(depth: number): Operand {
    const operand = this.stack.at(-1 - depth);
    if (!operand) throw this.reader.malformed("takes more from its stack than it put there");
    return operand;
  }

  private pop(): Operand {
    const operand = this.peek(0);
    this.stack.pop();
    return operand;
  }

  private pushSum(base: bigint | undefined): true {
    const offset = this.reader.exactLeb(true);
    return this.push(base === undefined ? undefined : base + offset);
  }

  private readType(): IntegerType | undefined {
    const offset = this.reader.uleb();
    if (offset === 0) return this.word;
    const { unit } = this.context;
    const entry = unit?.entryAt(unit.start + offset);
    const size = entry?.number(AT.byte_size) ?? 0;
    const encoding = entry?.number(AT.encoding);
    if (size <= 0 || size > MAX_OPERAND_BYTES || encoding === ATE.float) return undefined;
    return { bits: 8 * size, signed: encoding === ATE.signed || encoding === ATE.signed_char };
  }

  private compute(opcode: number): boolean {
    if (opcode >= OP.lit0 && opcode <= OP.lit31) return this.push(opcode - OP.lit0);
    if (opcode in CONSTANTS) return this.push(CONSTANTS[opcode](this.reader));
    if (opcode in UNARY) {
      const { value, type } = this.pop();
      return this.pushTyped(value === undefined ? value : UNARY[opcode](BigInt.asIntN(type.bits, value)), type);
    }
    if (opcode in BINARY) {
      const [right, left] = [this.pop(), this.pop()];
      if (left.value === undefined || right.value === undefined) return this.push(undefined);
      const signed = opcode === OP.shra || (opcode !== OP.shr && (left.type.signed ?? opcode !== OP.mod));
      const widen = signed ? BigInt.asIntN : BigInt.asUintN;
      const result = BINARY[opcode](widen(left.type.bits, left.value), widen(right.type.bits, right.value));
      return typeof result === "boolean" ? this.push(Number(result)) : this.pushTyped(result, left.type);
    }
    switch (opcode) {
      case OP.plus_uconst: {
        const [{ value, type }, addend] = [this.pop(), this.reader.exactLeb(false)];
        return this.pushTyped(value === undefined ? value : value + addend, type);
      }
      case OP.addr:
        return this.push(integerOfBytes(this.reader.take(this.context.addressBytes)));
      case OP.addrx:
      case OP.constx: {
        const index = this.reader.uleb();
        return this.push(this.context.unit?.addressAt(index));
      }
      case OP.const_type:
      case OP.GNU_const_type: {
        const type = this.readType();
        return this.pushTyped(integerOfBytes(this.reader.take(this.reader.u8())), type);
      }
      case OP.convert:
      case OP.GNU_convert: {
        const { value, type } = this.pop();
        return this.pushTyped(value && type.signed ? BigInt.asIntN(type.bits, value) : value, this.readType());
      }
      case OP.reinterpret:
      case OP.GNU_reinterpret:
        return this.pushTyped(this.pop().value, this.readType());
      default:
        return false;
    }
  }

  private rearrange(opcode: number): boolean {
    const { stack, reader } = this;
    switch (opcode) {
      case OP.dup:
        stack.push(this.peek(0));
        return true;
      case OP.over:
        stack.push(this.peek(1));
        return true;
      case OP.pick:
        stack.push(this.peek(reader.u8()));
        return true;
      case OP.drop:
        this.pop();
        return true;
      case OP.swap:
        stack.push(this.pop(), this.pop());
        return true;
      case OP.rot: {
        const [top, second, third] = [this.pop(), this.pop(), this.pop()];
        stack.push(top, third, second);
        return true;
      }
      case OP.skip:
      case OP.bra: {
        const distance = reader.s16();
        const condition = opcode === OP.skip ? 1n : this.pop().value;
        if (condition) reader.position += distance;
        return condition !== undefined;
      }
      default:
        return opcode === OP.nop || opcode === OP.GNU_uninit;
    }
  }

  private load(opcode: number): boolean {
    const { reader } = this;
    const { target, frameBase } = this.context;
    if (opcode >= OP.breg0 && opcode <= OP.breg31) return this.pushSum(target.register(opcode - OP.breg0));
    switch (opcode) {
      case OP.bregx:
        return this.pushSum(target.register(reader.uleb()));
      case OP.fbreg:
        return this.pushSum(frameBase?.());
      case OP.call_frame_cfa:
        return this.push(target.cfa());
      case OP.deref:
        return this.push(this.dereference(this.context.addressBytes));
      case OP.deref_size:
        return this.push(this.dereference(reader.u8()));
      case OP.deref_type:
      case OP.GNU_deref_type:
        return this.pushTyped(this.dereference(reader.u8()), this.readType());
      case OP.regval_type:
      case OP.GNU_regval_type: {
        const [value, type] = [target.register(reader.uleb()), this.readType()];
        return this.pushTyped(type && type.bits <= this.word.bits ? value : undefined, type);
      }
      case OP.entry_value:
      case OP.GNU_entry_value: {
        const register = soleRegister(reader.take(reader.uleb()));
        return this.push(register === undefined ? undefined : target.entryValue?.(register));
      }
      case OP.GNU_parameter_ref:
        reader.u32();
        return this.push(undefined);
      default:
        return false;
    }
  }

  private dereference(size: number): bigint | undefined {
    const { value } = this.pop();
    if (value === undefined) return undefined;
    const address = addressOfWord(value, this.context.addressBytes);
    const bytes = this.context.target.readMemory(address, size);
    if (!bytes) this.unreadable ??= { kind: "unreadable", address };
    return bytes && integerOfBytes(bytes);
  }

  private describe(opcode: number): boolean {
    const { reader } = this;
    if (opcode >= OP.reg0 && opcode <= OP.reg31) {
      this.named = { kind: "register", register: opcode - OP.reg0 };
      return true;
    }
    switch (opcode) {
      case OP.regx:
        this.named = { kind: "register", register: reader.uleb() };
        return true;
      case OP.implicit_value:
        this.named = { kind: "value", bytes: reader.take(reader.uleb()) };
        return true;
      case OP.stack_value: {
        const { value, type } = this.peek(0);
        if (value !== undefined) this.named = { kind: "value", bytes: bytesOfInteger(value, type.bits / 8) };
        return true;
      }
      case OP.implicit_pointer:
      case OP.GNU_implicit_pointer:
        reader.skip(this.context.unit ? referenceBytes(this.context.unit) : OFFSET_BYTES);
        reader.sleb();
        this.named = { kind: "synthetic-pointer" };
        return true;
      case OP.piece:
        this.pieces.push({ location: this.takeLocation(), bitSize: 8 * reader.uleb(), bitOffset: 0 });
        return true;
      case OP.bit_piece:
        this.pieces.push({ location: this.takeLocation(), bitSize: reader.uleb(), bitOffset: reader.uleb() });
        return true;
      default:
        return false;
    }
  }

  private takeLocation(): Location {
    const { named, unreadable } = this;
    const address = this.stack.at(-1)?.value;
    this.named = undefined;
    this.unreadable = undefined;
    this.stack.length = 0;
    if (named) return named;
    if (address === undefined) return unreadable ?? OPTIMIZED_OUT;
    this.lastWord = BigInt.asUintN(this.word.bits, address);
    return { kind: "memory", address: addressOfWord(address, this.context.addressBytes) };
  }
}
