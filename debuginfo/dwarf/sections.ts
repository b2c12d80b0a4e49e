import type { ElfFile } from "../elf.js";
import { type DamageLog, MalformedImage } from "../errors.js";
import { MAX_RECORDS, RECORDS_PER_INPUT_BYTE } from "../limits.js";
import { ByteReader } from "../reader.js";

const NO_BYTES = new Uint8Array();
/** Strings are charged as one record for this many characters. */
const CHARACTERS_PER_RECORD = 32;

/** The debug sections of one file, and the allowance of records that may be decoded from them. */
export class DwarfSections {
  private readonly contents = new Map<string, Uint8Array>();
  private readonly stringTables = new Map<string, ByteReader>();
  private allowance: number;

  constructor(
    readonly elf: ElfFile,
    readonly damage: DamageLog,
  ) {
    this.allowance = Math.min(MAX_RECORDS, elf.bytes.length * RECORDS_PER_INPUT_BYTE);
  }

  /** A missing or unreadable section is empty. */
  reader(name: string, offset = 0): ByteReader {
    let bytes = this.contents.get(name);
    if (!bytes) {
      const section = this.elf.sectionNamed(name);
      bytes = section ? this.damage.attempt(() => this.elf.contents(section), NO_BYTES) : NO_BYTES;
      this.contents.set(name, bytes);
    }
    return new ByteReader(bytes, name, offset);
  }

  string(section: string, offset: number): string {
    let table = this.stringTables.get(section);
    if (!table) {
      table = this.reader(section);
      this.stringTables.set(section, table);
    }
    return table.seek(offset).string();
  }

  /** Accounts for decoded records that are kept. */
  charge(records = 1): void {
    this.allowance -= records;
    if (this.allowance < 0) throw new MalformedImage("the debug information decodes to too many records");
  }

  keep(text: string): string {
    this.charge(text.length / CHARACTERS_PER_RECORD);
    return text;
  }
}
