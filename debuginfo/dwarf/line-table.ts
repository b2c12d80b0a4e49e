import { type AddressRange, byStart, rangeAt } from "../address-range.js";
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
  private plain: LineRange[] | undefined;
  private stepping: LineRange[] | undefined;
  private kept: Sequences | undefined;

  constructor(private readonly sequences: Sequences) {}

  lineAt(pc: number): LineRange | undefined {
    this.plain ??= toRanges(this.sequences, (rows) => rows[rows.length - 1]);
    return rangeAt(this.plain, pc);
  }

  statementAt(pc: number): LineRange | undefined {
    this.stepping ??= toRanges(
      this.steppingSequences,
      (rows) => rows.findLast((row) => row.isStatement) ?? rows[rows.length - 1],
    );
    return rangeAt(this.stepping, pc);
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

function toRanges(sequences: Sequences, choose: (rowsAtAddress: readonly LineRow[]) => LineRow): LineRange[] {
  const ranges: LineRange[] = [];
  for (const rows of sequences) {
    for (let first = 0, next = 1; next < rows.length; next++) {
      const start = rows[first].address;
      const end = rows[next].address;
      if (end === start) continue;
      const group = rows.slice(first, next);
      const { file, line } = choose(group);
      if (start < end) ranges.push({ file, line, isStatement: group.some((row) => row.isStatement), start, end });
      first = next;
    }
  }
  return ranges.sort(byStart);
}

/** Drops the rows that gdb does not stop at, so that `step` and `break` behave as its users expect. */
function keepForStepping(rows: readonly LineRow[]): LineRow[] {
  const kept: LineRow[] = [];
  let statementAddress: number | undefined;
  let lineIsSplit = false;
  const dropEmptyRows = (address: number) => {
    while (kept.at(-1)?.address === address) kept.pop();
  };
  let last: LineRow | undefined;
  rows.slice(0, -1).forEach((row, index) => {
    // Discriminators tell the parts of one line apart, such as the clauses of a `for`. It is still one step.
    lineIsSplit = row.discriminator !== 0 || (lineIsSplit && row.line === rows[index - 1].line);
    const changesFile = row.file !== last?.file;
    const hidesStatement = changesFile && !row.isStatement && statementAddress === row.address;
    if (row.isStatement) statementAddress = row.address;
    if (row.line === 0 || hidesStatement) return;
    if (changesFile) dropEmptyRows(row.address);
    if (changesFile || row.line !== last?.line || !lineIsSplit) kept.push(row);
    last = row;
  });
  const end = rows[rows.length - 1];
  dropEmptyRows(end.address);
  kept.push(end);
  return kept;
}
