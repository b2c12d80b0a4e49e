/** Loads, stores and the A extension. */

import type { i32 } from "../../../core/types.js";
import { STORE } from "../../layout.js";
import { Fault, LOAD_MISALIGNED, STORE_MISALIGNED } from "../causes.js";
import type { Hart, Semantics } from "../hart.js";
import type { AccessWidth, AtomicUpdate, Instruction, Load, Store } from "../instruction.js";
import { carryOf, RESERVATION } from "../registers.js";
import { isBelow, isLess } from "./arithmetic.js";

function highOfSum(words: Int32Array, register: number, offset: i32): i32 {
  return (words[register * 2 + 1] + (offset >> 31) + carryOf(words[register * 2], offset)) | 0;
}

function load(read: (view: DataView, host: number) => number): Semantics {
  return ({ words, view, mmu }, { rd, rs1, immediate, width }) => {
    const host = mmu.load((words[rs1 * 2] + immediate) | 0, highOfSum(words, rs1, immediate), width as AccessWidth);
    const value = read(view, host);
    words[rd * 2] = value;
    words[rd * 2 + 1] = width === 8 ? view.getInt32(host + 4, true) : value < 0 ? -1 : 0;
  };
}

const store: Semantics = ({ words, mmu }, { rs1, rs2, immediate, width }) => {
  const low = (words[rs1 * 2] + immediate) | 0;
  mmu.store(low, highOfSum(words, rs1, immediate), width as AccessWidth, words[rs2 * 2], words[rs2 * 2 + 1]);
};

function requireAlignment({ words }: Hart, { rs1, width }: Instruction, cause: number): void {
  if (words[rs1 * 2] & (width - 1))
    throw new Fault(cause, words[rs1 * 2], words[rs1 * 2 + 1], "an atomic access has to be aligned");
}

type Pair = [low: number, high: number];

/** The operands of an update of one word are sign-extended, which keeps their order, signed or not. */
function update(combine: (old: i32, oldHigh: i32, operand: i32, operandHigh: i32) => Pair): Semantics {
  return (hart, instruction) => {
    const { words, view, mmu } = hart;
    const { rd, rs1, rs2 } = instruction;
    const width = instruction.width as AccessWidth;
    const [low, high, operand] = [words[rs1 * 2], words[rs1 * 2 + 1], words[rs2 * 2]];
    requireAlignment(hart, instruction, STORE_MISALIGNED);
    const host = mmu.load(low, high, width, STORE);
    const old = view.getInt32(host, true);
    const oldHigh = width === 8 ? view.getInt32(host + 4, true) : old >> 31;
    const [value, valueHigh] = combine(old, oldHigh, operand, width === 8 ? words[rs2 * 2 + 1] : operand >> 31);
    mmu.store(low, high, width, value | 0, valueHigh | 0);
    words[rd * 2] = old;
    words[rd * 2 + 1] = oldHigh;
  };
}

function keep(comesFirst: typeof isLess, keepsFirst: boolean): Semantics {
  return update((a, aHigh, b, bHigh) => (comesFirst(a, aHigh, b, bHigh) === keepsFirst ? [a, aHigh] : [b, bHigh]));
}

export function accessSemantics(): Record<Load | Store | AtomicUpdate | "lr" | "sc", Semantics> {
  const loadSigned = load((view, host) => view.getInt32(host, true));
  return {
    lb: load((view, host) => view.getInt8(host)),
    lh: load((view, host) => view.getInt16(host, true)),
    lw: loadSigned,
    ld: loadSigned,
    lbu: load((view, host) => view.getUint8(host)),
    lhu: load((view, host) => view.getUint16(host, true)),
    lwu: load((view, host) => view.getUint32(host, true)),
    sb: store,
    sh: store,
    sw: store,
    sd: store,
    amoswap: update((_, __, b, bHigh) => [b, bHigh]),
    amoadd: update((a, aHigh, b, bHigh) => [a + b, aHigh + bHigh + carryOf(a, b)]),
    amoxor: update((a, aHigh, b, bHigh) => [a ^ b, aHigh ^ bHigh]),
    amoand: update((a, aHigh, b, bHigh) => [a & b, aHigh & bHigh]),
    amoor: update((a, aHigh, b, bHigh) => [a | b, aHigh | bHigh]),
    amomin: keep(isLess, true),
    amomax: keep(isLess, false),
    amominu: keep(isBelow, true),
    amomaxu: keep(isBelow, false),
    // A reservation ends with the hart's turn, so no other hart can store in between.
    lr(hart, instruction) {
      const reservation = hart.words[instruction.rs1 * 2] + 1;
      requireAlignment(hart, instruction, LOAD_MISALIGNED);
      loadSigned(hart, instruction);
      hart.words[RESERVATION] = reservation;
    },
    sc(hart, instruction) {
      const { words } = hart;
      requireAlignment(hart, instruction, STORE_MISALIGNED);
      const isReserved = words[RESERVATION] === words[instruction.rs1 * 2] + 1;
      if (isReserved) store(hart, instruction);
      words[RESERVATION] = words[instruction.rd * 2 + 1] = 0;
      words[instruction.rd * 2] = isReserved ? 0 : 1;
    },
  };
}
