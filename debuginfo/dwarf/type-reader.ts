import { MalformedImage } from "../errors.js";
import { MAX_NESTING } from "../limits.js";
import { ByteReader } from "../reader.js";
import {
  arrayOf,
  type BaseType,
  type EnumType,
  type FunctionType,
  type Member,
  type QualifiedType,
  type RecordType,
  resolveType,
  type Type,
  VOID,
} from "../types.js";
import { AT, ATE, OP, TAG } from "./constants.js";
import type { Entry } from "./unit.js";
import type { UnitIndex } from "./unit-index.js";

const ENCODINGS: Readonly<Record<number, BaseType["encoding"]>> = {
  [ATE.boolean]: "boolean",
  [ATE.float]: "float",
  [ATE.signed]: "signed",
  [ATE.signed_char]: "signed-char",
  [ATE.unsigned]: "unsigned",
  [ATE.unsigned_char]: "unsigned-char",
  [ATE.UTF]: "unsigned",
};

const QUALIFIERS: Readonly<Record<number, QualifiedType["qualifier"]>> = {
  [TAG.const_type]: "const",
  [TAG.volatile_type]: "volatile",
  [TAG.restrict_type]: "restrict",
  [TAG.atomic_type]: "_Atomic",
};

const TAGS_BY_KEYWORD: Readonly<Record<string, number>> = {
  struct: TAG.structure_type,
  union: TAG.union_type,
  enum: TAG.enumeration_type,
};

const MAX_SCALAR_BYTES = 32;
const MAX_OBJECT_BYTES = 2 ** 32;
/** gcc gives `a[0]` the upper bound -1, as an unsigned word. */
const EMPTY_ARRAY_BOUND = 0xffffffff;

function checked(value: number, limit: number): number {
  if (!(value >= 0 && value <= limit))
    throw new MalformedImage(".debug_info gives a type an impossible size or offset");
  return value;
}

/** Builds `Type`s from entries. Only a struct's members can lead back to it, so any other chain of types ends. */
export class TypeReader {
  private readonly types = new Map<Entry, Type>();
  /** How long the longest chain of types below each one is. */
  private readonly heights = new Map<Type, number>();
  private depth = 0;
  private tallestPart = 0;

  constructor(private readonly index: UnitIndex) {}

  /** The type of a variable or member, or what a function returns. */
  typeOf(entry: Entry): Type {
    const type = entry.owning(AT.type)?.reference(AT.type);
    return type ? this.read(type) : VOID;
  }

  /** `name` is spelled as in C: `struct proc`, `pte_t`, `unsigned int`. */
  named(name: string, pc?: number): Type | undefined {
    const tagged = /^(struct|union|enum) (.+)$/.exec(name);
    const tags = tagged ? [TAGS_BY_KEYWORD[tagged[1]]] : [TAG.typedef, TAG.base_type];
    const bare = tagged?.[2] ?? name;
    const entry =
      this.definition(tags, bare, pc) ?? this.index.units.flatMap((unit) => this.index.named(unit, tags[0], bare))[0];
    return entry && this.read(entry);
  }

  enumerator(name: string, pc?: number): { type: EnumType; value: bigint } | undefined {
    for (const unit of this.index.unitsNear(pc)) {
      const local = pc !== undefined && unit === this.index.unitAt(pc) ? this.index.subprogramAt(pc)?.children : [];
      for (const entry of [...(local ?? []), ...this.index.topLevel(unit, TAG.enumeration_type)]) {
        const type = entry.tag === TAG.enumeration_type ? this.read(entry) : undefined;
        if (type?.kind !== "enum") continue;
        const found = type.enumerators.find((enumerator) => enumerator.name === name);
        if (found) return { type, value: found.value };
      }
    }
    return undefined;
  }

  private definition(tags: readonly number[], name: string, pc?: number): Entry | undefined {
    for (const unit of this.index.unitsNear(pc)) {
      for (const tag of tags) {
        const entry = this.index.named(unit, tag, name).find((candidate) => !candidate.has(AT.declaration));
        if (entry) return entry;
      }
    }
    return undefined;
  }

  read(entry: Entry): Type {
    let type = this.types.get(entry);
    if (!type) {
      const outerTallest = this.tallestPart;
      this.tallestPart = 0;
      try {
        if (++this.depth > MAX_NESTING) throw new MalformedImage(".debug_info nests types too deeply");
        type = this.build(entry);
        if (this.tallestPart >= MAX_NESTING) throw new MalformedImage(".debug_info nests types too deeply");
        if (type !== VOID) this.heights.set(type, this.tallestPart + 1);
        this.types.set(entry, type);
      } finally {
        this.depth--;
        this.tallestPart = outerTallest;
      }
    }
    this.tallestPart = Math.max(this.tallestPart, this.heights.get(type) ?? 0);
    return type;
  }

  private nameOf(entry: Entry): string | undefined {
    const { name } = entry;
    return name && this.index.sections.keep(name);
  }

  private build(entry: Entry): Type {
    switch (entry.tag) {
      case TAG.base_type:
        return {
          kind: "base",
          name: this.nameOf(entry) ?? "?",
          size: checked(entry.number(AT.byte_size) ?? 0, MAX_SCALAR_BYTES),
          encoding: ENCODINGS[entry.number(AT.encoding) ?? 0] ?? "other",
        };
      case TAG.pointer_type:
      case TAG.reference_type:
        return { kind: "pointer", size: entry.unit.addressBytes, target: this.typeOf(entry) };
      case TAG.typedef: {
        const target = this.typeOf(entry);
        return {
          kind: "typedef",
          name: this.nameOf(entry) ?? "?",
          target,
          get size() {
            return target.size;
          },
        };
      }
      case TAG.array_type:
        return this.buildArray(entry);
      case TAG.structure_type:
      case TAG.class_type:
      case TAG.union_type:
        return this.buildRecord(entry);
      case TAG.enumeration_type:
        return this.buildEnum(entry);
      case TAG.subroutine_type:
      case TAG.subprogram:
      case TAG.inlined_subroutine:
        return this.buildFunction(entry);
      default: {
        const qualifier = QUALIFIERS[entry.tag];
        if (!qualifier) return VOID;
        const target = this.typeOf(entry);
        return {
          kind: "qualified",
          qualifier,
          target,
          get size() {
            return target.size;
          },
        };
      }
    }
  }

  private buildArray(entry: Entry): Type {
    const dimensions = entry.children.filter((child) => child.tag === TAG.subrange_type);
    const element = this.typeOf(entry);
    this.tallestPart += dimensions.length;
    return dimensions.reduceRight((inner: Type, dimension) => {
      const last = dimension.number(AT.upper_bound);
      const length =
        dimension.number(AT.count) ?? (last === EMPTY_ARRAY_BOUND ? 0 : last === undefined ? last : last + 1);
      const array = arrayOf(inner, length && checked(length, MAX_OBJECT_BYTES));
      checked(array.size, MAX_OBJECT_BYTES);
      return array;
    }, element);
  }

  private buildRecord(entry: Entry): RecordType {
    const { damage } = this.index.sections;
    const name = this.nameOf(entry);
    let found: Entry | null | undefined = entry.has(AT.declaration) ? undefined : entry;
    let members: Member[] | undefined;
    const definition = () => {
      if (found === undefined) found = (name && this.definition([entry.tag], name)) || null;
      return found;
    };
    const readMembers = () =>
      (definition()?.children ?? []).filter((child) => child.tag === TAG.member).map((child) => this.readMember(child));
    return {
      kind: entry.tag === TAG.union_type ? "union" : "struct",
      name,
      get complete() {
        return definition() !== null;
      },
      get size() {
        return damage.attempt(() => checked(definition()?.number(AT.byte_size) ?? 0, MAX_OBJECT_BYTES), 0);
      },
      get members() {
        members ??= damage.attempt(readMembers, []);
        return members;
      },
    };
  }

  private readMember(entry: Entry): Member {
    const type = this.typeOf(entry);
    const name = this.nameOf(entry);
    const offset = checked(memberOffset(entry), MAX_OBJECT_BYTES);
    const size = entry.number(AT.bit_size);
    if (size === undefined) return { name, type, offset };
    // The older style counts from the most significant bit of a storage unit, and clang may wrap it below zero.
    const fromTop = entry.exactNumber(AT.bit_offset);
    const unitBits = 8 * (entry.number(AT.byte_size) ?? type.size);
    const inUnit = fromTop === undefined ? 0 : unitBits - Number(BigInt.asIntN(32, fromTop)) - size;
    const lowestBit = checked(entry.number(AT.data_bit_offset) ?? 8 * offset + inUnit, 8 * MAX_OBJECT_BYTES);
    const bits = { size: checked(size, 8 * MAX_SCALAR_BYTES), shift: lowestBit % 8 };
    return { name, type, offset: Math.floor(lowestBit / 8), bits };
  }

  private buildEnum(entry: Entry): EnumType {
    const underlying = resolveType(this.typeOf(entry));
    const enumerators = entry.children
      .filter((child) => child.tag === TAG.enumerator)
      .map((child) => ({ name: this.nameOf(child) ?? "?", value: child.exactNumber(AT.const_value) ?? 0n }));
    const signed =
      (underlying.kind === "base" && underlying.encoding.startsWith("signed")) ||
      enumerators.some(({ value }) => value < 0n);
    const size = checked(entry.number(AT.byte_size) ?? underlying.size, MAX_SCALAR_BYTES);
    return { kind: "enum", name: this.nameOf(entry), size, signed, enumerators };
  }

  private buildFunction(entry: Entry): FunctionType {
    // The abstract instance lists the parameters as the source does, also those that a clone has lost.
    const { children } = entry.owning(AT.name) ?? entry;
    return {
      kind: "function",
      size: 0,
      returns: this.typeOf(entry),
      parameters: children.filter((child) => child.tag === TAG.formal_parameter).map((child) => this.typeOf(child)),
      variadic: children.some((child) => child.tag === TAG.unspecified_parameters),
      prototyped: entry.owning(AT.prototyped)?.flag(AT.prototyped) ?? false,
    };
  }
}

/** DWARF 2 has no constant for a member's offset, only an expression that adds it. */
function memberOffset(entry: Entry): number {
  const expression = entry.block(AT.data_member_location);
  if (!expression) return entry.number(AT.data_member_location) ?? 0;
  const reader = new ByteReader(expression, "a member's location");
  if (reader.u8() !== OP.plus_uconst) throw reader.malformed("is no plain offset");
  return reader.uleb();
}
