/** The WebAssembly that all translations share: the dispatcher between them, and their slow paths. */

import { BUDGET_WORD, INSTRUCTION_START, type SharedMemory } from "../../core/layout.js";
import { isGuarded, startOf } from "../../core/memory/page-routines.js";
import { GUARD_LAZY } from "../../core/memory/physical-memory.js";
import { dispatcher } from "../../core/tiers/dispatcher.js";
import { EXIT_CONTINUE } from "../../core/tiers/exits.js";
import { type Runtime, runtimeOf } from "../../core/tiers/runtime.js";
import { type Code, instantiate, type WasmFunction } from "../../core/wasm/assembler.js";
import {
  and,
  call,
  either,
  equal,
  give,
  not,
  or,
  routine,
  type Statement,
  seldom,
  set,
  shiftLeft,
  type Variable,
  when,
  word,
} from "../../core/wasm/routine.js";
import { CODE_TAG_MARK, READ_TAG, TARGET, VARIANT_HIGH_MASK, VARIANT_HIGH_SHIFT } from "../cpu/fast-tlb.js";
import type { AccessWidth } from "../cpu/instruction.js";
import type { Mmu } from "../cpu/mmu.js";
import { PC, PC_HIGH } from "../cpu/registers.js";
import { BREAKPOINTS_WORD, FETCH, LOAD, MODE_WORD, START_HIGH_WORD, STORE } from "../layout.js";
import { resolveLoad, resolveStore } from "./accesses.js";
import { allow, fastWord, lacksPage, lineOf, lookUp, NO_FRAME } from "./look-up.js";
import { ATOMIC, FIND_CODE, LOOK_UP } from "./runtime-interface.js";

function resolveFetch(): Code {
  return routine(1, (low, frame, line, tag) => [
    set(frame, call(LOOK_UP + FETCH, low, word(PC_HIGH))),
    seldom(equal(frame, NO_FRAME), give(0)),
    seldom(isGuarded(frame, GUARD_LAZY), give(0)),
    set(line, lineOf(low, FETCH)),
    set(
      tag,
      or(
        startOf(frame),
        CODE_TAG_MARK,
        word(MODE_WORD),
        shiftLeft(and(word(PC_HIGH), VARIANT_HIGH_MASK), VARIANT_HIGH_SHIFT),
      ),
    ),
    allow(line, READ_TAG, low, word(PC_HIGH), tag),
    give(tag),
  ]);
}

/** A fetch may fill the TLB, so it is only made for a step that is sure to be taken. */
function findTag(tag: Variable, pc: Variable): Statement {
  const fetch = [
    when(or(not(word(BUDGET_WORD)), word(BREAKPOINTS_WORD)), give(EXIT_CONTINUE)),
    set(tag, call(FIND_CODE, pc)),
  ];
  return [
    set(tag, lineOf(pc, FETCH)),
    either(lacksPage(tag, READ_TAG, pc, word(PC_HIGH)), fetch, set(tag, fastWord(tag, TARGET))),
  ];
}

export function createRuntime({ wasm: memory, words }: SharedMemory, tables: WebAssembly.Table[], mmu: Mmu): Runtime {
  // Both take three parameters, because each further type of import would cost a compilation too.
  const functions: WasmFunction[] = [
    (width, _a, _b) => mmu.resolveLoad(width as AccessWidth),
    (kind, pc, budget) => {
      words[INSTRUCTION_START] = pc;
      words[START_HIGH_WORD] = words[PC_HIGH];
      words[BUDGET_WORD] = budget;
      return mmu.resolveStore((kind & (ATOMIC - 1)) as AccessWidth, kind >= ATOMIC);
    },
  ];
  const [, , , load, store, fetch, dispatch] = instantiate(
    [
      lookUp(LOAD),
      lookUp(STORE),
      lookUp(FETCH),
      resolveLoad(),
      resolveStore(),
      resolveFetch(),
      dispatcher(PC, findTag),
    ],
    { memory, tables, functions },
  );
  return runtimeOf(memory, dispatch, [load, store, fetch]);
}
