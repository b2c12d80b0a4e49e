import type { WriteLog } from "../../core/memory/write-log.js";
import { buildGraph } from "../../core/tiers/graph.js";
import type { Translator } from "../../core/tiers/tiers.js";
import { PAGE_SHIFT } from "../../core/types.js";
import { OFFSET_LIMIT, READ_SLOT } from "../cpu/fast-tlb.js";
import type { Instruction } from "../cpu/instruction.js";
import type { Mmu } from "../cpu/mmu.js";
import { BLOCK_RULES } from "./blocks.js";
import { regionCode } from "./region-code.js";
import { createRuntime } from "./runtime/index.js";
import { EXIT_ESP_UNUSUAL } from "./runtime/interface.js";
import { STACK_AT_ENTRY, type StackState, UNKNOWN_STACK } from "./stack-frames.js";
import { Handlers } from "./threaded/handlers.js";

const ESP_ALONE: StackState = { ...STACK_AT_ENTRY, ebp: undefined };

/** What a region may assume of the stack, if the one before it left with this exit. */
function stackAfter(exit: number | undefined): StackState {
  if (exit === undefined) return STACK_AT_ENTRY;
  return exit === EXIT_ESP_UNUSUAL ? UNKNOWN_STACK : ESP_ALONE;
}

export function createTranslator(memory: WebAssembly.Memory, mmu: Mmu, log: WriteLog): Translator<Instruction> {
  return {
    handlers: new Handlers(),
    tagOf: ({ frame, mode }) => (frame << PAGE_SHIFT) + OFFSET_LIMIT + mode,
    // A watched code page has no fast entry.
    canDispatch: ({ address, mode }) => mmu.fastTlb.entry(address >>> PAGE_SHIFT, READ_SLOT + mode) !== 0,
    translatableCount: BLOCK_RULES.translatableCount,
    createRuntime: (tables) => createRuntime(memory, tables, mmu, log),
    writeRegion(entry, find, failedWith) {
      const nodes = buildGraph(entry, find, BLOCK_RULES);
      return {
        code: regionCode(nodes, entry.mode, stackAfter(failedWith)),
        blocks: [...new Set(nodes.map((node) => node.block))],
      };
    },
  };
}
