import { lastAtOrBelow } from "../address-range.js";
import type { AddressBytes } from "../addresses.js";
import { type ByteReader, bytesOfInteger } from "../reader.js";
import { type Abbreviation, AbbreviationTable } from "./abbreviations.js";
import { AT, FORM, OFFSET_BYTES } from "./constants.js";
import { Entry } from "./entry.js";
import { readForm, STRING_INDEX_FORMS } from "./forms.js";
import { LineProgram } from "./line-program.js";
import type { DwarfSections } from "./sections.js";

const OLDEST_VERSION = 2;
const NEWEST_VERSION = 5;
const DW_UT_compile = 1;
const DW_UT_partial = 3;

/** The units of `.debug_info` whose headers are sound, or the first so many. */
export function readUnits(sections: DwarfSections, most = Number.POSITIVE_INFINITY): Unit[] {
  const units: Unit[] = [];
  const reader = sections.reader(".debug_info");
  sections.damage.attempt(() => {
    while (!reader.atEnd && units.length < most) {
      sections.charge();
      const start = reader.position;
      const record = reader.record();
      sections.damage.attempt(() => units.push(new Unit(sections, units, start, record)), 0);
    }
  }, undefined);
  return units;
}

/** One compilation unit: the entries and the line program of one source file. */
export class Unit {
  readonly version: number;
  readonly addressBytes: AddressBytes;
  readonly abbreviations: AbbreviationTable;
  readonly root: Entry;
  private readonly entries = new Map<number, Entry>();
  private lineProgram: LineProgram | null | undefined;

  constructor(
    readonly sections: DwarfSections,
    private readonly allUnits: readonly Unit[],
    /** The offset of the unit's header in `.debug_info`. */
    readonly start: number,
    /** Shared by the unit's entries, so seek before reading. */
    readonly reader: ByteReader,
  ) {
    this.version = reader.u16();
    if (this.version < OLDEST_VERSION || this.version > NEWEST_VERSION) {
      throw reader.malformed(`has a unit of the unknown version ${this.version}`);
    }
    let addressBytes: number;
    if (this.version >= 5) {
      const kind = reader.u8();
      if (kind !== DW_UT_compile && kind !== DW_UT_partial) {
        throw reader.malformed(
          "has a type unit or a split unit: build without -gsplit-dwarf and -fdebug-types-section",
        );
      }
      addressBytes = reader.u8();
      this.abbreviations = new AbbreviationTable(sections, reader.u32());
    } else {
      this.abbreviations = new AbbreviationTable(sections, reader.u32());
      addressBytes = reader.u8();
    }
    this.addressBytes = sections.elf.addressBytes;
    if (addressBytes !== this.addressBytes) throw reader.malformed(`has a unit with ${addressBytes}-byte addresses`);
    this.root = this.entryAt(reader.position);
  }

  /** The entry at an offset in `.debug_info`. One offset always gives the same object. */
  entryAt(offset: number): Entry {
    let entry = this.entries.get(offset);
    if (!entry) {
      const abbreviation = this.abbreviations.get(this.reader.seek(offset).uleb());
      this.sections.charge();
      entry = new Entry(this, abbreviation, this.reader.position);
      this.entries.set(offset, entry);
    }
    return entry;
  }

  entryInAnyUnit(offset: number): Entry | undefined {
    return this.allUnits[lastAtOrBelow(this.allUnits, offset)]?.entryAt(offset);
  }

  /** False only if nothing here is located at an address. A search of the bytes is far quicker than decoding them. */
  mayLocateAt(address: number): boolean {
    if (this.root.has(AT.addr_base)) return true;
    const { bytes, end } = this.reader;
    const wanted = Buffer.from(bytesOfInteger(BigInt(address), this.addressBytes));
    return Buffer.from(bytes.buffer, bytes.byteOffset + this.start, end - this.start).includes(wanted);
  }

  /** Moves the reader past the first `count` attributes of an entry. */
  skipAttributes({ forms, offsets }: Abbreviation, count = forms.length): void {
    const { reader } = this;
    const known = Math.min(count, offsets.length - 1);
    reader.skip(offsets[known]);
    for (let index = known; index < count; index++) {
      readForm(reader, forms[index] === FORM.indirect ? reader.uleb() : forms[index], this);
    }
  }

  /** The string that `readForm` met in `source`. */
  stringOf(source: ByteReader, form: number, value: number): string | undefined {
    if (form === FORM.strp) return this.sections.string(".debug_str", value);
    if (form === FORM.string) return source.seek(value).string();
    if (form === FORM.line_strp) return this.sections.string(".debug_line_str", value);
    if (!STRING_INDEX_FORMS.has(form)) return undefined;
    return this.sections.string(".debug_str", this.tableItem(".debug_str_offsets", AT.str_offsets_base, value));
  }

  addressAt(index: number): number {
    const { addressBytes } = this;
    return this.sections.reader(".debug_addr", this.base(AT.addr_base) + index * addressBytes).address(addressBytes);
  }

  /** Where in its section a list starts that is given by index. */
  listOffset(section: string, baseAttribute: number, index: number): number {
    return this.base(baseAttribute) + this.tableItem(section, baseAttribute, index);
  }

  private tableItem(section: string, baseAttribute: number, index: number): number {
    return this.sections.reader(section, this.base(baseAttribute) + index * OFFSET_BYTES).u32();
  }

  private base(name: number): number {
    return this.root.attribute(name)?.value ?? 0;
  }

  get lines(): LineProgram | undefined {
    if (this.lineProgram === undefined) {
      this.lineProgram = this.sections.damage.attempt(() => {
        const offset = this.root.attribute(AT.stmt_list)?.value;
        return offset === undefined ? null : new LineProgram(this, offset);
      }, null);
    }
    return this.lineProgram ?? undefined;
  }
}
