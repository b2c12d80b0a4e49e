import { type AddressRange, covers } from "../address-range.js";
import { MAX_NESTING } from "../limits.js";
import type { Type } from "../types.js";
import { rangesOf } from "./address-lists.js";
import { AT, TAG } from "./constants.js";
import type { TypeReader } from "./type-reader.js";
import type { Entry, Unit } from "./unit.js";
import type { UnitIndex } from "./unit-index.js";

/** One copy of a function's code: on its own, or inlined into another. The same copy is always the same object. */
export interface FunctionInfo {
  readonly name: string;
  /** Where it is declared. */
  readonly file: string | undefined;
  readonly line: number | undefined;
  readonly entry: number;
  readonly ranges: readonly AddressRange[];
  readonly inlined: boolean;
  /** For an inlined copy, the call that it replaces. */
  readonly callFile?: string | undefined;
  readonly callLine?: number | undefined;
  /** Undefined without DWARF. */
  readonly type?: Type | undefined;
}

/** A function at a pc, real or inlined: its own entry, then the blocks around the pc, outermost first. */
export type FrameScopes = readonly Entry[];

function hasCodeAttributes(entry: Entry): boolean {
  return entry.has(AT.low_pc) || entry.has(AT.ranges);
}

/** All that lies below an entry, in the order of the file, with a bound on nesting. */
export function descendants(root: Entry): Entry[] {
  const found = new Set<Entry>();
  const visit = (parent: Entry, depth: number) => {
    for (const child of parent.children) {
      if (found.has(child)) continue;
      found.add(child);
      if (depth < MAX_NESTING) visit(child, depth + 1);
    }
  };
  visit(root, 0);
  return [...found];
}

/** A block with no addresses of its own is no scope: what it holds belongs to the block around it. */
export function membersOfScope(scope: Entry): Entry[] {
  const members: Entry[] = [];
  const blocks = new Set([scope]);
  for (const block of blocks) {
    for (const child of block.children) {
      if (child.tag === TAG.lexical_block && !hasCodeAttributes(child)) blocks.add(child);
      else members.push(child);
    }
  }
  return members;
}

export class FunctionReader {
  private readonly described = new Map<Entry, FunctionInfo>();
  private readonly innerScopes = new Map<Entry, Entry[]>();
  private readonly copiesByUnit = new Map<Unit, Map<string, Entry[]>>();

  constructor(
    private readonly index: UnitIndex,
    private readonly types: TypeReader,
  ) {}

  /** The frames at a pc, innermost first. The last is the real function. */
  scopesAt(pc: number): FrameScopes[] {
    const frames: Entry[][] = [];
    let scope = this.index.subprogramAt(pc);
    for (let depth = 0; scope && depth < MAX_NESTING; depth++) {
      if (scope.tag === TAG.lexical_block) frames[0].push(scope);
      else frames.unshift([scope]);
      scope = this.scopesIn(scope).findLast((inner) => covers(rangesOf(inner), pc));
    }
    return frames;
  }

  private scopesIn(scope: Entry): Entry[] {
    let inner = this.innerScopes.get(scope);
    if (!inner) {
      const members = membersOfScope(scope);
      const blocks = members.filter(({ tag }) => tag === TAG.lexical_block);
      // Strict DWARF 2 gives a block one range only, so a call inlined into it may lie outside it.
      const calls = [...blocks.flatMap(descendants).reverse(), ...members].filter(
        ({ tag }) => tag === TAG.inlined_subroutine,
      );
      inner = [...calls, ...blocks];
      this.index.sections.charge(inner.length);
      this.innerScopes.set(scope, inner);
    }
    return inner;
  }

  /** Every copy that has code, inlined or not. */
  copiesNamed(name: string): Entry[] {
    return this.index.units.flatMap((unit) => {
      let copies = this.copiesByUnit.get(unit);
      if (!copies) {
        const isCopy = (entry: Entry) =>
          (entry.tag === TAG.subprogram || entry.tag === TAG.inlined_subroutine) && rangesOf(entry).length > 0;
        const functions = this.index.subprogramsOf(unit);
        copies = this.index.groupByName([...functions, ...functions.flatMap(descendants).filter(isCopy)]);
        this.copiesByUnit.set(unit, copies);
      }
      return copies.get(name) ?? [];
    });
  }

  /** `entry` must cover some code. */
  describe(entry: Entry): FunctionInfo {
    let info = this.described.get(entry);
    if (!info) {
      const { types } = this;
      const { sections } = this.index;
      const ranges = rangesOf(entry);
      info = {
        name: sections.keep(entry.name ?? entry.linkageName ?? "??"),
        ...entry.declaredAt,
        // Compilers list the range with the entry first, even where a cold part lies below it.
        entry: ranges[0].start,
        ranges,
        inlined: entry.tag === TAG.inlined_subroutine,
        callFile: entry.fileName(AT.call_file),
        callLine: entry.number(AT.call_line),
        get type() {
          return sections.damage.attempt(() => types.read(entry), undefined);
        },
      };
      this.described.set(entry, info);
    }
    return info;
  }
}

/** Whether a function is known to have come from a compiler. An assembler describes routines too, and gives them a type. */
export function isCompiled(info: FunctionInfo | undefined): boolean {
  return info?.type !== undefined && !/\.(s|asm)$/i.test(info.file ?? "");
}
