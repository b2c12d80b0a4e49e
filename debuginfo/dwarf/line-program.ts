import { posix } from "node:path";
import type { ByteReader } from "../reader.js";
import { FORM } from "./constants.js";
import type { UnitEncoding } from "./forms.js";
import { readForm } from "./forms.js";
import type { DwarfSections } from "./sections.js";

export interface SourceFile {
  /** Relative to `directory` where it lies under it (`vm.c`), and otherwise as the compiler named it. */
  readonly file: string;
  /** Where the compiler ran. */
  readonly directory: string;
  /** The two joined: where the file was at build time. */
  readonly path: string;
  /** Of its contents at build time, in hexadecimal. clang records it from DWARF 5 on. */
  readonly md5?: string | undefined;
}

/** A row of the line table. The last row of a sequence only marks where the code ends. */
export interface LineRow {
  readonly start: number;
  readonly file: string;
  readonly line: number;
  readonly discriminator: number;
  readonly isStatement: boolean;
  readonly endsPrologue: boolean;
}

const LNS = {
  extended: 0,
  copy: 1,
  advance_pc: 2,
  advance_line: 3,
  set_file: 4,
  negate_stmt: 6,
  const_add_pc: 8,
  fixed_advance_pc: 9,
  set_prologue_end: 10,
} as const;
const LNE = { end_sequence: 1, set_address: 2, set_discriminator: 4 } as const;
const LNCT = { path: 1, directory_index: 2, MD5: 5 } as const;
const LAST_OPCODE = 255;
const UNKNOWN_FILE = "??";
const WINDOWS_DRIVE = /^[a-z]:[\\/]/i;
const UNTIDY = /(^|\/)\.\.?(\/|$)|\/\/|^$/;

function tidy(path: string): string {
  if (WINDOWS_DRIVE.test(path)) return posix.normalize(path.replaceAll("\\", "/"));
  return UNTIDY.test(path) ? posix.normalize(path) : path;
}

function under(parent: string, child: string): string {
  return parent === "" || child.startsWith("/") || WINDOWS_DRIVE.test(child) ? child : `${parent}/${child}`;
}

export function sourceFile(directory: string, folder: string, name: string): SourceFile {
  const path = tidy(under(directory, under(folder, name)));
  const prefix = directory.endsWith("/") ? directory : `${directory}/`;
  return { file: path.startsWith(prefix) ? path.slice(prefix.length) : path, directory, path };
}

/** What a line program needs of the unit that it belongs to. */
interface LineOwner extends UnitEncoding {
  readonly sections: DwarfSections;
  /** Where the compiler ran. */
  readonly directory: string | undefined;
  stringOf(source: ByteReader, form: number, value: number): string | undefined;
}

/** One unit's part of `.debug_line`. The constructor reads the header; `sequences` runs the program. */
export class LineProgram {
  /** By the index that rows and entries use. It starts at 1 before DWARF 5. */
  readonly files: (SourceFile | undefined)[] = [];
  private readonly reader: ByteReader;
  private readonly directory: string;
  private readonly programStart: number;
  private readonly instructionBytes: number;
  private readonly startsAsStatement: boolean;
  private readonly lineBase: number;
  private readonly lineRange: number;
  private readonly opcodeBase: number;
  private readonly operandCounts: Uint8Array;
  private decoded: LineRow[][] | undefined;

  constructor(
    private readonly unit: LineOwner,
    offset: number,
  ) {
    const reader = unit.sections.reader(".debug_line", offset).record();
    this.reader = reader;
    this.directory = tidy(unit.directory ?? "");
    const version = reader.u16();
    if (version < 2 || version > 5) throw reader.malformed(`has a table of the unknown version ${version}`);
    if (version >= 5) reader.skip(2); // address_size, segment_selector_size
    const headerLength = reader.u32();
    this.programStart = reader.position + headerLength;
    this.instructionBytes = reader.u8();
    if (version >= 4) reader.skip(1); // maximum_operations_per_instruction
    this.startsAsStatement = reader.u8() !== 0;
    this.lineBase = reader.s8();
    this.lineRange = reader.u8();
    if (this.lineRange === 0) throw reader.malformed("has a line range of zero");
    this.opcodeBase = reader.u8();
    this.operandCounts = reader.take(this.opcodeBase - 1);
    if (version >= 5) this.readDescribedFiles();
    else this.readListedFiles();
  }

  private addFile(folder: string | undefined, name: string, md5?: string): void {
    const file = sourceFile(this.directory, folder ?? "", name);
    this.unit.sections.keep(file.path);
    this.unit.sections.charge();
    this.files.push(md5 ? { ...file, md5 } : file);
  }

  private readListedFiles(): void {
    const { reader } = this;
    const folders = [""];
    for (let name = reader.string(); name; name = reader.string()) {
      this.unit.sections.charge();
      folders.push(name);
    }
    this.files.push(undefined);
    for (let name = reader.string(); name; name = reader.string()) {
      this.addFile(folders[reader.uleb()], name);
      reader.uleb(); // modification time
      reader.uleb(); // length
    }
  }

  private readDescribedFiles(): void {
    const folders = this.readDescribedTable().map(({ name }) => name);
    // Folder 0 is the compilation directory itself, which must not be joined to itself when it is relative.
    if (folders[0] === this.unit.directory) folders[0] = "";
    for (const { name, folder, md5 } of this.readDescribedTable()) this.addFile(folders[folder], name, md5);
  }

  private readDescribedTable(): { name: string; folder: number; md5: string }[] {
    const { reader, unit } = this;
    const columns = Array.from({ length: reader.u8() }, () => ({ content: reader.uleb(), form: reader.uleb() }));
    const count = reader.uleb();
    if (count > reader.end - reader.position) throw reader.malformed("lists more files than it has room for");
    unit.sections.charge(count * (1 + columns.length));
    return Array.from({ length: count }, () => {
      const item = { name: "", folder: 0, md5: "" };
      for (const { content, form } of columns) {
        const value = readForm(reader, form, unit);
        if (content === LNCT.path) item.name = unit.sections.keep(unit.stringOf(reader, form, value) ?? "");
        else if (content === LNCT.directory_index) item.folder = value;
        else if (content === LNCT.MD5 && form === FORM.data16) {
          const digest = reader.bytes.subarray(reader.position - value, reader.position);
          // An assembler fills in zeroes for the files that it was given no checksum of.
          if (digest.some((byte) => byte !== 0)) item.md5 = Buffer.from(digest).toString("hex");
        }
      }
      return item;
    });
  }

  /** Runs of rows with rising addresses. Damage loses the sequence that it is in, and those after it. */
  get sequences(): readonly (readonly LineRow[])[] {
    if (!this.decoded) {
      const sequences: LineRow[][] = [];
      this.decoded = sequences;
      this.reader.seek(this.programStart);
      this.unit.sections.damage.attempt(() => {
        while (!this.reader.atEnd) sequences.push(this.readSequence());
      }, undefined);
    }
    return this.decoded;
  }

  private readSequence(): LineRow[] {
    const { reader, opcodeBase, lineRange, instructionBytes } = this;
    const rows: LineRow[] = [];
    let address = 0;
    let file = this.files[1]?.file ?? UNKNOWN_FILE;
    let line = 1;
    let discriminator = 0;
    let isStatement = this.startsAsStatement;
    let endsPrologue = false;
    const emit = () => {
      this.unit.sections.charge();
      rows.push({ start: address, file, line, discriminator, isStatement, endsPrologue });
      discriminator = 0;
      endsPrologue = false;
    };
    for (;;) {
      const opcode = reader.u8();
      if (opcode >= opcodeBase) {
        address += Math.floor((opcode - opcodeBase) / lineRange) * instructionBytes;
        line += this.lineBase + ((opcode - opcodeBase) % lineRange);
        emit();
        continue;
      }
      switch (opcode) {
        case LNS.extended: {
          const length = reader.uleb();
          const start = reader.skip(length);
          const extended = reader.seek(start).u8();
          if (extended === LNE.set_address) address = reader.address(this.unit.addressBytes);
          else if (extended === LNE.set_discriminator) discriminator = reader.uleb();
          reader.seek(start + length);
          if (extended !== LNE.end_sequence) break;
          emit();
          return rows;
        }
        case LNS.copy:
          emit();
          break;
        case LNS.advance_pc:
          address += reader.uleb() * instructionBytes;
          break;
        case LNS.advance_line:
          line = (line + reader.sleb()) >>> 0;
          break;
        case LNS.set_file:
          file = this.files[reader.uleb()]?.file ?? UNKNOWN_FILE;
          break;
        case LNS.negate_stmt:
          isStatement = !isStatement;
          break;
        case LNS.const_add_pc:
          address += Math.floor((LAST_OPCODE - opcodeBase) / lineRange) * instructionBytes;
          break;
        case LNS.fixed_advance_pc:
          address += reader.u16();
          break;
        case LNS.set_prologue_end:
          endsPrologue = true;
          break;
        default:
          for (let count = this.operandCounts[opcode - 1]; count > 0; count--) reader.uleb();
      }
    }
  }
}
