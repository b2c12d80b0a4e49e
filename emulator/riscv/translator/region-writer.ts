import { BUDGET_WORD } from "../../core/layout.js";
import { EXIT_CONTINUE, EXIT_INTERPRET } from "../../core/tiers/exits.js";
import type { i32 } from "../../core/types.js";
import { Code, type Label, Op } from "../../core/wasm/assembler.js";
import type { Instruction } from "../cpu/instruction.js";
import { addressOf, GENERAL_REGISTERS, PC } from "../cpu/registers.js";
import { ADDRESS, BUDGET, FIRST_FREE_LOCAL, WORD_LOCALS, Writer } from "./writer.js";

/** The low word of the address at which the region is left. */
const EXIT_PC = 0;

/**
 * Writes a region, in which all that is in an instruction is constant. A register is a local from its first use on, and each
 * result is stored as well. With 31 of them, that costs less than loading and storing them all at every entry and exit.
 */
export class RegionWriter extends Writer {
  readonly code = new Code(0, WORD_LOCALS, FIRST_FREE_LOCAL - WORD_LOCALS + GENERAL_REGISTERS.length);
  /** The instruction being written, and the low word of its address. */
  instruction!: Instruction;
  address: i32 = 0;
  /** Steps already taken from the budget for this instruction and the rest of its block. */
  prepaid = 0;
  /** A bit for each register that is in its local. */
  held = 0;
  private readonly declined: Label;
  private readonly left: Label;

  /** `high` is the high word of all its addresses. */
  constructor(private readonly high: i32) {
    super();
    this.code.loadWord(BUDGET_WORD).set(BUDGET);
    this.declined = this.code.block();
    this.left = this.code.block();
  }

  finish(): Code {
    for (const exit of [EXIT_CONTINUE, EXIT_INTERPRET])
      this.code.end().storeWord(PC, EXIT_PC).storeWord(BUDGET_WORD, BUDGET).constant(exit).op(Op.return);
    return this.code.end();
  }

  source(register: number): Code {
    const { code } = this;
    if (register === 0) return code.constant64(0);
    if (this.held & (1 << register)) return code.get(FIRST_FREE_LOCAL + register);
    this.held |= 1 << register;
    return code
      .constant(0)
      .load64(register * 8)
      .tee(FIRST_FREE_LOCAL + register);
  }

  first(): Code {
    return this.source(this.instruction.rs1);
  }

  second(): Code {
    return this.source(this.instruction.rs2);
  }

  immediate(): Code {
    return this.code.constant64(this.instruction.immediate);
  }

  firstNumber(): Code {
    return this.code.constant64(this.instruction.rs1);
  }

  pc(): Code {
    return this.whole(this.address);
  }

  nextPc(): Code {
    return this.whole(this.address + this.instruction.length);
  }

  /** Pushes the address that has this low word. */
  whole(low: i32): Code {
    return this.code.constant64(addressOf(low, this.high));
  }

  assign(produce: () => void): void {
    const { rd } = this.instruction;
    if (rd === 0) return;
    this.code.constant(0);
    produce();
    this.code.tee(FIRST_FREE_LOCAL + rd).store64(rd * 8);
    this.held |= 1 << rd;
  }

  decline(): void {
    this.place().set(BUDGET).set(EXIT_PC).br(this.declined);
  }

  leaveFor(address: i32): void {
    this.code.constant(address).set(EXIT_PC).br(this.left);
  }

  /** Leaves for the target of `jalr`. */
  leaveIndirectly(): void {
    this.code
      .constant(0)
      .get(ADDRESS)
      .store64(PC * 4)
      .get(ADDRESS)
      .op(Op.wrap64)
      .set(EXIT_PC)
      .br(this.left);
  }

  protected place(): Code {
    return this.code.constant(this.address).get(BUDGET).with(Op.add, this.prepaid);
  }
}
