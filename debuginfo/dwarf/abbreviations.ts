import { MAX_ATTRIBUTES_PER_ENTRY } from "../limits.js";
import type { ByteReader } from "../reader.js";
import { FORM } from "./constants.js";
import { FIXED_FORM_BYTES } from "./forms.js";
import type { DwarfSections } from "./sections.js";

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

/** One table of `.debug_abbrev`, read only as far as the codes that are asked for. */
export class AbbreviationTable {
  private readonly byCode = new Map<number, Abbreviation>();
  private readonly reader: ByteReader;
  private finished = false;

  constructor(
    private readonly sections: DwarfSections,
    offset: number,
  ) {
    this.reader = sections.reader(".debug_abbrev", offset);
  }

  get(code: number): Abbreviation {
    let found = this.byCode.get(code);
    while (!found) {
      if (this.finished) throw this.reader.malformed("lacks an abbreviation that .debug_info uses");
      this.readNext();
      found = this.byCode.get(code);
    }
    return found;
  }

  private readNext(): void {
    const { reader } = this;
    // Stays set if reading throws, so that nothing is read from the middle of a damaged abbreviation.
    this.finished = true;
    const code = reader.uleb();
    if (code === 0) return;
    const tag = reader.uleb();
    const hasChildren = reader.u8() !== 0;
    const names: number[] = [];
    const forms: number[] = [];
    const constants: number[] = [];
    const offsets = [0];
    for (let name = reader.uleb(), form = reader.uleb(); name !== 0; name = reader.uleb(), form = reader.uleb()) {
      if (names.length === MAX_ATTRIBUTES_PER_ENTRY) throw reader.malformed("gives an entry too many attributes");
      if (form === FORM.implicit_const) constants[names.length] = reader.sleb();
      const size = FIXED_FORM_BYTES[form];
      if (size !== undefined && offsets.length > names.length) offsets.push(offsets[names.length] + size);
      names.push(name);
      forms.push(form);
    }
    this.sections.charge(1 + names.length);
    this.byCode.set(code, { tag, hasChildren, names, forms, constants, offsets });
    this.finished = false;
  }
}
