/** C types, as DWARF describes them. Every type has a `size` in bytes; it is 0 where C gives none. */

export interface VoidType {
  readonly kind: "void";
  readonly size: number;
}

export interface BaseType {
  readonly kind: "base";
  readonly name: string;
  readonly size: number;
  readonly encoding: "signed" | "unsigned" | "signed-char" | "unsigned-char" | "boolean" | "float" | "other";
}

export interface PointerType {
  readonly kind: "pointer";
  readonly size: number;
  readonly target: Type;
}

export interface ArrayType {
  readonly kind: "array";
  readonly size: number;
  readonly element: Type;
  /** Undefined for `int a[]` and for variable lengths. */
  readonly length: number | undefined;
}

export interface Member {
  /** Undefined for an anonymous struct or union. */
  readonly name: string | undefined;
  readonly type: Type;
  /** In bytes. For a bit field, of the byte that holds its lowest bit. */
  readonly offset: number;
  /** A bit field's width, and its lowest bit within the byte at `offset`. */
  readonly bits?: { readonly size: number; readonly shift: number };
}

/** Members are read on first use. A struct that one file only declares takes its definition from another. */
export interface RecordType {
  readonly kind: "struct" | "union";
  readonly name: string | undefined;
  readonly size: number;
  readonly complete: boolean;
  readonly members: readonly Member[];
}

export interface Enumerator {
  readonly name: string;
  readonly value: bigint;
}

export interface EnumType {
  readonly kind: "enum";
  readonly name: string | undefined;
  readonly size: number;
  readonly signed: boolean;
  readonly enumerators: readonly Enumerator[];
}

export interface TypedefType {
  readonly kind: "typedef";
  readonly name: string;
  readonly size: number;
  readonly target: Type;
}

export interface QualifiedType {
  readonly kind: "qualified";
  readonly qualifier: "const" | "volatile" | "restrict" | "_Atomic";
  readonly size: number;
  readonly target: Type;
}

export interface FunctionType {
  readonly kind: "function";
  readonly size: number;
  readonly returns: Type;
  readonly parameters: readonly Type[];
  readonly variadic: boolean;
  readonly prototyped: boolean;
}

export type ResolvedType = VoidType | BaseType | PointerType | ArrayType | RecordType | EnumType | FunctionType;
export type Type = ResolvedType | TypedefType | QualifiedType;

export const VOID: VoidType = { kind: "void", size: 0 };

export function arrayOf(element: Type, length: number | undefined): ArrayType {
  return { kind: "array", size: element.size * (length ?? 0), element, length };
}

/** The type behind any typedefs and qualifiers. */
export function resolveType(type: Type): ResolvedType {
  let inner = type;
  while (inner.kind === "typedef" || inner.kind === "qualified") inner = inner.target;
  return inner;
}

/** A member by name, also inside anonymous structs and unions, with its offset from the start of `type`. */
export function memberNamed(type: Type, name: string): Member | undefined {
  const pending = [{ record: resolveType(type), base: 0 }];
  const seen = new Set<Type>();
  for (const { record, base } of pending) {
    if ((record.kind !== "struct" && record.kind !== "union") || seen.has(record)) continue;
    seen.add(record);
    for (const member of record.members) {
      const offset = base + member.offset;
      if (member.name === name) return { ...member, offset };
      if (member.name === undefined) pending.push({ record: resolveType(member.type), base: offset });
    }
  }
  return undefined;
}
