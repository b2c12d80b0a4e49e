import { covers } from "../address-range.js";
import { AT, TAG } from "./constants.js";
import { descendants, type FunctionInfo, type FunctionReader } from "./functions.js";
import type { LineRow } from "./line-program.js";
import type { Unit } from "./unit.js";
import type { UnitIndex } from "./unit-index.js";

/** Where a breakpoint on a source line goes. */
export interface LineAddress {
  readonly address: number;
  readonly file: string;
  /** Later than the line asked for, where that one has no code. */
  readonly line: number;
}

/** Whether `wanted` names a file: its whole path, or its last components. */
export function matchesFile(path: string, wanted: string): boolean {
  return path === wanted || path.endsWith(`/${wanted.replace(/^\.\//, "")}`);
}

/** Chooses the addresses of breakpoints as gdb does. */
export class BreakpointPlacer {
  private readonly trackedUnits = new Map<Unit, boolean>();

  constructor(
    private readonly index: UnitIndex,
    private readonly functions: FunctionReader,
  ) {}

  afterPrologue({ entry, ranges, inlined }: FunctionInfo, byLines = false): number {
    const unit = this.index.unitAt(entry);
    if (inlined || !unit || !this.index.subprogramAt(entry) || (!byLines && this.tracksPrologues(unit))) return entry;
    const rows = this.index.lineTable(unit).steppingRows.filter((row) => covers(ranges.slice(0, 1), row.start));
    // Without a mark from the compiler, the first row is the prologue and the second starts the body.
    return (rows.find((row) => row.endsPrologue) ?? rows.filter((row) => row.isStatement)[1])?.start ?? entry;
  }

  /** gcc's location lists are right from a function's first instruction, so there is no prologue to skip. */
  private tracksPrologues(unit: Unit): boolean {
    let tracked = this.trackedUnits.get(unit);
    if (tracked === undefined) {
      tracked =
        (unit.root.string(AT.producer)?.startsWith("GNU ") ?? false) &&
        descendants(unit.root).some(
          (entry) =>
            (entry.tag === TAG.variable || entry.tag === TAG.formal_parameter) &&
            entry.has(AT.location) &&
            !entry.block(AT.location),
        );
      this.trackedUnits.set(unit, tracked);
    }
    return tracked;
  }

  /** The first address of the line in each block that has code for it. */
  addressesOfLine(file: string, line: number): LineAddress[] {
    const rows = this.statementsIn(file).filter((row) => row.line >= line);
    const nearest = rows.reduce((lowest, row) => Math.min(lowest, row.line), Number.POSITIVE_INFINITY);
    const blocks = new Set<unknown>();
    const found = new Map<number, LineAddress>();
    for (const row of rows.filter((candidate) => candidate.line === nearest)) {
      const frames = this.functions.scopesAt(row.start);
      const block =
        frames[0]?.findLast((scope, depth) => depth === 0 || scope.children.some(({ tag }) => tag === TAG.variable)) ??
        row;
      if (blocks.has(block)) continue;
      blocks.add(block);
      const outermost = frames.at(-1);
      const owner = outermost && this.functions.describe(outermost[0]);
      const body = owner ? this.afterPrologue(owner) : row.start;
      const address = owner && owner.entry <= row.start && row.start < body ? body : row.start;
      found.set(address, { address, file: row.file, line: row.line });
    }
    return [...found.values()].sort((a, b) => a.address - b.address);
  }

  private statementsIn(file: string): LineRow[] {
    return this.index.units.flatMap((unit) => {
      const names = new Set(
        unit.lines?.files.flatMap((source) => (source && matchesFile(source.path, file) ? [source.file] : [])),
      );
      if (names.size === 0) return [];
      return this.index.lineTable(unit).steppingRows.filter((row) => row.isStatement && names.has(row.file));
    });
  }
}
