import type { DecodedInstruction, Inspector } from "../../core/inspector.js";
import type { CpuEvents, Processor } from "../../core/machine-parts.js";
import type { i32, u16, Width } from "../../core/types.js";
import { Fault, GENERAL_PROTECTION, generalProtection, STACK_FAULT } from "./fault.js";
import { AS_SUPERVISOR, AS_USER, type Mmu } from "./mmu.js";
import { IMMEDIATE, MEMORY, NO_REGISTER, type Operand, REGISTER } from "./operand.js";
import {
  CPL,
  CR0,
  CR0_PE,
  CS,
  DS,
  EIP,
  ES,
  ESP,
  FS,
  SEGMENT_ACCESS_BITS,
  SEGMENT_ATTRIBUTES,
  SEGMENT_BASE,
  SEGMENT_BIG,
  SEGMENT_CODE,
  SEGMENT_DOWN_CONFORMING,
  SEGMENT_LIMIT,
  SEGMENT_PLAIN_DATA,
  SEGMENT_PRESENT,
  SEGMENT_READ_WRITE,
  SELECTOR,
  SS,
  SYSTEM_FLAGS,
  TF,
  USER_RING,
  VM,
} from "./registers.js";

const CONTROL_REGISTERS = ["cr0", "cr1", "cr2", "cr3", "cr4"];
/** The operations that get their first operand, and no other, from `readToModify`. An exchange locks by itself. */
const SPLITTABLE: ReadonlySet<string> = new Set("add or adc sbb and sub xor inc dec not neg xadd cmpxchg".split(" "));

/** As much of an `Instruction` as splitting it needs. */
interface Update extends DecodedInstruction {
  name: string;
  locked: boolean;
  a: Operand;
}

/** What a CPU needs from the PC around it. */
export interface CpuHost extends CpuEvents {
  readPort(port: u16, width: Width): i32;
  writePort(port: u16, width: Width, value: i32): void;
  /** Move as many items as the device takes at once, and return the bytes moved. */
  readPortBlock(port: u16, width: Width, into: Uint8Array): number;
  writePortBlock(port: u16, width: Width, from: Uint8Array): number;
  tripleFaulted(): void;
}

/** The running CPU: its registers, and the operand, segment and stack accesses that instructions are made of. */
export class Cpu implements Processor {
  attention = false;
  earlyOperand: i32 | undefined = undefined;
  /** Set when the rest of the decoded block may be out of date. */
  leaveBlock = false;
  /** These four follow from the words; `refreshMode` keeps them current. */
  mode = AS_SUPERVISOR;
  code32 = false;
  stackMask: i32 = 0xffff;
  /** Whether CS, SS, DS and ES are 32-bit and span all addresses, so that they need no checks. */
  flat = false;

  constructor(
    readonly words: Int32Array,
    readonly mmu: Mmu,
    readonly host: CpuHost,
  ) {}

  get protectedMode(): boolean {
    return (this.words[CR0] & CR0_PE) !== 0;
  }

  get virtual8086(): boolean {
    return (this.words[SYSTEM_FLAGS] & VM) !== 0;
  }

  /** Whether selectors name descriptors. In real and virtual-8086 mode they are paragraph numbers. */
  get usesDescriptors(): boolean {
    return this.protectedMode && !this.virtual8086;
  }

  /** Call after changing a segment register, CPL or CR0.PE. */
  refreshMode(): void {
    const { words } = this;
    this.mode = words[CPL] === USER_RING ? AS_USER : AS_SUPERVISOR;
    this.code32 = (words[SEGMENT_ATTRIBUTES + CS] & SEGMENT_BIG) !== 0;
    this.stackMask = words[SEGMENT_ATTRIBUTES + SS] & SEGMENT_BIG ? -1 : 0xffff;
    let flat = this.protectedMode && this.code32 && this.stackMask === -1;
    for (let segment = ES; flat && segment <= DS; segment++) {
      flat =
        words[SEGMENT_BASE + segment] === 0 &&
        words[SEGMENT_LIMIT + segment] === -1 &&
        (segment === CS || (words[SEGMENT_ATTRIBUTES + segment] & SEGMENT_ACCESS_BITS) === SEGMENT_PLAIN_DATA);
    }
    this.flat = flat;
  }

  requestAttention(): void {
    this.attention = this.leaveBlock = true;
  }

  /** An operand's value. Narrow ones come back zero-extended. */
  read(operand: Operand): i32 {
    const { kind, width } = operand;
    if (kind === REGISTER) {
      const value = this.words[operand.register];
      return width === 4 ? value : (value >> operand.shift) & ((1 << (width * 8)) - 1);
    }
    if (kind === IMMEDIATE) return operand.value;
    if (kind === MEMORY) return this.load(operand.segment, this.offsetOf(operand), width);
    return this.words[SELECTOR + operand.register];
  }

  /** Reads a destination. It faults as a store would, so the `write` that follows cannot. */
  readToModify(operand: Operand): i32 {
    if (operand.kind === MEMORY) this.checkStore(operand.segment, this.offsetOf(operand), operand.width);
    const value = this.read(operand);
    return this.earlyOperand ?? value;
  }

  loadEarly(view: Inspector): i32 | undefined {
    const { words } = this;
    const instruction = view.instructionAt(view.pc) as Update | undefined;
    if (!instruction || !SPLITTABLE.has(instruction.name) || instruction.locked) return undefined;
    const { a } = instruction;
    if (a.kind !== MEMORY || words[SYSTEM_FLAGS] & TF || view.activity !== "running") return undefined;
    const value = view.readNumber((words[SEGMENT_BASE + a.segment] + this.offsetOf(a)) >>> 0, a.width);
    return value === undefined ? undefined : value | 0;
  }

  write(operand: Operand, value: i32): void {
    if (operand.kind === MEMORY) this.store(operand.segment, this.offsetOf(operand), operand.width, value);
    else if (operand.width === 4) this.words[operand.register] = value;
    else this.setBits(operand.register, ((1 << (operand.width * 8)) - 1) << operand.shift, value << operand.shift);
  }

  /** Writes the low `width` bytes of a general register. */
  setRegister(register: number, width: Width, value: i32): void {
    this.setBits(register, -1 >>> (32 - width * 8), value);
  }

  setBits(register: number, mask: number, value: i32): void {
    this.words[register] = (this.words[register] & ~mask) | (value & mask);
  }

  /** A memory operand's offset in its segment. */
  offsetOf(operand: Operand): i32 {
    let offset = operand.value;
    if (operand.register !== NO_REGISTER) offset += this.words[operand.register];
    if (operand.index !== NO_REGISTER) offset += this.words[operand.index] << operand.shift;
    return offset & operand.addressMask;
  }

  load(segment: number, offset: i32, width: Width): i32 {
    return this.mmu.read(this.linear(segment, offset, width, false), width, this.mode);
  }

  store(segment: number, offset: i32, width: Width, value: i32): void {
    this.mmu.write(this.linear(segment, offset, width, true), width, value, this.mode);
  }

  checkStore(segment: number, offset: i32, length: number): void {
    this.mmu.checkWrite(this.linear(segment, offset, length, true), length, this.mode);
  }

  /** The linear address of an access. Throws the fault if the segment forbids it. */
  linear(segment: number, offset: i32, length: number, write: boolean): i32 {
    if (this.flat && segment < FS && segment !== CS) return offset;
    const refusal = this.refusal(segment, offset, length, write);
    if (refusal) throw new Fault(segment === SS ? STACK_FAULT : GENERAL_PROTECTION, 0, refusal);
    return (this.words[SEGMENT_BASE + segment] + offset) | 0;
  }

  /** Why the segment forbids an access, if it does. */
  refusal(segment: number, offset: i32, length: number, write: boolean): string | undefined {
    const attributes = this.words[SEGMENT_ATTRIBUTES + segment];
    const isCode = (attributes & SEGMENT_CODE) !== 0;
    if (this.protectedMode) {
      if ((attributes & SEGMENT_PRESENT) === 0) return "the segment register is null";
      if (write && (isCode || (attributes & SEGMENT_READ_WRITE) === 0)) return "the segment is not writable";
      if (isCode && (attributes & SEGMENT_READ_WRITE) === 0) return "the segment is not readable";
    }
    const limit = this.words[SEGMENT_LIMIT + segment] >>> 0;
    const last = (offset >>> 0) + length - 1;
    const inside =
      !isCode && attributes & SEGMENT_DOWN_CONFORMING
        ? offset >>> 0 > limit && last <= (attributes & SEGMENT_BIG ? 0xffffffff : 0xffff)
        : last <= limit || limit === 0xffffffff;
    return inside ? undefined : "the offset is beyond the segment's limit";
  }

  push(value: i32, width: Width): void {
    const top = (this.words[ESP] - width) & this.stackMask;
    this.store(SS, top, width, value);
    this.setBits(ESP, this.stackMask, top);
  }

  pop(width: Width): i32 {
    const value = this.load(SS, this.words[ESP] & this.stackMask, width);
    this.releaseStack(width);
    return value;
  }

  releaseStack(bytes: number): void {
    this.setBits(ESP, this.stackMask, this.words[ESP] + bytes);
  }

  /** A branch within the code segment. */
  jump(target: i32, size: Width): void {
    const eip = size === 2 ? target & 0xffff : target;
    if (!this.flat) this.checkCodeLimit(eip, 1);
    this.words[EIP] = eip;
  }

  checkCodeLimit(eip: i32, length: number): void {
    if ((eip >>> 0) + length - 1 > this.words[SEGMENT_LIMIT + CS] >>> 0) {
      throw generalProtection(0, "EIP is beyond the code segment's limit");
    }
  }

  requireRingZero(): void {
    if (this.words[CPL] !== 0) throw generalProtection(0, "the instruction is privileged");
  }

  /** Sets CR0 to CR4, with no checks and no flush, and tells the machine. */
  setControlRegister(register: number, value: i32): void {
    const old = this.words[CR0 + register];
    this.words[CR0 + register] = value;
    this.host.controlRegisterWritten(CONTROL_REGISTERS[register], BigInt(old >>> 0), BigInt(value >>> 0));
  }
}
