/** The lines of code that was built with `-gstabs`, as older course Makefiles do. Types and variables are not read. */
import { byStart, rangeAt } from "./address-range.js";
import { type LineAddress, matchesFile } from "./dwarf/breakpoints.js";
import { type SourceFile, sourceFile } from "./dwarf/line-program.js";
import type { LineRange } from "./dwarf/line-table.js";
import type { DwarfSections } from "./dwarf/sections.js";

const N_UNDF = 0x00;
const N_FUN = 0x24;
const N_SLINE = 0x44;
const N_SO = 0x64;
const N_SOL = 0x84;
const ENTRY_BYTES = 12;

export class Stabs {
  readonly files: SourceFile[] = [];
  private readonly rows: LineRange[] = [];

  /** Without `sections` it is empty. `endOf` gives the end of the function at an address. */
  constructor(sections?: DwarfSections, endOf: (address: number) => number = Number) {
    if (!sections) return;
    const reader = sections.reader(".stab");
    const starts: Omit<LineRange, "end">[] = [];
    let [strings, nextStrings, entry] = [0, 0, 0];
    let [directory, file] = ["", ""];
    for (let left = Math.floor(reader.bytes.length / ENTRY_BYTES); left > 0; left--) {
      const [offset, type, , line, value] = [reader.u32(), reader.u8(), reader.u8(), reader.u16(), reader.u32()];
      sections.charge();
      // A header begins each object's entries, unless the linker has merged them, and gives the size of its strings.
      if (type === N_UNDF) [strings, nextStrings] = [nextStrings, nextStrings + value];
      if (type === N_FUN && offset !== 0) entry = value;
      if (type === N_SLINE) starts.push({ file, line, start: entry + value, isStatement: true });
      if (type !== N_SO && type !== N_SOL) continue;
      const name = sections.keep(sections.string(".stabstr", strings + offset));
      // Assembly has no functions, and its lines have whole addresses.
      if (type === N_SO) entry = 0;
      if (name === "" || name.endsWith("/")) directory = name;
      else {
        this.files.push(sourceFile(directory, "", name));
        file = this.files[this.files.length - 1].file;
      }
    }
    this.rows = starts
      .map((row) => ({ ...row, end: endOf(row.start) }))
      .sort(byStart)
      .map((row, index, rows) => ({ ...row, end: Math.min(row.end, rows[index + 1]?.start ?? row.end) }));
  }

  get hasLines(): boolean {
    return this.rows.length > 0;
  }

  lineAt(pc: number): LineRange | undefined {
    return rangeAt(this.rows, pc);
  }

  /** The first address of a line, or of the next one that has code. */
  addressesOfLine(file: string, line: number): LineAddress[] {
    const [row] = this.rows
      .filter((row) => row.line >= line && matchesFile(row.file, file))
      .sort((a, b) => a.line - b.line);
    return row ? [{ address: row.start, file: row.file, line: row.line }] : [];
  }
}
