/** Which x86 instructions are translated, and where control goes after a block. */

import type { BlockEnd, BlockRules, Node } from "../../core/tiers/graph.js";
import type { X86Block } from "../code-cache.js";
import { IMMEDIATE, type Instruction, MEMORY } from "../cpu/instruction.js";
import { CS } from "../cpu/registers.js";
import { arithmeticEmitters } from "./emit-arithmetic.js";
import { moveEmitters } from "./emit-moves.js";
import { stringEmitters } from "./emit-strings.js";
import type { Emitters } from "./emitter.js";

export const EMITTERS: Emitters = { ...arithmeticEmitters, ...moveEmitters, ...stringEmitters };

/** The operations that never go on to the next instruction. */
export const JUMPS = ["jmp", "spin", "call", "ret"];

export type X86Node = Node<Instruction>;

function isTranslatable(instruction: Instruction): boolean {
  const { name, a, b, c, addressMask } = instruction;
  const usesCs = name !== "nop" && [a, b, c].some((operand) => operand.kind === MEMORY && operand.segment === CS);
  return addressMask === -1 && !usesCs && (EMITTERS[name]?.accepts(instruction) ?? false);
}

function translatableCount({ instructions }: X86Block): number {
  let count = 0;
  for (; count < instructions.length; count++) {
    const instruction = instructions[count];
    instruction.translatable ??= isTranslatable(instruction);
    if (!instruction.translatable) break;
  }
  while (count > 0 && instructions[count - 1].name === "sti") count--;
  return count;
}

function endOf({ address, length, instructions }: X86Block): BlockEnd {
  const { name, a } = instructions[instructions.length - 1];
  const target = a.kind === IMMEDIATE ? (address + length + a.value) | 0 : undefined;
  if (name === "ret") return { kind: "return" };
  if (name === "jcc") return { kind: "branch", target };
  if (name === "call") return { kind: "call", target };
  return JUMPS.includes(name) ? { kind: "jump", target } : { kind: "next" };
}

export const BLOCK_RULES: BlockRules<Instruction> = { translatableCount, endOf };
