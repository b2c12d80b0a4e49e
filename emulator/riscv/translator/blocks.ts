/** How much of a block is translated, and where control goes after it. */

import type { Block } from "../../core/tiers/block.js";
import type { BlockEnd, BlockRules } from "../../core/tiers/graph.js";
import type { i32 } from "../../core/types.js";
import type { RiscvBlock } from "../code-cache.js";
import { BRANCHES, type Instruction, isOneOf } from "../cpu/instruction.js";
import { RA } from "../cpu/registers.js";
import { hasCode, isTransfer } from "./operations.js";

/** Where a block's last instruction jumps, as a distance from the block, if that is known beforehand. */
function distanceOf({ instructions, length }: Block<Instruction>): number | undefined {
  const last = instructions[instructions.length - 1];
  if (last.name !== "jalr") return isTransfer(last) ? length - last.length + last.immediate : undefined;
  // A call that the linker has not shortened.
  const before = instructions.at(-2);
  if (before?.name !== "auipc" || before.rd !== last.rs1 || before.rd === 0) return undefined;
  return (length - last.length - before.length + before.immediate + last.immediate) & ~1;
}

/** Translated code changes only the low word of the program counter, except where it jumps to a register. */
function keepsHighWord(address: i32, distance: number): boolean {
  return (address >>> 0) + distance === (address + distance) >>> 0;
}

function translatableCount(block: Block<Instruction>): number {
  const { address, instructions, fill, spins, secondFrame } = block as RiscvBlock;
  if (fill || secondFrame >= 0) return 0;
  const staysNear = keepsHighWord(address, block.length) && keepsHighWord(address, distanceOf(block) ?? 0);
  const isWhole = staysNear && !spins && hasCode(instructions[instructions.length - 1], block.variant);
  return instructions.length - (isWhole ? 0 : 1);
}

function endOf(block: Block<Instruction>): BlockEnd {
  const { name, rd, rs1 } = block.instructions[block.instructions.length - 1];
  const distance = distanceOf(block);
  const target = distance === undefined ? undefined : (block.address + distance) | 0;
  if (isOneOf(BRANCHES, name)) return { kind: "branch", target };
  if (name !== "jal" && name !== "jalr") return { kind: "next" };
  if (rd !== 0) return { kind: "call", target };
  return target === undefined && rs1 === RA ? { kind: "return" } : { kind: "jump", target };
}

export const BLOCK_RULES: BlockRules<Instruction> = { translatableCount, endOf };
