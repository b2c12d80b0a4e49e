import { type AddressRange, lastAtOrBelow } from "../address-range.js";
import type { LineRow } from "./line-program.js";

/** A stretch of code that belongs to one source line. */
export interface LineRange extends AddressRange {
  readonly file: string;
  /** Zero for code that the compiler ties to no line. */
  readonly line: number;
  /** Whether `start` is a place to stop when stepping by lines. */
  readonly isStatement: boolean;
}

type Sequences = readonly (readonly LineRow[])[];

/**
 * Optimised code has several rows at one address, and tools choose among them differently: `addr2line` takes the
 * last, and gdb the last that is a statement. The table gives both answers.
 */
export class LineTable {
  private kept: Sequences | undefined;

  constructor(private readonly sequences: Sequences) {}

  lineAt(pc: number): LineRange | undefined {
    return rangeIn(this.sequences, pc, false);
  }

  statementAt(pc: number): LineRange | undefined {
    return rangeIn(this.steppingSequences, pc, true);
  }

  /** The rows that count for stepping and for breakpoints. */
  get steppingRows(): LineRow[] {
    return this.steppingSequences.flatMap((rows) => rows.slice(0, -1));
  }

  private get steppingSequences(): Sequences {
    this.kept ??= this.sequences.map(keepForStepping);
    return this.kept;
  }
}

function rangeIn(sequences: Sequences, pc: number, preferStatement: boolean): LineRange | undefined {
  for (const rows of sequences) {
    if (pc < rows[0].start || pc >= rows[rows.length - 1].start) continue;
    const last = lastAtOrBelow(rows, pc);
    const { start } = rows[last];
    let statement: LineRow | undefined;
    for (let index = last; !statement && index >= 0 && rows[index].start === start; index--) {
      if (rows[index].isStatement) statement = rows[index];
    }
    const { file, line } = preferStatement && statement ? statement : rows[last];
    return { file, line, isStatement: statement !== undefined, start, end: rows[last + 1].start };
  }
  return undefined;
}

/** Drops the rows that gdb does not stop at, so that `step` and `break` behave as its users expect. */
function keepForStepping(rows: readonly LineRow[]): LineRow[] {
  const kept: LineRow[] = [];
  let statementAddress: number | undefined;
  let lineIsSplit = false;
  const dropEmptyRows = (address: number) => {
    while (kept.at(-1)?.start === address) kept.pop();
  };
  let last: LineRow | undefined;
  rows.slice(0, -1).forEach((row, index) => {
    // Discriminators tell the parts of one line apart, such as the clauses of a `for`. It is still one step.
    lineIsSplit = row.discriminator !== 0 || (lineIsSplit && row.line === rows[index - 1].line);
    const changesFile = row.file !== last?.file;
    const hidesStatement = changesFile && !row.isStatement && statementAddress === row.start;
    if (row.isStatement) statementAddress = row.start;
    if (row.line === 0 || hidesStatement) return;
    if (changesFile) dropEmptyRows(row.start);
    if (changesFile || row.line !== last?.line || !lineIsSplit) kept.push(row);
    last = row;
  });
  const end = rows[rows.length - 1];
  dropEmptyRows(end.start);
  kept.push(end);
  return kept;
}
