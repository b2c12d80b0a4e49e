/** A symbol file for kernel code that runs at a second address. Without it gdb can neither name nor step a trampoline. */
import { RISCV64_ELF } from "../../../arch/riscv/abi.js";
import { PAGE_SIZE } from "../../../emulator/core/types.js";
import type { Image } from "../../../recorder/kernel/symbols.js";

const HEADER_BYTES = 64;
const SECTION_HEADER_BYTES = 64;
const SYMBOL_BYTES = 24;
/** 64 bits, little-endian, version 1. */
const IDENTITY = Buffer.from("\x7fELF\x02\x01\x01".padEnd(16, "\0"), "latin1");
const ET_EXEC = 2;
const E_FLAGS = 48;
const [SHT_SYMTAB, SHT_STRTAB, SHT_NOBITS] = [2, 3, 8];
const SHF_ALLOC_EXECINSTR = 6;
const GLOBAL_FUNCTION = 0x12;
const SECTION_NAMES = "\0.symtab\0.strtab\0.text\0";
const STRINGS_INDEX = 2;
const FIRST_TEXT_INDEX = 3;

/** Little-endian fields, each as its size and its value. */
function fields(...pairs: [bytes: number, value: number][]): Buffer {
  return Buffer.concat(
    pairs.map(([bytes, value]) => {
      const field = Buffer.alloc(8);
      field.writeBigInt64LE(BigInt(value));
      return field.subarray(0, bytes);
    }),
  );
}

function sectionHeader(name: string, type: number, place: { address?: number; offset?: number; size: number }): Buffer {
  const { address = 0, offset = 0, size } = place;
  const isTable = type === SHT_SYMTAB;
  return Buffer.concat([
    fields([4, SECTION_NAMES.indexOf(name)], [4, type], [8, type === SHT_NOBITS ? SHF_ALLOC_EXECINSTR : 0]),
    fields([8, address], [8, offset], [8, size]),
    fields([4, isTable ? STRINGS_INDEX : 0], [4, isTable ? 1 : 0], [8, 1], [8, isTable ? SYMBOL_BYTES : 0]),
  ]);
}

export function trampolineSymbols(kernel: Image): Uint8Array | undefined {
  const pages = [...kernel.aliases];
  if (pages.length === 0) return undefined;
  const names = [Buffer.from(SECTION_NAMES)];
  let namesSize = SECTION_NAMES.length;
  const symbols: Buffer[] = [Buffer.alloc(SYMBOL_BYTES)];
  for (const [index, [page, linked]] of pages.entries()) {
    for (const symbol of kernel.debug.symbols) {
      const { name, address, size, executable } = symbol;
      if (!executable || address < linked || address >= linked + PAGE_SIZE || kernel.debug.symbolAt(address) !== symbol)
        continue;
      const section = FIRST_TEXT_INDEX + index;
      symbols.push(fields([4, namesSize], [2, GLOBAL_FUNCTION], [2, section], [8, page + address - linked], [8, size]));
      names.push(Buffer.from(`${name}\0`));
      namesSize += Buffer.byteLength(name) + 1;
    }
  }
  const count = FIRST_TEXT_INDEX + pages.length;
  const tableAt = HEADER_BYTES + count * SECTION_HEADER_BYTES;
  const tableSize = symbols.length * SYMBOL_BYTES;
  return Buffer.concat([
    IDENTITY,
    fields([2, ET_EXEC], [2, RISCV64_ELF.machine], [4, 1], [8, 0], [8, 0], [8, HEADER_BYTES]),
    kernel.debug.bytes.subarray(E_FLAGS, E_FLAGS + 4),
    fields([2, HEADER_BYTES], [2, 0], [2, 0], [2, SECTION_HEADER_BYTES], [2, count], [2, STRINGS_INDEX]),
    Buffer.alloc(SECTION_HEADER_BYTES),
    sectionHeader(".symtab", SHT_SYMTAB, { offset: tableAt, size: tableSize }),
    sectionHeader(".strtab", SHT_STRTAB, { offset: tableAt + tableSize, size: namesSize }),
    ...pages.map(([address]) => sectionHeader(".text", SHT_NOBITS, { address, size: PAGE_SIZE })),
    ...symbols,
    ...names,
  ]);
}
