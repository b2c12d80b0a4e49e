// The C extension of RV64 (The RISC-V Instruction Set Manual, volume I, "RVC Instruction Set Listings").

import type { u16 } from "../../core/types.js";
import { type AccessWidth, Instruction, type Operation } from "./instruction.js";
import { RA, SP } from "./registers.js";

/** By bit 12, and then bits 6 and 5. */
const BETWEEN_REGISTERS: readonly Operation[] = ["sub", "xor", "or", "and", "subw", "addw"];

export function decodeCompressed(bits: u16): Instruction {
  /** Moves bits `high` to `low` of the encoding so that the lowest is bit `to`. */
  const field = (high: number, low: number, to = 0): number => ((bits >> low) & ((2 << (high - low)) - 1)) << to;
  /** Bit 12 as the sign of a number whose top bit is `top`. */
  const sign = (top: number): number => -field(12, 12, top) | 0;
  const make = (name: Operation | undefined, rd = 0, rs1 = 0, rs2 = 0, value = 0, width?: AccessWidth): Instruction =>
    name ? new Instruction(bits, name, rd, rs1, rs2, value, width) : new Instruction(bits, "illegal");
  const unless = (isReserved: boolean, name: Operation): Operation | undefined => (isReserved ? undefined : name);
  const first = field(11, 7);
  const second = field(6, 2);
  const shortFirst = field(9, 7) + 8;
  const shortSecond = field(4, 2) + 8;
  const small = sign(5) | second;
  const wordOffset = field(12, 10, 3) | field(6, 6, 2) | field(5, 5, 6);
  const doubleOffset = field(12, 10, 3) | field(6, 5, 6);

  // In octal: the quadrant, and then funct3.
  switch (field(1, 0, 3) | field(15, 13)) {
    case 0o00: {
      const offset = field(12, 11, 4) | field(10, 7, 6) | field(6, 6, 2) | field(5, 5, 3);
      return make(unless(offset === 0, "addi"), shortSecond, SP, 0, offset);
    }
    case 0o02:
      return make("lw", shortSecond, shortFirst, 0, wordOffset, 4);
    case 0o03:
      return make("ld", shortSecond, shortFirst, 0, doubleOffset, 8);
    case 0o06:
      return make("sw", 0, shortFirst, shortSecond, wordOffset, 4);
    case 0o07:
      return make("sd", 0, shortFirst, shortSecond, doubleOffset, 8);
    case 0o10:
      return make("addi", first, first, 0, small);
    case 0o11:
      return make(unless(first === 0, "addiw"), first, first, 0, small);
    case 0o12:
      return make("addi", first, 0, 0, small);
    case 0o13: {
      if (first !== SP) return make(unless(small === 0, "lui"), first, 0, 0, small << 12);
      const offset = sign(9) | field(6, 6, 4) | field(5, 5, 6) | field(4, 3, 7) | field(2, 2, 5);
      return make(unless(offset === 0, "addi"), SP, SP, 0, offset);
    }
    case 0o14: {
      const kind = field(11, 10);
      if (kind < 2) return make(kind === 0 ? "srli" : "srai", shortFirst, shortFirst, 0, small & 63);
      if (kind === 2) return make("andi", shortFirst, shortFirst, 0, small);
      return make(BETWEEN_REGISTERS[field(12, 12, 2) | field(6, 5)], shortFirst, shortFirst, shortSecond);
    }
    case 0o15: {
      const upper = sign(11) | field(11, 11, 4) | field(10, 9, 8) | field(8, 8, 10) | field(7, 7, 6);
      return make("jal", 0, 0, 0, upper | field(6, 6, 7) | field(5, 3, 1) | field(2, 2, 5));
    }
    case 0o16:
    case 0o17: {
      const offset = sign(8) | field(11, 10, 3) | field(6, 5, 6) | field(4, 3, 1) | field(2, 2, 5);
      return make(field(13, 13) ? "bne" : "beq", 0, shortFirst, 0, offset);
    }
    case 0o20:
      return make("slli", first, first, 0, small & 63);
    case 0o22:
      return make(unless(first === 0, "lw"), first, SP, 0, field(12, 12, 5) | field(6, 4, 2) | field(3, 2, 6), 4);
    case 0o23:
      return make(unless(first === 0, "ld"), first, SP, 0, field(12, 12, 5) | field(6, 5, 3) | field(4, 2, 6), 8);
    case 0o24:
      if (second !== 0) return make("add", first, field(12, 12) ? first : 0, second);
      if (first !== 0) return make("jalr", field(12, 12) ? RA : 0, first);
      return make(field(12, 12) ? "ebreak" : undefined);
    case 0o26:
      return make("sw", 0, SP, second, field(12, 9, 2) | field(8, 7, 6), 4);
    case 0o27:
      return make("sd", 0, SP, second, field(12, 10, 3) | field(9, 7, 6), 8);
    case 0o01:
    case 0o05:
    case 0o21:
    case 0o25:
      return make("float");
    default:
      return make(undefined);
  }
}
