import type { i32 } from "../../../core/types.js";
import type { Semantics } from "../hart.js";
import type { Branch } from "../instruction.js";
import { carryOf, PC, PRIVILEGE, USER } from "../registers.js";
import { isBelow, isLess } from "./arithmetic.js";

export type Comparison = (a: i32, aHigh: i32, b: i32, bHigh: i32) => boolean;

export const COMPARISONS: Record<Branch, Comparison> = {
  beq: (a, aHigh, b, bHigh) => a === b && aHigh === bHigh,
  bne: (a, aHigh, b, bHigh) => a !== b || aHigh !== bHigh,
  blt: isLess,
  bge: (a, aHigh, b, bHigh) => !isLess(a, aHigh, b, bHigh),
  bltu: isBelow,
  bgeu: (a, aHigh, b, bHigh) => !isBelow(a, aHigh, b, bHigh),
};

function branch(name: Branch): Semantics {
  const holds = COMPARISONS[name];
  return (hart, { rs1, rs2, immediate }) => {
    const { words } = hart;
    if (holds(words[rs1 * 2], words[rs1 * 2 + 1], words[rs2 * 2], words[rs2 * 2 + 1])) hart.setRelative(PC, immediate);
  };
}

/** A jump that closes a loop in which nothing happens. */
export const spin: Semantics = (hart, { immediate }) => {
  hart.setRelative(PC, immediate);
  if (hart.words[PRIVILEGE] !== USER) hart.host.froze();
};

export function controlSemantics(): Record<Branch | "jal" | "jalr", Semantics> {
  return {
    beq: branch("beq"),
    bne: branch("bne"),
    blt: branch("blt"),
    bge: branch("bge"),
    bltu: branch("bltu"),
    bgeu: branch("bgeu"),
    jal(hart, { rd, immediate, length }) {
      hart.setRelative(rd * 2, length);
      hart.setRelative(PC, immediate);
    },
    jalr(hart, { rd, rs1, immediate, length }) {
      const { words } = hart;
      words[PC] = (words[rs1 * 2] + immediate) & ~1;
      words[PC + 1] = words[rs1 * 2 + 1] + (immediate >> 31) + carryOf(words[rs1 * 2], immediate);
      hart.setRelative(rd * 2, length);
    },
  };
}
