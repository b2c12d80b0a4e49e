import type { SharedMemory } from "../../core/layout.js";
import { buildGraph } from "../../core/tiers/graph.js";
import type { Translator } from "../../core/tiers/tiers.js";
import { codeTagOf } from "../cpu/fast-tlb.js";
import type { Instruction } from "../cpu/instruction.js";
import type { Mmu } from "../cpu/mmu.js";
import { PC_HIGH } from "../cpu/registers.js";
import { BLOCK_RULES } from "./blocks.js";
import { Handlers } from "./handlers.js";
import { regionCode } from "./region-code.js";
import { createRuntime } from "./runtime.js";

export function createTranslator(shared: SharedMemory, mmu: Mmu): Translator<Instruction> {
  return {
    handlers: new Handlers(),
    tagOf: ({ frame, variant }) => codeTagOf(frame, variant),
    // A page that PMP divides has no fast entry.
    canDispatch: ({ address }) => mmu.fastTlb.codeTag(address, shared.words[PC_HIGH]) !== 0,
    translatableCount: BLOCK_RULES.translatableCount,
    createRuntime: (tables) => createRuntime(shared, tables, mmu),
    writeRegion(entry, find) {
      const nodes = buildGraph(entry, find, BLOCK_RULES);
      return { code: regionCode(nodes), blocks: [...new Set(nodes.map((node) => node.block))] };
    },
  };
}
