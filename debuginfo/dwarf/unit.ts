/** The tree of `.debug_info`. A unit makes its entries, and an entry is read through its unit. */

import { lastAtOrBelow } from "../address-range.js";
import type { AddressBytes } from "../addresses.js";
import { MAX_NESTING } from "../limits.js";
import { type ByteReader, bytesOfInteger, integerOfBytes } from "../reader.js";
import { type Abbreviation, AbbreviationTable } from "./abbreviations.js";
import { AT, FORM, OFFSET_BYTES } from "./constants.js";
import {
  ADDRESS_INDEX_FORMS,
  BLOCK_FORMS,
  CONSTANT_FORMS,
  readForm,
  STRING_INDEX_FORMS,
  UNIT_REFERENCE_FORMS,
} from "./forms.js";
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

  get directory(): string | undefined {
    return this.root.string(AT.comp_dir);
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

/** An attribute as `readForm` gives it, and the bytes that it takes. */
export interface Attribute {
  readonly form: number;
  readonly value: number;
  readonly start: number;
  readonly end: number;
}

/** A debugging information entry. It holds only its position: attributes and children are decoded on demand. */
export class Entry {
  readonly tag: number;
  private childList: Entry[] | undefined;

  constructor(
    readonly unit: Unit,
    private readonly abbreviation: Abbreviation,
    private readonly attributesStart: number,
  ) {
    this.tag = abbreviation.tag;
  }

  has(name: number): boolean {
    return this.abbreviation.names.includes(name);
  }

  attribute(name: number): Attribute | undefined {
    const { names, forms, constants } = this.abbreviation;
    const index = names.indexOf(name);
    if (index < 0) return undefined;
    const reader = this.unit.reader.seek(this.attributesStart);
    this.unit.skipAttributes(this.abbreviation, index);
    const form = forms[index] === FORM.indirect ? reader.uleb() : forms[index];
    const start = reader.position;
    const value = form === FORM.implicit_const ? (constants[index] ?? 0) : readForm(reader, form, this.unit);
    return { form, value, start, end: reader.position };
  }

  flag(name: number): boolean {
    return !!this.attribute(name)?.value;
  }

  number(name: number): number | undefined {
    const attribute = this.attribute(name);
    return attribute && CONSTANT_FORMS.has(attribute.form) ? attribute.value : undefined;
  }

  /** A constant with all its 64 bits. The fixed-size forms are read as unsigned. */
  exactNumber(name: number): bigint | undefined {
    const attribute = this.attribute(name);
    if (!attribute || !CONSTANT_FORMS.has(attribute.form)) return undefined;
    const { form, value, start, end } = attribute;
    if (Number.isSafeInteger(value) || form === FORM.implicit_const) return BigInt(value);
    const reader = this.unit.reader.seek(start);
    return form === FORM.data8 ? integerOfBytes(reader.take(end - start)) : reader.exactLeb(form === FORM.sdata);
  }

  address(name: number): number | undefined {
    const attribute = this.attribute(name);
    if (attribute?.form === FORM.addr) return attribute.value;
    return attribute && ADDRESS_INDEX_FORMS.has(attribute.form) ? this.unit.addressAt(attribute.value) : undefined;
  }

  string(name: number): string | undefined {
    const attribute = this.attribute(name);
    return attribute && this.unit.stringOf(this.unit.reader, attribute.form, attribute.value);
  }

  block(name: number): Uint8Array | undefined {
    const attribute = this.attribute(name);
    if (!attribute || !BLOCK_FORMS.has(attribute.form)) return undefined;
    return this.unit.reader.bytes.subarray(attribute.end - attribute.value, attribute.end);
  }

  reference(name: number): Entry | undefined {
    const attribute = this.attribute(name);
    if (!attribute) return undefined;
    const { unit } = this;
    if (UNIT_REFERENCE_FORMS.has(attribute.form)) return unit.entryAt(unit.start + attribute.value);
    return attribute.form === FORM.ref_addr ? unit.entryInAnyUnit(attribute.value) : undefined;
  }

  /** The entry that this one is an instance or the definition of. */
  get origin(): Entry | undefined {
    return this.reference(AT.abstract_origin) ?? this.reference(AT.specification);
  }

  /** This entry, or else the nearest of its origins, that has an attribute. */
  owning(name: number): Entry | undefined {
    let entry: Entry | undefined = this;
    for (let depth = 0; entry && !entry.has(name); depth++) {
      if (depth === MAX_NESTING) throw this.unit.reader.malformed("has an entry that is its own origin");
      entry = entry.origin;
    }
    return entry;
  }

  get name(): string | undefined {
    return this.owning(AT.name)?.string(AT.name);
  }

  get linkageName(): string | undefined {
    return (
      this.owning(AT.linkage_name)?.string(AT.linkage_name) ??
      this.owning(AT.MIPS_linkage_name)?.string(AT.MIPS_linkage_name)
    );
  }

  get declaredAt(): { file: string | undefined; line: number | undefined } {
    return {
      file: this.owning(AT.decl_file)?.fileName(AT.decl_file),
      line: this.owning(AT.decl_line)?.number(AT.decl_line),
    };
  }

  fileName(name: number): string | undefined {
    const index = this.number(name);
    return index === undefined ? undefined : this.unit.lines?.files[index]?.file;
  }

  /** The children that can be read: damage ends the list early. */
  get children(): readonly Entry[] {
    if (!this.childList) {
      const children: Entry[] = [];
      this.childList = children;
      if (this.abbreviation.hasChildren)
        this.unit.sections.damage.attempt(() => this.readChildren(children), undefined);
    }
    return this.childList;
  }

  private readChildren(children: Entry[]): void {
    const { unit } = this;
    const reader = unit.reader.seek(this.attributesStart);
    unit.skipAttributes(this.abbreviation);
    while (!reader.atEnd && reader.bytes[reader.position] !== 0) {
      const child = unit.entryAt(reader.position);
      const next = child.end();
      unit.sections.charge();
      children.push(child);
      reader.seek(next);
    }
  }

  /** Where the next sibling starts. */
  private end(): number {
    const { unit, abbreviation } = this;
    const sibling = abbreviation.hasChildren ? this.attribute(AT.sibling) : undefined;
    if (sibling && UNIT_REFERENCE_FORMS.has(sibling.form) && unit.start + sibling.value >= sibling.end) {
      return unit.start + sibling.value;
    }
    const reader = unit.reader.seek(this.attributesStart);
    unit.skipAttributes(abbreviation);
    for (let depth = abbreviation.hasChildren ? 1 : 0; depth > 0; ) {
      const code = reader.uleb();
      if (code === 0) {
        depth--;
        continue;
      }
      const inner = unit.abbreviations.get(code);
      unit.skipAttributes(inner);
      if (inner.hasChildren && ++depth > MAX_NESTING) throw reader.malformed("nests entries too deeply");
    }
    return reader.position;
  }
}
