import { bytesOfInteger } from "../reader.js";
import type { ElfSymbol, SymbolTable } from "../symbols.js";
import { type Type, VOID } from "../types.js";
import { locationsOf } from "./address-lists.js";
import { AT, TAG } from "./constants.js";
import {
  contextIn,
  evaluateLocation,
  evaluateWord,
  type FrameTarget,
  type Location,
  OPTIMIZED_OUT,
} from "./expression.js";
import { type FrameScopes, membersOfScope } from "./functions.js";
import type { TypeReader } from "./type-reader.js";
import type { Entry, Unit } from "./unit.js";
import type { UnitIndex } from "./unit-index.js";

export interface Variable {
  readonly name: string;
  /** The assembler's name for it, where that differs: `%gs:4` for a per-CPU variable. */
  readonly linkageName: string | undefined;
  readonly kind: "parameter" | "local" | "static" | "global";
  readonly type: Type;
  readonly file: string | undefined;
  readonly line: number | undefined;
  /** Where it always is, for globals and statics that have storage. */
  readonly address: number | undefined;
  /** Where it is while the machine is at `pc`. In a caller's frame, pass the return address minus one. */
  locate(pc: number, target: FrameTarget): Location;
}

const NO_FRAME: FrameTarget = { register: () => undefined, readMemory: () => undefined, cfa: () => undefined };
const MAX_CONSTANT_BYTES = 16;

function isVariable({ tag }: Entry): boolean {
  return tag === TAG.variable || tag === TAG.formal_parameter;
}

function isExternal(entry: Entry): boolean {
  return entry.owning(AT.external)?.flag(AT.external) ?? false;
}

function expressionAt(
  entry: Entry,
  name: typeof AT.location | typeof AT.frame_base,
  pc: number,
): Uint8Array | undefined {
  return locationsOf(entry, name).find(({ start, end }) => start <= pc && pc < end)?.expression;
}

/** The address of a variable whose location does not depend on the machine's state. */
export function fixedAddress(entry: Entry): number | undefined {
  const expression = entry.block(AT.location);
  const location = expression && evaluateLocation(expression, contextIn(entry.unit, NO_FRAME));
  return location?.kind === "memory" ? location.address : undefined;
}

/** What `DW_OP_fbreg` counts from, in the real function `subprogram`. */
export function frameBaseOf(subprogram: Entry | undefined, pc: number, target: FrameTarget): bigint | undefined {
  const expression = subprogram && expressionAt(subprogram, AT.frame_base, pc);
  return expression && evaluateWord(expression, contextIn(subprogram.unit, target));
}

export class VariableReader {
  private readonly described = new Map<Entry, Variable>();

  constructor(
    private readonly index: UnitIndex,
    private readonly types: TypeReader,
    private readonly symbols: () => SymbolTable,
  ) {}

  /** A frame's variables, innermost block first, and within a block in the order of the source. */
  inFrame(scopes: FrameScopes): Variable[] {
    const listed = new Set<Entry>();
    return scopes.toReversed().flatMap((scope) => {
      const concrete = membersOfScope(scope).filter(isVariable);
      // An optimised copy leaves out some variables and reorders others. Its abstract instance has them all.
      const abstract = scope.reference(AT.abstract_origin)?.children.filter(isVariable) ?? [];
      const byOrigin = new Map(concrete.map((entry) => [entry.reference(AT.abstract_origin), entry]));
      // A copy may keep a variable in an inner block, which has listed it already.
      const entries = new Set([
        ...abstract.filter((entry) => !listed.has(entry)).map((entry) => byOrigin.get(entry) ?? entry),
        ...concrete,
      ]);
      for (const origin of byOrigin.keys()) if (origin) listed.add(origin);
      return [...entries]
        .filter((entry) => entry.owning(AT.name) && !entry.has(AT.declaration))
        .map((entry) => this.describe(entry, true));
    });
  }

  /** C's rule: a definition in the first unit, else a global one, else any. A bare declaration is the last resort. */
  global(name: string, units: readonly Unit[], firstIsCurrent: boolean): Variable | undefined {
    const symbol = this.symbols().named(name);
    const linked = symbol?.kind === "object" && !firstIsCurrent && this.definitionOf(symbol, units);
    if (linked) return this.describe(linked, false);
    // Where the symbol table knows no global of this name, no later unit can hold a better match than a static.
    const mayBeGlobal = symbol?.global ?? true;
    let otherStatic: Entry | undefined;
    let declaration: Entry | undefined;
    for (const unit of units) {
      for (const entry of this.index.named(unit, TAG.variable, name)) {
        if (entry.has(AT.declaration)) declaration ??= entry;
        else if (!mayBeGlobal || isExternal(entry) || (firstIsCurrent && unit === units[0]))
          return this.describe(entry, false);
        else otherStatic ??= entry;
      }
    }
    const entry = otherStatic ?? declaration;
    return entry && this.describe(entry, false);
  }

  describe(entry: Entry, inFunction: boolean): Variable {
    let variable = this.described.get(entry);
    if (!variable) {
      variable = this.build(entry, inFunction);
      this.described.set(entry, variable);
    }
    return variable;
  }

  private definitionOf({ name, address }: ElfSymbol, units: readonly Unit[]): Entry | undefined {
    for (const unit of units) {
      if (!unit.mayLocateAt(address)) continue;
      const found = this.index.named(unit, TAG.variable, name).find((entry) => fixedAddress(entry) === address);
      if (found) return found;
    }
    return undefined;
  }

  private build(entry: Entry, inFunction: boolean): Variable {
    const { sections } = this.index;
    const name = sections.keep(entry.name ?? "??");
    const { linkageName } = entry;
    const external = isExternal(entry);
    const located = entry.owning(AT.location) ?? entry;
    // A variable that assembly or the linker script defines has only a declaration, and a symbol.
    const linked = external && !located.has(AT.location) ? this.symbols().named(linkageName ?? name) : undefined;
    const stated = fixedAddress(located);
    // A linker puts what it discards at address 0.
    const isDiscarded = stated === 0 && this.symbols().at(0)?.kind !== "object";
    const address = isDiscarded ? undefined : (stated ?? linked?.address);
    const type = sections.damage.attempt(() => this.types.typeOf(entry), VOID);
    let kind: Variable["kind"] = inFunction && (stated ?? address) === undefined ? "local" : "static";
    if (external) kind = "global";
    if (entry.tag === TAG.formal_parameter) kind = "parameter";
    return {
      name,
      linkageName: linkageName && sections.keep(linkageName),
      kind,
      type,
      ...entry.declaredAt,
      address,
      locate: (pc, target) => {
        if (address !== undefined) return { kind: "memory", address };
        if (isDiscarded) return OPTIMIZED_OUT;
        return sections.damage.attempt(() => this.locate(entry, type, pc, target), OPTIMIZED_OUT);
      },
    };
  }

  private locate(entry: Entry, type: Type, pc: number, target: FrameTarget): Location {
    const expression = expressionAt(entry, AT.location, pc);
    if (expression) {
      const frameBase = () => frameBaseOf(this.index.subprogramAt(pc), pc, target);
      return evaluateLocation(expression, contextIn(entry.unit, target, frameBase));
    }
    const constant = entry.owning(AT.const_value);
    if (!constant) return OPTIMIZED_OUT;
    const integer = constant.exactNumber(AT.const_value);
    if (integer !== undefined)
      return { kind: "value", bytes: bytesOfInteger(integer, Math.min(type.size, MAX_CONSTANT_BYTES)) };
    const text = constant.string(AT.const_value);
    const bytes = text === undefined ? constant.block(AT.const_value) : new TextEncoder().encode(`${text}\0`);
    return bytes ? { kind: "value", bytes } : OPTIMIZED_OUT;
  }
}
