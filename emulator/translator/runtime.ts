/** The WebAssembly that all translations share: the dispatcher between them and their slow paths. */
import { FLAGS_ADD, FLAGS_EXPLICIT, FLAGS_KIND_MASK, FLAGS_RESULT, FLAGS_SUBTRACT } from "../cpu/flags.js";
import type { Mmu } from "../cpu/mmu.js";
import { EIP } from "../cpu/registers.js";
import {
  ENTRY_CACHE,
  ENTRY_CACHE_SLOT_BYTES,
  ENTRY_CACHE_SLOTS,
  FAST_TLB,
  FAST_TLB_LINE_SHIFT,
  LOG_CURSOR_WORD,
  LOG_SOURCE_WORD,
  LOG_TARGET_WORD,
  PAGE_GUARDS,
  RAM,
  REGIONS_ENTERED,
  WORD_MARKS,
  WRITE_LOG_END,
  WRITE_LOG_RECORD_BYTES,
} from "../layout.js";
import { GUARDED_SLOT, OFFSET_LIMIT, READ_SLOT } from "../memory/fast-tlb.js";
import { GUARD_CODE, GUARD_LOGGED, GUARD_WATCHED } from "../memory/physical-memory.js";
import { LOG_ADDRESS, LOG_BUDGET, LOG_NEW, LOG_OLD, LOG_PC, type WriteLog } from "../memory/write-log.js";
import { type i32, PAGE_OFFSET_MASK, PAGE_SHIFT, RAM_SIZE, type Width } from "../types.js";
import { emitFlags } from "./flag-code.js";
import { Code, instantiate, Op, type WasmFunction } from "./wasm.js";

/** The functions that a translation imports, by index. */
export const RESOLVE_LOAD = 0;
export const RESOLVE_STORE = 1;
export const COMPUTE_FLAGS = 2;

/** What a translation returns: go on at EIP, or have the interpreter run the instruction there. */
export const EXIT_CONTINUE = 0;
export const EXIT_INTERPRET = 1;
/** As EXIT_INTERPRET, from the entry: the stack is not within one page that can be written freely. */
export const EXIT_STACK_UNUSUAL = 2;

/** The words of a slot of the entry cache. The tag is the code page's fast-TLB entry plus the mode. */
export const ENTRY_EIP = 0;
export const ENTRY_TAG = 1;
export const ENTRY_FUNCTION = 2;

const HOST_LOAD = 0;
const HOST_STORE = 1;
const HOST_DRAIN = 2;
const MODE_SHIFT = 3;
const WIDTH_MASK = 7;
const TAG_HASH_SHIFT = 7;

/** The width and mode of an access, as one parameter. */
export function accessKind(width: Width, mode: number): number {
  return width | (mode << MODE_SHIFT);
}

/** The word index of the entry cache's slot. */
export function entrySlot(eip: i32, tag: i32): number {
  return (ENTRY_CACHE + ((eip ^ (tag >>> TAG_HASH_SHIFT)) & (ENTRY_CACHE_SLOTS - 1)) * ENTRY_CACHE_SLOT_BYTES) / 4;
}

/** Turns the linear address on the stack into the offset of its line in the fast TLB. */
export function emitTlbLine(code: Code): Code {
  return code.with(Op.shrU, PAGE_SHIFT).with(Op.shl, FAST_TLB_LINE_SHIFT);
}

function resolveLoad(): Code {
  return new Code(2, 0).get(0).get(1).call(HOST_LOAD).end();
}

/** Serves stores to guarded pages, and logs them where that is the guard. Its result is that of `Mmu.resolveStore`. */
function resolveStore(): Code {
  const [address, kind, pc, budget, entry, physical, record] = [0, 1, 2, 3, 4, 5, 6];
  const code = new Code(4, 3);
  const guards = (mask: number): Code =>
    code.get(physical).with(Op.shrU, PAGE_SHIFT).load(PAGE_GUARDS, 1).with(Op.and, mask);

  const resolved = code.block();
  emitTlbLine(code.get(address)).get(kind).with(Op.shrU, MODE_SHIFT).with(Op.shl, 2).op(Op.add);
  code.load(FAST_TLB + GUARDED_SLOT * 4).set(entry);
  code
    .get(address)
    .with(Op.and, PAGE_OFFSET_MASK)
    .tee(physical)
    .get(entry)
    .with(Op.and, PAGE_OFFSET_MASK)
    .op(Op.ltU)
    .if();
  code.get(physical).get(entry).op(Op.add).with(Op.sub, OFFSET_LIMIT).set(physical);
  guards(GUARD_CODE | GUARD_WATCHED)
    .op(Op.eqz)
    .brIf(resolved);
  code.get(physical).with(Op.shrU, 2).load(WORD_MARKS, 1);
  code.get(physical).get(kind).with(Op.and, WIDTH_MASK).op(Op.add).with(Op.sub, 1).with(Op.shrU, 2).load(WORD_MARKS, 1);
  code.op(Op.or).op(Op.eqz).brIf(resolved).end();
  code.get(address).get(kind).call(HOST_STORE).tee(entry).with(Op.sub, OFFSET_LIMIT).tee(physical);
  code.with(Op.geU, RAM_SIZE).if().get(entry).op(Op.return).end().end();

  guards(GUARD_LOGGED).if();
  code.get(kind).with(Op.ne, accessKind(4, 0)).get(physical).with(Op.and, 3).op(Op.or).ifUnlikely();
  code.constant(0).op(Op.return).end();
  code.loadWord(LOG_CURSOR_WORD).with(Op.eq, WRITE_LOG_END).ifUnlikely().call(HOST_DRAIN).op(Op.drop).end();
  code.loadWord(LOG_TARGET_WORD).loadWord(LOG_SOURCE_WORD).load(0).store(0);
  code
    .loadWord(LOG_CURSOR_WORD)
    .tee(record)
    .get(physical)
    .store(LOG_ADDRESS * 4);
  code
    .get(record)
    .get(pc)
    .store(LOG_PC * 4);
  code
    .get(record)
    .get(budget)
    .store(LOG_BUDGET * 4);
  code
    .get(record)
    .get(physical)
    .load(RAM)
    .store(LOG_OLD * 4);
  code
    .constant(LOG_SOURCE_WORD * 4)
    .get(physical)
    .with(Op.add, RAM)
    .store(0);
  code
    .constant(LOG_TARGET_WORD * 4)
    .get(record)
    .with(Op.add, LOG_NEW * 4)
    .store(0);
  code
    .constant(LOG_CURSOR_WORD * 4)
    .get(record)
    .with(Op.add, WRITE_LOG_RECORD_BYTES)
    .store(0)
    .end();
  return code.get(physical).with(Op.add, OFFSET_LIMIT).end();
}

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

/** Goes from one translation to the next for as long as the entry cache knows one. */
function dispatch(): Code {
  const [mode, eip, tag, slot] = [0, 1, 2, 3];
  const code = new Code(1, 3);
  const next = code.loop();
  emitTlbLine(code.loadWord(EIP).tee(eip))
    .get(mode)
    .with(Op.shl, 2)
    .op(Op.add)
    .load(FAST_TLB + READ_SLOT * 4);
  code
    .get(mode)
    .op(Op.add)
    .tee(tag)
    .with(Op.shrU, TAG_HASH_SHIFT)
    .get(eip)
    .op(Op.xor)
    .with(Op.and, ENTRY_CACHE_SLOTS - 1);
  code
    .with(Op.mul, ENTRY_CACHE_SLOT_BYTES)
    .tee(slot)
    .load(ENTRY_CACHE + ENTRY_EIP * 4)
    .get(eip)
    .op(Op.ne);
  code
    .get(slot)
    .load(ENTRY_CACHE + ENTRY_TAG * 4)
    .get(tag)
    .op(Op.ne)
    .op(Op.or);
  code.ifUnlikely().constant(EXIT_CONTINUE).op(Op.return).end();
  code
    .get(slot)
    .load(ENTRY_CACHE + ENTRY_FUNCTION * 4)
    .tee(slot)
    .constant(1)
    .store(REGIONS_ENTERED, 1);
  code.get(slot).callIndirect().tee(slot).with(Op.eq, EXIT_CONTINUE).brIf(next).end();
  return code.get(slot).end();
}

export interface Runtime {
  /** For translations. They are all WebAssembly, because importing JavaScript costs each module a compilation. */
  imports: WasmFunction[];
  dispatch(mode: number): number;
}

export function createRuntime(memory: WebAssembly.Memory, table: WebAssembly.Table, mmu: Mmu, log: WriteLog): Runtime {
  const functions: WasmFunction[] = [
    (address, kind) => mmu.resolveLoad(address, (kind & WIDTH_MASK) as Width, kind >> MODE_SHIFT),
    (address, kind) => mmu.resolveStore(address, (kind & WIDTH_MASK) as Width, kind >> MODE_SHIFT),
    () => {
      log.drain();
      return 0;
    },
  ];
  const [run, ...imports] = instantiate([dispatch(), resolveLoad(), resolveStore(), computeFlags()], {
    memory,
    table,
    functions,
  });
  return { imports, dispatch: run };
}
