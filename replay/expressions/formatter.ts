import { addressIn } from "../../arch/addresses.js";
import {
  type ArrayType,
  type BaseType,
  type EnumType,
  integerOfBytes,
  type PointerType,
  type RecordType,
  resolveType,
  type Type,
  wordOfAddress,
} from "../../debuginfo/index.js";
import { UNKNOWN_CODE } from "./c-types.js";
import { escapeControls, UnreadableMemory } from "./errors.js";
import { floatOfBytes, formatFloat } from "./floats.js";
import { formatFlags, isFlagsType } from "./registers.js";
import type { NameScope, Scope } from "./scope.js";
import { formatStringAt, MAX_ELEMENTS, quoteCharacter, quoteString, REPEAT_THRESHOLD } from "./strings.js";
import { typeName } from "./type-names.js";
import { bytesTouched, integerOf, isFloat, isSigned, memberOf, partOf, sameContents, type Value } from "./value.js";

/** gdb's letters: hexadecimal, padded hexadecimal, signed, unsigned, octal, binary, character, address, string. */
export const FORMAT_LETTERS = ["x", "z", "d", "u", "o", "t", "c", "a", "s"] as const;
export type FormatLetter = (typeof FORMAT_LETTERS)[number];

export interface FormatOptions {
  readonly format?: FormatLetter | undefined;
  /**
   * `print`, the default, puts its type before a pointer. `local` does not, as in `info locals`. `argument` also
   * shortens structs and arrays to `...`, as in a backtrace.
   */
  readonly style?: "print" | "local" | "argument";
}

type FormatScope = Pick<Scope, "arch" | "images" | "readMemory">;

/** gdb's default for `print max-depth`. */
const MAX_DEPTH = 20;
const MAX_PARTS = 50_000;

/** A value as gdb prints it, on one line and free of control characters. The scope supplies symbols and strings. */
export function formatValue(value: Value, scope: FormatScope, { format, style = "print" }: FormatOptions = {}): string {
  const type = resolveType(value.type);
  const isAggregate = type.kind === "array" || type.kind === "struct" || type.kind === "union";
  if (style === "argument" && isAggregate) return "...";
  const letter = format === "s" ? undefined : format;
  const text = escapeControls(new Formatter(scope, letter).format(value, 0));
  const showsType =
    style === "print" && type.kind === "pointer" && !letter && !value.missing && !isPlainString(value.type);
  return showsType ? `(${typeName(value.type)}) ${text}` : text;
}

/** `0x80105004 <main+4>`, or the bare number where no symbol covers it. */
export function formatAddress(
  given: number | bigint,
  { arch, images, unaliased }: Pick<NameScope, "arch" | "images" | "unaliased">,
): string {
  // Only a whole word has all the digits of a pointer that is no valid address.
  const word = typeof given === "bigint" ? given : wordOfAddress(given, given < 0 ? arch.elf.addressBytes : 8);
  const hex = `0x${word.toString(16)}`;
  const running = typeof given === "bigint" ? addressIn(arch, given) : given;
  const address = unaliased?.(running) ?? running;
  // xv6 links its programs at zero, and a null pointer is no pointer to their first function.
  const symbol = address === 0 ? undefined : images.map((image) => image.symbolAt(address)).find(Boolean);
  // Labels like `end` and `__bss_start` mark places in the data, and name no object.
  if (!symbol || (symbol.size === 0 && !symbol.executable)) return hex;
  const offset = address - symbol.address;
  // The compiler numbers a function's statics, as in `count.0`.
  const name = symbol.kind === "object" ? symbol.name.replace(/\.\d+$/, "") : symbol.name;
  return `${hex} <${escapeControls(name)}${offset ? `+${offset}` : ""}>`;
}

function withoutQualifiers(type: Type): Type {
  return type.kind === "qualified" ? withoutQualifiers(type.target) : type;
}

function isPlainString(type: Type): boolean {
  const pointer = withoutQualifiers(type);
  const target = pointer.kind === "pointer" ? withoutQualifiers(pointer.target) : undefined;
  return target?.kind === "base" && target.name === "char";
}

function isCharacter(type: Type): boolean {
  const resolved = resolveType(type);
  return resolved.kind === "base" && resolved.size === 1 && resolved.encoding.endsWith("char");
}

class Formatter {
  private parts = 0;

  constructor(
    private readonly scope: FormatScope,
    private readonly letter: Exclude<FormatLetter, "s"> | undefined,
  ) {}

  format(value: Value, depth: number): string {
    const type = resolveType(value.type);
    const { missing, place } = value;
    const hasParts = type.kind === "array" || type.kind === "struct" || type.kind === "union";
    if (missing && (!hasParts || missing.mask.every((byte) => byte === 0xff))) return `<${missing.reason}>`;
    if (++this.parts > MAX_PARTS || (hasParts && depth >= MAX_DEPTH)) return hasParts ? "{...}" : "...";
    switch (type.kind) {
      case "void":
        return "void";
      case "array":
        return this.array(value, type, depth);
      case "struct":
      case "union":
        return this.record(value, type, depth);
      case "function": {
        const name = type === UNKNOWN_CODE ? "<text variable, no debug info>" : typeName(value.type);
        return `{${name}} ${formatAddress(place.kind === "memory" ? place.address : 0, this.scope)}`;
      }
      default:
        if (this.letter) return this.lettered(value, this.letter);
        if (type.kind === "pointer") return this.pointer(integerOfBytes(value.bytes), type);
        return type.kind === "enum" ? formatEnum(integerOf(value), type) : formatBase(value, type);
    }
  }

  private lettered(value: Value, letter: Exclude<FormatLetter, "s">): string {
    const { bytes } = value;
    const unsigned = integerOfBytes(bytes);
    switch (letter) {
      case "x":
        return `0x${unsigned.toString(16)}`;
      case "z":
        return `0x${unsigned.toString(16).padStart(2 * bytes.length, "0")}`;
      case "o":
        return unsigned === 0n ? "0" : `0${unsigned.toString(8)}`;
      case "t":
        return unsigned.toString(2);
      case "u":
        return unsigned.toString();
      case "d":
        return BigInt.asIntN(8 * bytes.length, unsigned).toString();
      case "a":
        return formatAddress(BigInt.asUintN(8 * this.scope.arch.elf.addressBytes, asInteger(value)), this.scope);
      case "c": {
        const byte = Number(BigInt.asUintN(8, asInteger(value)));
        return `${isSigned(value.type) ? (byte << 24) >> 24 : byte} ${quoteCharacter(byte)}`;
      }
    }
  }

  private pointer(word: bigint, { target }: PointerType): string {
    const text = formatAddress(word, this.scope);
    if (word === 0n || !isCharacter(target)) return text;
    const address = addressIn(this.scope.arch, word);
    if (!Number.isSafeInteger(address)) return `${text} <error: ${new UnreadableMemory(word).message}>`;
    return `${text} ${formatStringAt(address, this.scope).text}`;
  }

  private array(value: Value, { element, length }: ArrayType, depth: number): string {
    const { bytes, place } = value;
    if (!length || element.size === 0) {
      // With no length there is only the address to show.
      return place.kind === "memory"
        ? this.pointer(wordOfAddress(place.address, this.scope.arch.elf.addressBytes), {
            kind: "pointer",
            size: 0,
            target: element,
          })
        : "{}";
    }
    if (isCharacter(element) && !this.letter && !value.missing) {
      return quoteString(bytes.at(-1) === 0 ? bytes.subarray(0, -1) : bytes);
    }
    const at = (index: number) => partOf(value, element, index * element.size);
    const items: string[] = [];
    let index = 0;
    for (let shown = 0; index < length && shown < MAX_ELEMENTS && this.parts <= MAX_PARTS; ) {
      const first = at(index);
      let count = 1;
      while (index + count < length && sameContents(first, at(index + count))) count++;
      const repeats = count > REPEAT_THRESHOLD;
      items.push(this.format(first, depth + 1) + (repeats ? ` <repeats ${count} times>` : ""));
      index += repeats ? count : 1;
      shown += repeats ? REPEAT_THRESHOLD : 1;
    }
    return `{${items.join(", ")}${index < length ? "..." : ""}}`;
  }

  private record(value: Value, { complete, members }: RecordType, depth: number): string {
    if (!complete) return "<incomplete type>";
    if (members.length === 0) return "{<No data fields>}";
    const items = members.map((member) => {
      const fits =
        member.offset + bytesTouched(member) <= value.bytes.length && member.type.size <= value.bytes.length + 8;
      const text = fits ? this.format(memberOf(value, member), depth + 1) : "<outside its struct>";
      return member.name === undefined ? text : `${member.name} = ${text}`;
    });
    return `{${items.join(", ")}}`;
  }
}

function asInteger(value: Value): bigint {
  if (!isFloat(value.type)) return integerOf(value);
  const float = floatOfBytes(value.bytes);
  return Number.isFinite(float) ? BigInt(Math.trunc(float)) : 0n;
}

function formatBase(value: Value, type: BaseType): string {
  if (type.encoding === "float") return formatFloat(value.bytes);
  const integer = integerOf(value);
  if (isFlagsType(type)) return formatFlags(integer, type);
  if (type.encoding === "other") return `0x${integer.toString(16)}`;
  if (type.encoding === "boolean" && integer <= 1n) return String(integer === 1n);
  return isCharacter(type) ? `${integer} ${quoteCharacter(value.bytes[0])}` : String(integer);
}

/** An enum whose enumerators are single bits is a set of flags: `(READ | WRITE)`. */
function formatEnum(integer: bigint, { enumerators }: EnumType): string {
  const exact = enumerators.find(({ value }) => value === integer);
  if (exact) return exact.name;
  const isFlags = enumerators.every(({ value }) => value >= 0n && (value & (value - 1n)) === 0n);
  if (!isFlags || integer <= 0n) return String(integer);
  const names: string[] = [];
  let rest = integer;
  for (const { name, value } of enumerators) {
    if (rest & value) names.push(name);
    rest &= ~value;
  }
  if (rest) names.push(`unknown: 0x${rest.toString(16)}`);
  return `(${names.join(" | ")})`;
}
