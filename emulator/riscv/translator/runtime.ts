/** The WebAssembly that all translations share: the dispatcher between them, and their slow paths. */

import {
  BUDGET_WORD,
  FAST_TLB_GENERATION_WORD,
  INSTRUCTION_START,
  RAM,
  type SharedMemory,
  UNGUARDED_WATCHES_WORD,
  WRITABLE_IN,
} from "../../core/layout.js";
import { guardsOf, isGuarded, markAt, noteWritten, offsetOf, startOf } from "../../core/memory/page-routines.js";
import { GUARD_CODE, GUARD_LAZY, GUARD_LOGGED, GUARD_WATCHED } from "../../core/memory/physical-memory.js";
import { dispatcher } from "../../core/tiers/dispatcher.js";
import { EXIT_CONTINUE } from "../../core/tiers/exits.js";
import { type Runtime, runtimeOf } from "../../core/tiers/runtime.js";
import { PAGE_SIZE } from "../../core/types.js";
import { type Code, instantiate, type WasmFunction } from "../../core/wasm/assembler.js";
import {
  above,
  add,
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
  shiftRight,
  store,
  subtract,
  type Value,
  type Variable,
  when,
  word,
} from "../../core/wasm/routine.js";
import {
  CODE_TAG_MARK,
  EMPTY_TAG,
  READ_TAG,
  TARGET,
  VARIANT_HIGH_MASK,
  VARIANT_HIGH_SHIFT,
  WRITE_TAG,
} from "../cpu/fast-tlb.js";
import type { AccessWidth } from "../cpu/instruction.js";
import type { Mmu } from "../cpu/mmu.js";
import { PC, PC_HIGH } from "../cpu/registers.js";
import { ACCESS_ADDRESS_WORD, BREAKPOINTS_WORD, FETCH, LOAD, MODE_WORD, START_HIGH_WORD, STORE } from "../layout.js";
import { allow, fastWord, lacksPage, lineOf, lookUp, NO_FRAME, pageAddress, setFastWord } from "./look-up.js";
import { ATOMIC } from "./runtime-interface.js";

/** The functions that the routines call, by index: two in JavaScript, `lookUp` for each kind of access, and `resolveFetch`. */
const HOST_LOAD = 0;
const HOST_STORE = 1;
const LOOK_UP = 2;
const FIND_CODE = 7;

const high = (): Value => word(ACCESS_ADDRESS_WORD + 1);

/** Sets `frame` for the access at `low`, or does `askHost`. */
function findFrame(
  access: typeof LOAD | typeof STORE,
  low: Variable,
  width: Value,
  frame: Variable,
  askHost: Statement,
): Statement {
  return [
    set(low, word(ACCESS_ADDRESS_WORD)),
    seldom(or(word(UNGUARDED_WATCHES_WORD), above(add(offsetOf(low), width), PAGE_SIZE)), askHost),
    set(frame, call(LOOK_UP + access, low, high())),
    seldom(equal(frame, NO_FRAME), askHost),
    seldom(isGuarded(frame, access === LOAD ? GUARD_LAZY : GUARD_LAZY | GUARD_LOGGED), askHost),
  ];
}

function allowData(line: Variable, tag: number, low: Value, frame: Value): Statement {
  const other = tag === READ_TAG ? WRITE_TAG : READ_TAG;
  return [
    set(line, lineOf(low, LOAD)),
    when(lacksPage(line, other, low, high()), setFastWord(line, other, EMPTY_TAG)),
    allow(line, tag, low, high(), subtract(add(startOf(frame), RAM), pageAddress(low))),
  ];
}

function resolveLoad(): Code {
  return routine(1, (width, low, frame, line) => [
    findFrame(LOAD, low, width, frame, give(call(HOST_LOAD, width, 0, 0))),
    allowData(line, READ_TAG, low, frame),
    give(add(startOf(frame), offsetOf(low), RAM)),
  ]);
}

/** It also serves every store beside code or a watched word. */
function resolveStore(): Code {
  return routine(3, (kind, pc, budget, low, frame, line, offset) => {
    const askHost = give(call(HOST_STORE, kind, pc, budget));
    const width = and(kind, ATOMIC - 1);
    const isMarked = or(markAt(offset), markAt(add(offset, shiftRight(width, 1))), markAt(add(offset, width, -1)));
    return [
      findFrame(STORE, low, width, frame, askHost),
      set(offset, add(startOf(frame), offsetOf(low))),
      when(isGuarded(frame, GUARD_CODE | GUARD_WATCHED), seldom(isMarked, askHost)),
      noteWritten(frame),
      when(
        not(guardsOf(frame)),
        allowData(line, WRITE_TAG, low, frame),
        store(WRITABLE_IN, shiftLeft(frame, 2), word(FAST_TLB_GENERATION_WORD)),
      ),
      give(add(offset, RAM)),
    ];
  });
}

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
