import { MAX_NESTING } from "../limits.js";
import { integerOfBytes } from "../reader.js";
import type { Abbreviation } from "./abbreviations.js";
import { AT, FORM } from "./constants.js";
import { ADDRESS_INDEX_FORMS, BLOCK_FORMS, CONSTANT_FORMS, readForm, UNIT_REFERENCE_FORMS } from "./forms.js";
import type { Unit } from "./unit.js";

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
