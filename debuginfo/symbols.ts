import { lastAtOrBelow } from "./address-range.js";
import type { AddressBytes } from "./addresses.js";
import type { ElfFile } from "./elf.js";
import { MAX_SYMBOLS } from "./limits.js";
import { ByteReader } from "./reader.js";

const SHT_SYMTAB = 2;
/** By the size of an address. */
const SYMBOL_BYTES = { 4: 16, 8: 24 } as const;
/** An assembler's own labels, and its marks of where code and data alternate. They name nothing. */
const ASSEMBLER_MARK = /^(\.L|\$[adtx])/;
const SHN_UNDEF = 0;
const STB_LOCAL = 0;
/** By `STT_` number. Sections, files and the rest name no code or data. */
const SYMBOL_KINDS = ["label", "object", "function"] as const;

export interface ElfSymbol {
  readonly name: string;
  readonly address: number;
  /** Zero for most labels in assembly. */
  readonly size: number;
  readonly kind: (typeof SYMBOL_KINDS)[number];
  readonly global: boolean;
  /** Whether it lies in a section of code. */
  readonly executable: boolean;
}

interface Placed {
  readonly start: number;
  readonly sectionEnd: number;
  readonly symbol: ElfSymbol;
}

interface StoredSymbol extends Pick<ElfSymbol, "address" | "size"> {
  nameOffset: number;
  info: number;
  sectionIndex: number;
}

/** The two classes have the same fields in another order. */
function readSymbol(reader: ByteReader, width: AddressBytes): StoredSymbol {
  const nameOffset = reader.u32();
  if (width === 4)
    return {
      nameOffset,
      address: reader.u32(),
      size: reader.u32(),
      info: reader.u16() & 0xff,
      sectionIndex: reader.u16(),
    };
  const [info, sectionIndex] = [reader.u16() & 0xff, reader.u16()];
  return { nameOffset, address: reader.address(width), size: reader.unsigned(width), info, sectionIndex };
}

function byLabel(a: ElfSymbol, b: ElfSymbol): number {
  if (![a, b].every(({ kind, executable, global }) => kind === "label" && executable && global)) return 0;
  return a.name < b.name ? -1 : 1;
}

export class SymbolTable {
  /** In the order of the file. */
  readonly all: ElfSymbol[] = [];
  private readonly placed: Placed[] = [];
  private sorted: Placed[] | undefined;
  private byName: Map<string, ElfSymbol> | undefined;

  /** Without a file, the table is empty. */
  constructor(elf?: ElfFile) {
    const table = elf?.sections.find((section) => section.type === SHT_SYMTAB);
    if (!elf || !table) return;
    const reader = new ByteReader(elf.contents(table), "the symbol table");
    const namesSection = elf.sections[table.link];
    if (!namesSection) throw reader.malformed("has no names");
    if (reader.end > MAX_SYMBOLS * SYMBOL_BYTES[elf.addressBytes])
      throw reader.malformed(`has more than ${MAX_SYMBOLS} symbols`);
    const names = new ByteReader(elf.contents(namesSection), "the table of symbol names");
    // Linkers let names share their endings, but not so much that a small file decodes to gigabytes.
    let nameBudget = 16 * (names.end + reader.end);
    while (!reader.atEnd) {
      const { nameOffset, address, size, info, sectionIndex } = readSymbol(reader, elf.addressBytes);
      const kind = SYMBOL_KINDS[info & 0xf];
      if (!kind || nameOffset === 0 || sectionIndex === SHN_UNDEF) continue;
      const name = names.seek(nameOffset).string();
      nameBudget -= name.length;
      if (nameBudget < 0) throw reader.malformed("has names that overlap too much");
      if (kind === "label" && ASSEMBLER_MARK.test(name)) continue;
      const section = elf.sections[sectionIndex];
      const symbol = { name, address, size, kind, global: info >> 4 !== STB_LOCAL, executable: !!section?.executable };
      this.all.push(symbol);
      // xv6's `_start` belongs to `.text`, but holds a physical address far below it.
      if (!section?.allocated || address < section.address) continue;
      this.placed.push({ start: address, sectionEnd: section.address + section.size, symbol });
    }
  }

  /** The symbol that an address lies in. A label in code reaches to the next symbol or the end of its section. */
  at(address: number): ElfSymbol | undefined {
    const nearest = this.nearest(address);
    if (!nearest || (nearest.size === 0 && nearest.executable)) return nearest;
    return address < nearest.address + Math.max(nearest.size, 1) ? nearest : undefined;
  }

  /** The closest symbol at or below an address in its section, so that padding belongs to the function before it. */
  nearest(address: number): ElfSymbol | undefined {
    const found: Placed | undefined = this.byAddress[lastAtOrBelow(this.byAddress, address)];
    return found && (address < found.sectionEnd || address === found.start) ? found.symbol : undefined;
  }

  endOf({ address, size }: ElfSymbol): number {
    if (size > 0) return address + size;
    const index = lastAtOrBelow(this.byAddress, address);
    const sectionEnd = this.byAddress[index]?.sectionEnd ?? address;
    return Math.min(sectionEnd, this.byAddress[index + 1]?.start ?? sectionEnd);
  }

  /** Among symbols at one address the last wins: the largest, then the first in the file, or of labels in code, gdb's choice. */
  private get byAddress(): readonly Placed[] {
    this.sorted ??= this.placed
      .toReversed()
      .sort((a, b) => a.start - b.start || a.symbol.size - b.symbol.size || byLabel(a.symbol, b.symbol));
    return this.sorted;
  }

  /** A global symbol hides static ones of the same name. */
  named(name: string): ElfSymbol | undefined {
    if (!this.byName) {
      this.byName = new Map();
      for (const symbol of this.all) {
        if (symbol.global || !this.byName.has(symbol.name)) this.byName.set(symbol.name, symbol);
      }
    }
    return this.byName.get(name);
  }
}
