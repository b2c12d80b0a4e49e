import type { Architecture } from "../../arch/architecture.js";
import type { PointerType } from "../../debuginfo/index.js";
import { type BaseType, type Type, VOID } from "../../debuginfo/index.js";

/** C's own types, which exist with or without debug information. */

const base = (name: string, size: number, encoding: BaseType["encoding"]): BaseType => ({
  kind: "base",
  name,
  size,
  encoding,
});

export const CHAR = base("char", 1, "signed-char");
export const INT = base("int", 4, "signed");
export const UNSIGNED = base("unsigned int", 4, "unsigned");
export const LONG_LONG = base("long long", 8, "signed");
export const UNSIGNED_LONG_LONG = base("unsigned long long", 8, "unsigned");
export const SHORT = base("short", 2, "signed");
export const FLOAT = base("float", 4, "float");
export const DOUBLE = base("double", 8, "float");

/** The type of a symbol that has no debug information. It has an address, but no value until it is cast. */
export const UNKNOWN_DATA = base("<data variable, no debug info>", 0, "other");
export const UNKNOWN_CODE: Type = {
  kind: "function",
  size: 0,
  returns: VOID,
  parameters: [],
  variadic: false,
  prototyped: false,
};

export function longOf(bytes: number): BaseType {
  return base("long", bytes, "signed");
}

export function unsignedLongOf(bytes: number): BaseType {
  return base("unsigned long", bytes, "unsigned");
}

/** The signed and the unsigned type that are as wide as a register. */
export function wordTypes({ elf: { addressBytes } }: Architecture): { signed: BaseType; unsigned: BaseType } {
  return addressBytes === INT.size
    ? { signed: INT, unsigned: UNSIGNED }
    : { signed: longOf(addressBytes), unsigned: unsignedLongOf(addressBytes) };
}

function builtInTypes({ elf, calls }: Architecture): BaseType[] {
  return [
    calls.isCharSigned ? CHAR : base("char", 1, "unsigned-char"),
    INT,
    UNSIGNED,
    longOf(elf.addressBytes),
    unsignedLongOf(elf.addressBytes),
    LONG_LONG,
    UNSIGNED_LONG_LONG,
    SHORT,
    FLOAT,
    DOUBLE,
    base("signed char", 1, "signed-char"),
    base("unsigned char", 1, "unsigned-char"),
    base("unsigned short", 2, "unsigned"),
    base("long double", calls.longDoubleBytes, "float"),
    base("_Bool", 1, "boolean"),
  ];
}

/** In the order in which a type's usual name has them. */
export const TYPE_KEYWORDS: readonly string[] = [
  "signed",
  "unsigned",
  "short",
  "long",
  "int",
  "char",
  "float",
  "double",
  "_Bool",
  "void",
];

/** The usual order of a type's keywords: `long unsigned int` is `unsigned long`. Undefined if any word is no keyword. */
export function usualName(words: readonly string[]): string | undefined {
  if (!words.every((word) => TYPE_KEYWORDS.includes(word))) return undefined;
  return words
    .toSorted((a, b) => TYPE_KEYWORDS.indexOf(a) - TYPE_KEYWORDS.indexOf(b))
    .join(" ")
    .replace(/^(signed|unsigned)$/, "$1 int")
    .replace(/^signed (?=short|long|int)/, "")
    .replace(/(short|long) int$/, "$1");
}

export function typeOfKeywords(arch: Architecture, words: readonly string[]): Type | undefined {
  const name = usualName(words);
  return name === "void" ? VOID : builtInTypes(arch).find((type) => type.name === name);
}

export function pointerTo(arch: Architecture, target: Type): PointerType {
  return { kind: "pointer", size: arch.elf.addressBytes, target };
}
