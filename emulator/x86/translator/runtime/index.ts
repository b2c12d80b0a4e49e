/** The WebAssembly that all translations share: the dispatcher between them and their slow paths. */

import {
  ENTRY_CACHE,
  ENTRY_CACHE_SLOT_BYTES,
  ENTRY_CACHE_SLOTS,
  MAX_REGIONS,
  REGION_ENTRIES,
  REGION_FALLBACKS,
} from "../../../core/layout.js";
import { READ_SLOT } from "../../../core/memory/fast-tlb.js";
import type { WriteLog } from "../../../core/memory/write-log.js";
import { PAGE_SIZE, type Width } from "../../../core/types.js";
import { Code, type Imports, instantiate, Op, type WasmFunction } from "../../../core/wasm/assembler.js";
import {
  add,
  and,
  atLeast,
  callFromTable,
  differ,
  equal,
  give,
  load,
  loop,
  multiply,
  or,
  type Piece,
  routine,
  seldom,
  set,
  shiftLeft,
  shiftRight,
  store,
  when,
  word,
  xor,
} from "../../../core/wasm/routine.js";
import { FLAGS_ADD, FLAGS_EXPLICIT, FLAGS_KIND_MASK, FLAGS_RESULT, FLAGS_SUBTRACT } from "../../cpu/flags.js";
import type { Mmu } from "../../cpu/mmu.js";
import { EIP } from "../../cpu/registers.js";
import { ENTRY_EIP, ENTRY_TAG, ENTRY_TARGET, TAG_HASH_SHIFT } from "../entry-cache.js";
import { emitFlags } from "../flag-code.js";
import { runThreaded } from "../threaded/format.js";
import { resolveLoad, resolveStore } from "./accesses.js";
import { EXIT_CONTINUE, EXIT_INTERPRET, MODE_SHIFT, NO_FALLBACK, REGION_TABLE, WIDTH_MASK } from "./interface.js";
import { fastEntry, lookUp } from "./pages.js";
import { copyString, fillString } from "./strings.js";

function computeFlags(): Code {
  const [kind, a, b, scratch] = [0, 1, 2, 3];
  const code = new Code(3, 1);
  for (const known of [FLAGS_SUBTRACT, FLAGS_RESULT, FLAGS_ADD, FLAGS_EXPLICIT]) {
    code.get(kind).with(Op.and, FLAGS_KIND_MASK).with(Op.eq, known).if();
    emitFlags(code, known, () => code.get(kind).with(Op.and, ~FLAGS_KIND_MASK), { a, b, scratch });
    code.op(Op.return).end();
  }
  return code.unreachable().end();
}

/** Goes from one region or threaded block to the next for as long as the entry cache knows one. */
function dispatch(): Code {
  return routine(1, (mode, eip, tag, slot, region, exit, budget, end, record) => {
    const cached = (field: number): Piece => load(ENTRY_CACHE + field * 4, slot);
    return loop((next) => [
      set(eip, word(EIP)),
      set(tag, add(fastEntry(eip, READ_SLOT, mode), mode)),
      set(
        slot,
        multiply(and(xor(eip, shiftRight(tag, TAG_HASH_SHIFT)), ENTRY_CACHE_SLOTS - 1), ENTRY_CACHE_SLOT_BYTES),
      ),
      seldom(or(differ(cached(ENTRY_EIP), eip), differ(cached(ENTRY_TAG), tag)), give(EXIT_CONTINUE)),
      set(region, cached(ENTRY_TARGET)),
      when(atLeast(region, MAX_REGIONS), runThreaded(region, [budget, end, record, exit], next)),
      loop((fallBack) => [
        store(REGION_ENTRIES, shiftLeft(region, 2), add(load(REGION_ENTRIES, shiftLeft(region, 2)), 1)),
        set(exit, callFromTable(REGION_TABLE, region)),
        when(equal(exit, EXIT_CONTINUE), next),
        set(region, load(REGION_FALLBACKS, shiftLeft(region, 2))),
        when(or(equal(exit, EXIT_INTERPRET), equal(region, NO_FALLBACK)), give(exit)),
        fallBack,
      ]),
    ]);
  });
}

export interface Runtime {
  /**
   * What one more translation imports. The shared routines come in a table, because V8 compiles a wrapper for each type of
   * function that a module imports. The table is its own, because a table keeps alive every module that has imported it.
   */
  imports(): Imports;
  dispatch(mode: number): number;
}

export function createRuntime(
  memory: WebAssembly.Memory,
  tables: WebAssembly.Table[],
  mmu: Mmu,
  log: WriteLog,
): Runtime {
  // All take three parameters, because each further type of import would cost a compilation too.
  const functions: WasmFunction[] = [
    (address, kind, _) => mmu.resolveLoad(address, (kind & WIDTH_MASK) as Width, kind >> MODE_SHIFT),
    (address, kind, _) => mmu.resolveStore(address, (kind & WIDTH_MASK) as Width, kind >> MODE_SHIFT),
    (_a, _b, _c) => {
      log.drain();
      return 0;
    },
    (address, frame, value) => {
      mmu.fillPage(address, frame * PAGE_SIZE, value);
      return 0;
    },
  ];
  const [, run, ...routines] = instantiate(
    [lookUp(), dispatch(), resolveLoad(), resolveStore(), computeFlags(), fillString(), copyString()],
    { memory, tables, functions },
  );
  const imports = (): Imports => {
    const table = new WebAssembly.Table({ element: "anyfunc", initial: routines.length });
    for (let index = 0; index < routines.length; index++) table.set(index, routines[index]);
    return { memory, tables: [table], functions: [] };
  };
  return { imports, dispatch: run };
}
