/** The WebAssembly that all translations share: the dispatcher between them, and their slow paths. */

import type { WriteLog } from "../../../core/memory/write-log.js";
import { dispatcher } from "../../../core/tiers/dispatcher.js";
import { type Runtime, runtimeOf } from "../../../core/tiers/runtime.js";
import { PAGE_SIZE, type Width } from "../../../core/types.js";
import { Code, instantiate, Op, type WasmFunction } from "../../../core/wasm/assembler.js";
import { add, set } from "../../../core/wasm/routine.js";
import { fastEntry, READ_SLOT } from "../../cpu/fast-tlb.js";
import { FLAGS_ADD, FLAGS_EXPLICIT, FLAGS_KIND_MASK, FLAGS_RESULT, FLAGS_SUBTRACT } from "../../cpu/flags.js";
import type { Mmu } from "../../cpu/mmu.js";
import { EIP } from "../../cpu/registers.js";
import { emitFlags } from "../flag-code.js";
import { resolveLoad, resolveStore } from "./accesses.js";
import { MODE_SHIFT, WIDTH_MASK } from "./interface.js";
import { lookUp } from "./pages.js";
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
    [
      lookUp(),
      dispatcher(EIP, (tag, pc, mode) => set(tag, add(fastEntry(pc, READ_SLOT, mode), mode))),
      resolveLoad(),
      resolveStore(),
      computeFlags(),
      fillString(),
      copyString(),
    ],
    { memory, tables, functions },
  );
  return runtimeOf(memory, run, routines);
}
