/**
 * A linker that discards code, as `--gc-sections` does, keeps its debug information and puts it at address 0. A teaching
 * kernel's programs have real code there too. The symbol table, which lists only what was kept, tells them apart.
 */

import type { AddressRange } from "../address-range.js";
import type { ElfSymbol, SymbolTable } from "../symbols.js";
import { rangesOf } from "./address-lists.js";
import { TAG } from "./constants.js";
import type { LineRow } from "./line-program.js";
import type { DwarfSections } from "./sections.js";
import type { Entry, Unit } from "./unit.js";

type Sequence = readonly LineRow[];

/** The units as they describe themselves, before anything discarded is left out. */
export interface ClaimedCode {
  readonly sections: DwarfSections;
  readonly units: readonly Unit[];
  codeOf(unit: Unit): readonly AddressRange[];
  topLevel(unit: Unit, tag: number): Entry[];
}

/** What describes the code that really is at address 0. */
export interface CodeAtZero {
  readonly unit: Unit;
  readonly subprogram: Entry | undefined;
  readonly sequence: Sequence | undefined;
  /** Of all that the unit has there in one piece. */
  readonly end: number;
}

export function startsAtZero(entry: Entry): boolean {
  return rangesOf(entry)[0]?.start === 0;
}

function endOf(rows: Sequence): number {
  return rows[rows.length - 1].start;
}

function sequencesAtZero(unit: Unit): Sequence[] {
  return (unit.lines?.sequences ?? []).filter((rows) => rows[0].start === 0);
}

/** An optimiser's copies have a suffix: `parse.part.0`. */
function isSymbolOf(entry: Entry, { name, size }: ElfSymbol): boolean {
  const isNamed = name.split(".")[0] === (entry.linkageName ?? entry.name);
  return isNamed && (size === 0 || size === rangesOf(entry)[0].end);
}

function ofFunction(subprogram: Entry): CodeAtZero {
  const { unit, declaredAt } = subprogram;
  const [{ end }] = rangesOf(subprogram);
  const distance = ([{ line }]: Sequence): number => (line - (declaredAt.line ?? 0)) >>> 0;
  const sequence: Sequence | undefined = sequencesAtZero(unit)
    .filter((rows) => endOf(rows) >= end)
    .sort((a, b) => distance(a) - distance(b))[0];
  return { unit, subprogram, sequence, end: sequence ? endOf(sequence) : end };
}

/** Assembly has lines and no functions. Its piece is the longest that leaves room for the next that has an address. */
function ofAssembly(index: ClaimedCode): CodeAtZero | undefined {
  const starts = index.units.flatMap((unit) => index.codeOf(unit).map(({ start }) => start));
  const room = starts.reduce((least, start) => (start > 0 ? Math.min(least, start) : least), Number.POSITIVE_INFINITY);
  return index.units
    .filter((unit) => !index.topLevel(unit, TAG.subprogram).some(startsAtZero))
    .flatMap((unit) => sequencesAtZero(unit).map((sequence) => ({ unit, sequence, end: endOf(sequence) })))
    .filter(({ end }) => end <= room)
    .map((piece) => ({ ...piece, subprogram: undefined }))
    .sort((a, b) => b.end - a.end)[0];
}

export function findCodeAtZero(index: ClaimedCode, symbols: SymbolTable): CodeAtZero | undefined {
  const { sections } = index.sections.elf;
  if (!sections.some(({ address, executable, size }) => address === 0 && executable && size > 0)) return undefined;
  const kept = symbols.all.filter(({ address, executable }) => address === 0 && executable);
  const subprogram = index.units
    .filter((unit) => index.codeOf(unit).some(({ start }) => start === 0))
    .flatMap((unit) => index.topLevel(unit, TAG.subprogram).filter(startsAtZero))
    .find((entry) => kept.length === 0 || kept.some((symbol) => isSymbolOf(entry, symbol)));
  return subprogram ? ofFunction(subprogram) : ofAssembly(index);
}
