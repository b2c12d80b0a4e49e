import { FAST_TLB } from "../../core/layout.js";
import { PAGE_OFFSET_MASK, PAGE_SHIFT } from "../../core/types.js";
import { type Code, Op } from "../../core/wasm/assembler.js";
import { READ_TAG, TARGET, WRITE_TAG } from "../cpu/fast-tlb.js";
import type { AccessWidth } from "../cpu/instruction.js";
import { ACCESS_ADDRESS_WORD, ACCESS_VALUE_WORD, DATA_LINES, FAST_LINE_SHIFT } from "../layout.js";
import { ATOMIC, RESOLVE_LOAD, RESOLVE_STORE } from "./runtime-interface.js";

/** The locals that every translation has. The first two are a handler's parameters. */
export const BUDGET = 1;
export const LINE = 2;
export const HOST = 3;
export const WORD_LOCALS = 4;
/** These have 64 bits. */
export const ADDRESS = 4;
export const VALUE = 5;
export const OLD = 6;
export const FIRST_FREE_LOCAL = 7;

/** What an emitter writes through. The same emitters make regions, where operands are constants, and handlers, where they are data. */
export abstract class Writer {
  abstract readonly code: Code;

  /** These push 64 bits. They must not be called in code that only runs sometimes. */
  abstract first(): Code;
  abstract second(): Code;
  abstract immediate(): Code;
  /** The number of `rs1`, which some instructions take as their operand. */
  abstract firstNumber(): Code;
  abstract pc(): Code;
  abstract nextPc(): Code;
  /** Sets `rd` to the 64 bits that `produce` pushes. */
  abstract assign(produce: () => void): void;
  /** Leaves before this instruction, for the interpreter to run it. */
  abstract decline(): void;
  /** Pushes the low word of this instruction's address, and the budget before it. */
  protected abstract place(): Code;

  /** Takes a condition off the stack. */
  declineIf(): void {
    this.code.ifUnlikely();
    this.decline();
    this.code.end();
  }

  /** Sets HOST to where in shared memory to make the access at `rs1` plus the immediate. For a store, VALUE has to be set. */
  locate(kind: "load" | "store" | "update", width: AccessWidth): void {
    const { code } = this;
    this.first();
    this.immediate().op(Op.add64).tee(ADDRESS).op(Op.wrap64);
    code
      .with(Op.shrU, PAGE_SHIFT - FAST_LINE_SHIFT)
      .with(Op.and, (DATA_LINES - 1) << FAST_LINE_SHIFT)
      .tee(LINE);
    code.load64(FAST_TLB + (kind === "load" ? READ_TAG : WRITE_TAG) * 4);
    code
      .get(ADDRESS)
      .constant64(~PAGE_OFFSET_MASK | (width - 1))
      .op(Op.and64)
      .op(Op.ne64)
      .ifUnlikely();
    code
      .constant(0)
      .get(ADDRESS)
      .store64(ACCESS_ADDRESS_WORD * 4);
    if (kind === "store")
      code
        .constant(0)
        .get(VALUE)
        .store64(ACCESS_VALUE_WORD * 4);
    code.constant(kind === "update" ? width | ATOMIC : width);
    if (kind === "load") code.callShared(RESOLVE_LOAD);
    else this.place().callShared(RESOLVE_STORE);
    code.tee(HOST).op(Op.eqz);
    this.declineIf();
    code
      .else()
      .get(LINE)
      .load(FAST_TLB + TARGET * 4)
      .get(ADDRESS)
      .op(Op.wrap64)
      .op(Op.add)
      .set(HOST)
      .end();
  }
}
