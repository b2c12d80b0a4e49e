import { type AddressRange, byStart, rangeAt } from "../address-range.js";
import type { SymbolTable } from "../symbols.js";
import { rangesOf } from "./address-lists.js";
import { AT, TAG } from "./constants.js";
import { type ClaimedCode, type CodeAtZero, findCodeAtZero, startsAtZero } from "./discarded.js";
import type { LineRow } from "./line-program.js";
import { LineTable } from "./line-table.js";
import type { DwarfSections } from "./sections.js";
import type { Entry } from "./unit.js";
import { readUnits, type Unit } from "./unit.js";

type Spans<T> = readonly (AddressRange & { readonly owner: T })[];

function spansOf<T>(owners: readonly T[], ranges: (owner: T) => readonly AddressRange[]): Spans<T> {
  return owners.flatMap((owner) => ranges(owner).map(({ start, end }) => ({ start, end, owner }))).sort(byStart);
}

function cached<K, V>(cache: Map<K, V>, key: K, compute: () => V): V {
  if (!cache.has(key)) cache.set(key, compute());
  return cache.get(key) as V;
}

/** Finds units and their top-level entries by address and by name. A unit is indexed when a search reaches it. */
export class UnitIndex implements ClaimedCode {
  private unitList: Unit[] | undefined;
  private unitSpans: Spans<Unit> | undefined;
  private readonly functionSpans = new Map<Unit, Spans<Entry>>();
  private readonly lineTables = new Map<Unit, LineTable>();
  private readonly names = new Map<Unit, Map<number, Map<string, Entry[]>>>();
  private codeAtZero: CodeAtZero | undefined | null = null;

  constructor(
    readonly sections: DwarfSections,
    private readonly symbols: () => SymbolTable,
  ) {}

  get units(): readonly Unit[] {
    this.unitList ??= readUnits(this.sections);
    return this.unitList;
  }

  get hasUnits(): boolean {
    return (this.unitList ?? readUnits(this.sections, 1)).length > 0;
  }

  /** The code that a unit says it has, discarded or not. */
  codeOf(unit: Unit): readonly AddressRange[] {
    if (unit.root.has(AT.ranges) || unit.root.has(AT.high_pc)) return rangesOf(unit.root);
    // Strict DWARF 2 cannot describe a unit whose code is in several sections, but its line table can.
    return (unit.lines?.sequences ?? []).map((rows) => ({ start: rows[0].start, end: rows[rows.length - 1].start }));
  }

  /** Whatever else claims address 0 was discarded by the linker. */
  get atZero(): CodeAtZero | undefined {
    if (this.codeAtZero === null)
      this.codeAtZero = this.sections.damage.attempt(() => findCodeAtZero(this, this.symbols()), undefined);
    return this.codeAtZero;
  }

  unitAt(pc: number): Unit | undefined {
    this.unitSpans ??= spansOf(this.units, (unit) =>
      this.codeOf(unit).flatMap((range) => {
        if (range.start !== 0) return range;
        return this.atZero?.unit === unit ? { start: 0, end: this.atZero.end } : [];
      }),
    );
    return rangeAt(this.unitSpans, pc)?.owner;
  }

  /** The functions of a unit that have code in the image. */
  subprogramsOf(unit: Unit): Entry[] {
    return this.topLevel(unit, TAG.subprogram).filter((entry) =>
      startsAtZero(entry) ? entry === this.atZero?.subprogram : rangesOf(entry).length > 0,
    );
  }

  /** All units, with the one that holds `pc` first: its names hide those of the others. */
  unitsNear(pc: number | undefined): readonly Unit[] {
    const near = pc === undefined ? undefined : this.unitAt(pc);
    return near ? [near, ...this.units.filter((unit) => unit !== near)] : this.units;
  }

  lineTable(unit: Unit): LineTable {
    const isKept = (rows: readonly LineRow[]): boolean => rows[0].start !== 0 || rows === this.atZero?.sequence;
    return cached(this.lineTables, unit, () => new LineTable(unit.lines?.sequences.filter(isKept) ?? []));
  }

  /** The entries with a tag at a unit's top level, and in its namespaces. */
  topLevel(unit: Unit, tag: number): Entry[] {
    const found: Entry[] = [];
    const scopes = new Set([unit.root]);
    for (const scope of scopes) {
      for (const entry of scope.children) {
        if (entry.tag === tag) found.push(entry);
        else if (entry.tag === TAG.namespace) scopes.add(entry);
      }
    }
    return found;
  }

  subprogramAt(pc: number): Entry | undefined {
    const unit = this.unitAt(pc);
    if (!unit) return undefined;
    const spans = cached(this.functionSpans, unit, () => spansOf(this.subprogramsOf(unit), rangesOf));
    return rangeAt(spans, pc)?.owner;
  }

  named(unit: Unit, tag: number, name: string): readonly Entry[] {
    const byTag = cached(this.names, unit, () => new Map<number, Map<string, Entry[]>>());
    return cached(byTag, tag, () => this.groupByName(this.topLevel(unit, tag))).get(name) ?? [];
  }

  /** Damage leaves out the entries from there on. */
  groupByName(entries: readonly Entry[]): Map<string, Entry[]> {
    const groups = new Map<string, Entry[]>();
    this.sections.damage.attempt(() => {
      for (const entry of entries) {
        const { name } = entry;
        if (name !== undefined) cached(groups, this.sections.keep(name), () => []).push(entry);
      }
    }, undefined);
    return groups;
  }
}
