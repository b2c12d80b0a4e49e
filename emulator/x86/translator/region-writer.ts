import { BUDGET_WORD, FAST_TLB } from "../../core/layout.js";
import { EXIT_CONTINUE, EXIT_INTERPRET } from "../../core/tiers/exits.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SIZE, type Width } from "../../core/types.js";
import { Code, Op } from "../../core/wasm/assembler.js";
import { WRITE_SLOT } from "../cpu/fast-tlb.js";
import { IMMEDIATE, NO_REGISTER, type Operand, REGISTER } from "../cpu/instruction.js";
import { EBP, EIP, ESP, FLAG_B, FS, SELECTOR } from "../cpu/registers.js";
import { EXIT_EBP_UNUSUAL, EXIT_ESP_UNUSUAL, emitTlbLine } from "./runtime/interface.js";
import { placeOf, type StackPlace, savedFramePointer, UNKNOWN_STACK } from "./stack-frames.js";
import { ADDRESS, ENTRY, FIRST_FREE_LOCAL, maskOf, SCRATCH, Writer } from "./writer.js";

export const BUDGET = FIRST_FREE_LOCAL;
const STATUS = BUDGET + 1;
/** For ESP and then EBP: the value at the entry, and where that address is in shared memory, less ENTRY_TO_HOST. */
const STACK_ROOTS = BUDGET + 2;
const STACK_HOSTS = BUDGET + 4;
const LOCALS = BUDGET + 6;
/** Accesses further than this from a root are checked one by one, so that the shared check seldom spans two pages. */
const STACK_REACH = 640;

/** Writes a region, in which registers are locals and all that is in an instruction is constant. */
export class RegionWriter extends Writer {
  readonly code = new Code(0, LOCALS);
  /** The address of the instruction being written. */
  pc: i32 = 0;
  /** Steps already taken from the budget for this instruction and the rest of its block. */
  prepaid = 0;
  stack = UNKNOWN_STACK;
  private readonly exit = this.code.block();
  /** For ESP and then EBP, the offsets from its value at the entry that are accessed without a check. */
  private readonly stackRanges = [ESP, EBP].map(() => ({ from: STACK_REACH, to: -STACK_REACH }));

  /** The whole function: the entry, what has been written, and the exit. */
  finish(): Code {
    const { reads, assigns } = this.code;
    const whole = new Code(0, LOCALS);
    for (const [index, { from, to }] of this.stackRanges.entries()) {
      whole.loadWord(ESP + index).set(STACK_ROOTS + index);
      if (from >= to) continue;
      emitTlbLine(
        whole
          .get(STACK_ROOTS + index)
          .with(Op.add, from)
          .tee(ADDRESS),
      )
        .load(FAST_TLB + (WRITE_SLOT + this.mode) * 4)
        .set(ENTRY);
      whole
        .get(ADDRESS)
        .with(Op.and, PAGE_OFFSET_MASK)
        .tee(SCRATCH)
        .with(Op.gtU, PAGE_SIZE - (to - from));
      const exit = index === 0 ? EXIT_ESP_UNUSUAL : EXIT_EBP_UNUSUAL;
      whole.get(ENTRY).op(Op.eqz).op(Op.or).ifUnlikely().constant(exit).op(Op.return).end();
      whole
        .get(ENTRY)
        .get(SCRATCH)
        .op(Op.add)
        .with(Op.sub, from)
        .set(STACK_HOSTS + index);
    }
    for (let word = 0; word <= FLAG_B; word++)
      if (word !== EIP && (reads | assigns) & (1 << word)) whole.loadWord(word).set(word);
    whole.loadWord(BUDGET_WORD).set(BUDGET).append(this.code.end());
    for (let word = 0; word <= FLAG_B; word++) if (assigns & (1 << word)) whole.storeWord(word, word);
    return whole.storeWord(BUDGET_WORD, BUDGET).get(STATUS).end();
  }

  /** Leaves for the address on the stack. */
  leave(): void {
    this.code.set(EIP).constant(EXIT_CONTINUE).set(STATUS).br(this.exit);
  }

  decline(): void {
    this.declineAt(this.pc, this.prepaid);
  }

  declineNext(length: number): void {
    this.declineAt(this.pc + length, this.prepaid - 1);
  }

  origin(): Code {
    return this.code.constant(this.pc).get(BUDGET).with(Op.add, this.prepaid);
  }

  nextAddress(length: number): Code {
    return this.code.constant(this.pc + length);
  }

  knownValue({ kind, value }: Operand): i32 | undefined {
    return kind === IMMEDIATE ? value : undefined;
  }

  offset(operand: Operand): Code {
    const { code } = this;
    if (operand.register === NO_REGISTER) code.constant(operand.value);
    else code.get(operand.register).with(Op.add, operand.value);
    return operand.index === NO_REGISTER ? code : code.get(operand.index).with(Op.shl, operand.shift).op(Op.add);
  }

  override pop(operand: Operand): void {
    if (operand.register === EBP) this.popFramePointer(ESP);
    else super.pop(operand);
  }

  override popFramePointer(from: number): void {
    const { code } = this;
    const expected = savedFramePointer(this.stack, from);
    const pushExpected = ({ root, offset }: StackPlace): Code =>
      code.get(STACK_ROOTS + root - ESP).with(Op.add, offset);
    this.top(from);
    if (expected) {
      pushExpected(expected).op(Op.ne);
      this.declineIf();
      pushExpected(expected);
    }
    code.get(from).with(Op.add, 4).set(ESP).set(EBP);
  }

  protected readDirectly(operand: Operand): Code {
    const { code } = this;
    if (operand.kind === IMMEDIATE) return code.constant(operand.value);
    if (operand.kind !== REGISTER) return code.loadWord(SELECTOR + operand.register);
    code.get(operand.register);
    return operand.width === 4 ? code : code.with(Op.shrU, operand.shift).with(Op.and, maskOf(operand.width));
  }

  protected writeRegister({ register, width, shift }: Operand, local: number): void {
    this.setRegister(register, width, shift, local);
  }

  protected override locate(operand: Operand, write: boolean): void {
    const isPlain = operand.index === NO_REGISTER && operand.segment < FS;
    if (isPlain && this.isCheckedAtEntry(placeOf(this.stack, operand.register, operand.value), operand.width)) return;
    super.locate(operand, write);
  }

  protected override locateOnStack(register: number, displacement: number, write: boolean): void {
    if (this.isCheckedAtEntry(placeOf(this.stack, register, displacement), 4)) return;
    super.locateOnStack(register, displacement, write);
  }

  private declineAt(pc: i32, prepaid: number): void {
    const { code } = this;
    code.get(BUDGET).with(Op.add, prepaid).set(BUDGET);
    code.constant(pc).set(EIP).constant(EXIT_INTERPRET).set(STATUS).br(this.exit);
  }

  /** Has the entry check cover an access, if it can. */
  private isCheckedAtEntry(place: StackPlace | undefined, width: Width): boolean {
    if (!place || Math.abs(place.offset) > STACK_REACH - width) return false;
    const range = this.stackRanges[place.root - ESP];
    range.from = Math.min(range.from, place.offset);
    range.to = Math.max(range.to, place.offset + width);
    this.hostLocal = STACK_HOSTS + place.root - ESP;
    this.hostOffset = place.offset;
    return true;
  }
}
