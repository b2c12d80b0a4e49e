/** The x87's state: its control and status words, and its stack of eight registers. */
import { CPU_WORDS } from "../../../core/layout.js";
import { Unsupported, type u16 } from "../../../core/types.js";
import { X87_STATE } from "../registers.js";
import {
  DOUBLE,
  type Environment,
  EXCEPTIONS,
  EXTENDED,
  type Float,
  INDEFINITE,
  INVALID,
  pack,
  round,
  SINGLE,
  UNDERFLOW,
  unpack,
} from "./float.js";

/** The unit's words, counted from X87_STATE. */
export const CONTROL = 0;
export const STATUS = 1;
/** One bit for each physical register that is not empty. */
export const OCCUPIED = 2;
/** Where the last arithmetic instruction and its operand were, and its opcode. */
export const LAST_IP = 3;
export const LAST_CS = 4;
export const LAST_OPCODE = 5;
export const LAST_OPERAND = 6;
export const LAST_OPERAND_SELECTOR = 7;
const FIRST_REGISTER = 8;
const REGISTER_WORDS = 3;
export const REGISTER_COUNT = 8;

export const STACK_FAULT_FLAG = 1 << 6;
export const C0 = 1 << 8;
export const C1 = 1 << 9;
export const C2 = 1 << 10;
export const C3 = 1 << 14;
const TOP_SHIFT = 11;
/** The error summary and busy bits, which follow from the flags and the masks. */
const ERROR_SUMMARY = 0x8080;

const INITIAL_CONTROL = 0x37f;
const CONTROL_WRITABLE = 0x1f3f;
const CONTROL_FIXED = 0x40;
const PRECISION_SHIFT = 8;
const ROUNDING_SHIFT = 10;
const PRECISIONS = [SINGLE, EXTENDED, DOUBLE, EXTENDED].map((format) => format.precision);
const INDEFINITE_BITS = pack(INDEFINITE, EXTENDED);

/** As `fninit` leaves it, which is how QEMU hands it to a kernel. xv6 never initialises it. */
export function resetX87(words: Int32Array): void {
  words[X87_STATE + CONTROL] = INITIAL_CONTROL;
}

/** A working copy of the unit. An instruction that faults never commits it, and so changes nothing. */
export class Unit implements Environment {
  readonly state = new Uint32Array(CPU_WORDS - X87_STATE);

  load(words: Int32Array): void {
    for (let word = 0; word < this.state.length; word++) this.state[word] = words[X87_STATE + word];
  }

  commit(words: Int32Array): void {
    words.set(this.state, X87_STATE);
  }

  initialize(): void {
    this.state.fill(0, 0, FIRST_REGISTER)[CONTROL] = INITIAL_CONTROL;
  }

  get rounding(): number {
    return (this.state[CONTROL] >> ROUNDING_SHIFT) & 3;
  }

  get status(): u16 {
    return this.state[STATUS] | (this.state[STATUS] & ~this.state[CONTROL] & EXCEPTIONS ? ERROR_SUMMARY : 0);
  }

  setStatus(mask: number, value: number): void {
    this.state[STATUS] = (this.state[STATUS] & ~mask) | (value & mask & ~ERROR_SUMMARY);
  }

  setControl(value: u16): void {
    this.state[CONTROL] = (value & CONTROL_WRITABLE) | CONTROL_FIXED;
  }

  /** What every instruction but the `fn` ones does first. */
  wait(): void {
    this.raise(this.state[STATUS] & EXCEPTIONS);
  }

  raise(exceptions: number): void {
    if (exceptions & ~this.state[CONTROL]) throw new Unsupported("an unmasked x87 exception");
    this.state[STATUS] |= exceptions;
  }

  noteTiny(inexact: boolean): void {
    if (inexact || (this.state[CONTROL] & UNDERFLOW) === 0) this.raise(UNDERFLOW);
  }

  noteRoundedUp(): void {
    this.setStatus(C1, C1);
  }

  /** Rounds as precision control says. Only the four basic operations and the square root heed it. */
  narrow(value: Float): Float {
    return round(this, value, EXTENDED, PRECISIONS[(this.state[CONTROL] >> PRECISION_SHIFT) & 3]);
  }

  /** The physical register that is ST(index). */
  physical(index: number): number {
    return ((this.state[STATUS] >> TOP_SHIFT) + index) & (REGISTER_COUNT - 1);
  }

  rotate(by: number): void {
    this.setStatus((REGISTER_COUNT - 1) << TOP_SHIFT, this.physical(by) << TOP_SHIFT);
  }

  isEmpty(index: number): boolean {
    return (this.state[OCCUPIED] & (1 << this.physical(index))) === 0;
  }

  free(index: number): void {
    this.state[OCCUPIED] &= ~(1 << this.physical(index));
  }

  /** What ST(index) holds, empty or not. */
  contents(index: number): bigint {
    const { state } = this;
    const at = FIRST_REGISTER + this.physical(index) * REGISTER_WORDS;
    return BigInt(state[at]) | (BigInt(state[at + 1]) << 32n) | (BigInt(state[at + 2]) << 64n);
  }

  setContents(index: number, bits: bigint): void {
    const at = FIRST_REGISTER + this.physical(index) * REGISTER_WORDS;
    this.state[at] = Number(bits & 0xffffffffn);
    this.state[at + 1] = Number((bits >> 32n) & 0xffffffffn);
    this.state[at + 2] = Number(bits >> 64n);
  }

  /** Whether ST(index) is empty, which is a stack fault. */
  underflows(index: number): boolean {
    if (!this.isEmpty(index)) return false;
    this.raise(INVALID);
    this.setStatus(STACK_FAULT_FLAG | C1, STACK_FAULT_FLAG);
    return true;
  }

  bits(index: number): bigint {
    return this.underflows(index) ? INDEFINITE_BITS : this.contents(index);
  }

  setBits(index: number, bits: bigint): void {
    this.setContents(index, bits);
    this.state[OCCUPIED] |= 1 << this.physical(index);
  }

  /** An empty register reads as malformed, which makes any result the indefinite NaN. */
  get(index: number): Float {
    return this.underflows(index) ? { ...INDEFINITE, kind: "malformed" } : unpack(this.contents(index), EXTENDED);
  }

  set(index: number, value: Float): void {
    this.setBits(index, pack(value, EXTENDED));
  }

  pushBits(bits: bigint): void {
    this.rotate(-1);
    const overflows = !this.isEmpty(0);
    if (overflows) {
      this.raise(INVALID);
      this.setStatus(STACK_FAULT_FLAG | C1, -1);
    }
    this.setBits(0, overflows ? INDEFINITE_BITS : bits);
  }

  push(value: Float): void {
    this.pushBits(pack(value, EXTENDED));
  }

  pop(): void {
    this.free(0);
    this.rotate(1);
  }
}
