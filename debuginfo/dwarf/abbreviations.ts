import { MAX_ATTRIBUTES_PER_ENTRY } from "../limits.js";
import type { ByteReader } from "../reader.js";
import { FORM } from "./constants.js";
import { FIXED_FORM_BYTES } from "./forms.js";
import type { DwarfSections } from "./sections.js";

/** An LEB128 number below this takes one byte. */
const ONE_BYTE_LIMIT = 0x80;

/** The shape that entries share: a tag, and the name and form of each attribute. */
export interface Abbreviation {
  readonly tag: number;
  readonly hasChildren: boolean;
  readonly names: readonly number[];
  readonly forms: readonly number[];
  /** By attribute index, the values that `DW_FORM_implicit_const` keeps here instead of in the entry. */
  readonly constants: readonly number[];
  /** Where each attribute starts, as far as all before it have a fixed size. Most can be reached without decoding. */
  readonly offsets: readonly number[];
}

/** One table of `.debug_abbrev`. It is skimmed only as far as the codes that are asked for, and only those are decoded. */
export class AbbreviationTable {
  private readonly byCode = new Map<number, Abbreviation>();
  private readonly positions = new Map<number, number>();
  private readonly reader: ByteReader;
  /** Where skimming goes on; undefined once the table has ended. */
  private next: number | undefined;

  constructor(
    private readonly sections: DwarfSections,
    offset: number,
  ) {
    this.reader = sections.reader(".debug_abbrev", offset);
    this.next = offset;
  }

  get(code: number): Abbreviation {
    let found = this.byCode.get(code);
    if (found === undefined) {
      found = this.decode(this.positions.get(code) ?? this.skimTo(code));
      this.byCode.set(code, found);
    }
    return found;
  }

  private skimTo(wanted: number): number {
    const { reader } = this;
    while (this.next !== undefined) {
      reader.seek(this.next);
      // Stays so if reading throws, so that nothing is read from the middle of a damaged abbreviation.
      this.next = undefined;
      const code = reader.uleb();
      if (code === 0) break;
      const start = reader.position;
      reader.uleb(); // tag
      this.next = this.endOfAttributes(reader.position + 1);
      this.sections.charge((this.next - start) / 2);
      this.positions.set(code, start);
      if (code === wanted) return start;
    }
    throw reader.malformed("lacks an abbreviation that .debug_info uses");
  }

  private endOfAttributes(start: number): number {
    const { reader } = this;
    const { bytes } = reader;
    for (let at = start; ; ) {
      let name = bytes[at++];
      let form = bytes[at++];
      // Nearly all take one byte each. Past the end this fails too, and the reader says so.
      if (!(name < ONE_BYTE_LIMIT && form < ONE_BYTE_LIMIT)) {
        name = reader.seek(at - 2).uleb();
        form = reader.uleb();
        at = reader.position;
      }
      if (name === 0) return at;
      if (form === FORM.implicit_const) while (bytes[at++] >= ONE_BYTE_LIMIT);
    }
  }

  private decode(position: number): Abbreviation {
    const reader = this.reader.seek(position);
    const tag = reader.uleb();
    const hasChildren = reader.u8() !== 0;
    const names: number[] = [];
    const forms: number[] = [];
    const constants: number[] = [];
    const offsets = [0];
    for (let name = reader.uleb(), form = reader.uleb(); name !== 0; name = reader.uleb(), form = reader.uleb()) {
      if (names.length === MAX_ATTRIBUTES_PER_ENTRY) throw reader.malformed("gives an entry too many attributes");
      if (form === FORM.implicit_const) constants[names.length] = reader.sleb();
      const size = form === FORM.addr ? this.sections.elf.addressBytes : FIXED_FORM_BYTES[form];
      if (size !== undefined && offsets.length > names.length) offsets.push(offsets[names.length] + size);
      names.push(name);
      forms.push(form);
    }
    this.sections.charge(1 + names.length);
    return { tag, hasChildren, names, forms, constants, offsets };
  }
}
