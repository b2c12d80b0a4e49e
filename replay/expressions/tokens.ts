import type { BaseType } from "../../debuginfo/index.js";
import {
  CHAR,
  DOUBLE,
  FLOAT,
  INT,
  LONG_LONG,
  longOf,
  UNSIGNED,
  UNSIGNED_LONG_LONG,
  unsignedLongOf,
} from "./c-types.js";
import { ExpressionError } from "./errors.js";
import { bytesOfFloat } from "./floats.js";
import { integerValue, NOWHERE, type Value } from "./value.js";

/** `text` is as typed, except that a quoted name has lost its quotes. */
export type Token = { readonly text: string; readonly start: number } & (
  | { readonly kind: "name" | "dollar" | "operator" | "end" }
  | { readonly kind: "literal"; readonly value: Value }
  | { readonly kind: "string"; readonly bytes: readonly number[] }
);

const PATTERNS = [
  ["space", /\s+/y],
  // A file name before `::` needs no quotes.
  ["name", /[A-Za-z_]\w*\.\w+(?=\s*::)|[A-Za-z_]\w*/y],
  ["dollar", /\$\$?\w*/y],
  ["number", /0[xX]\w*|\.?\d(?:[eE][+-]|[\w.])*/y],
  ["quoted", /'(?:[^'\\]|\\.)*'/sy],
  ["string", /"(?:[^"\\]|\\.)*"/sy],
  ["operator", /<<=|>>=|->|::|\+\+|--|&&|\|\||<<|>>|[-+*/%&|^<>=!]=|[-+*/%&|^<>=!~?:,.@()[\]{}]/y],
] as const;

export const NAMED_ESCAPES: Readonly<Record<string, number>> = { a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13 };
const ESCAPE = 0x1b;

export function tokenize(source: string, longBytes: number): Token[] {
  const tokens: Token[] = [];
  for (let start = 0; start < source.length; ) {
    const [kind, text] = matchAt(source, start);
    if (kind === "number") tokens.push({ kind: "literal", text, start, value: numberValue(text, longBytes) });
    else if (kind === "string") tokens.push({ kind, text, start, bytes: decodeQuoted(text) });
    else if (kind === "quoted") tokens.push(quotedToken(text, start, /^\s*::/.test(source.slice(start + text.length))));
    else if (kind !== "space") tokens.push({ kind, text, start });
    start += text.length;
  }
  tokens.push({ kind: "end", text: "", start: source.length });
  return tokens;
}

function matchAt(source: string, start: number): [(typeof PATTERNS)[number][0], string] {
  for (const [kind, pattern] of PATTERNS) {
    pattern.lastIndex = start;
    const match = pattern.exec(source);
    if (match) return [kind, match[0]];
  }
  const [character] = source.slice(start);
  if (character === '"' || character === "'") throw new ExpressionError(`The quote ${character} is not closed.`);
  throw new ExpressionError(`Invalid character '${character}' in expression.`);
}

/** One character is a constant. More is a name that C could not spell, such as `'vm.c'`. */
function quotedToken(text: string, start: number, isQualifier: boolean): Token {
  const bytes = decodeQuoted(text);
  if (bytes.length === 0) throw new ExpressionError("A character constant cannot be empty.");
  if (bytes.length === 1 && !isQualifier) return { kind: "literal", text, start, value: integerValue(bytes[0], CHAR) };
  return { kind: "name", text: text.slice(1, -1), start };
}

function decodeQuoted(quoted: string): number[] {
  const parts = quoted.slice(1, -1).matchAll(/\\([0-7]{1,3})|\\x([\da-fA-F]{1,2})|\\(.)|[^\\]+/gsu);
  return [...parts].flatMap(([plain, octal, hex, letter]) => {
    if (octal) return Number.parseInt(octal, 8) & 0xff;
    if (hex) return Number.parseInt(hex, 16);
    if (letter === "e") return ESCAPE;
    return NAMED_ESCAPES[letter] ?? [...new TextEncoder().encode(letter ?? plain)];
  });
}

function numberValue(text: string, longBytes: number): Value {
  const integer = /^(0x[\da-f]+|0b[01]+|0[0-7]*|[1-9]\d*)(u?l{0,2}|l{1,2}u)$/.exec(text.toLowerCase());
  if (integer) return integerLiteral(integer[1], integer[2], longBytes);
  const float = /^((?:\d+\.\d*|\.\d+|\d+(?=e))(?:e[+-]?\d+)?)([fl]?)$/.exec(text.toLowerCase());
  if (!float) throw new ExpressionError(`Invalid number "${text}".`);
  const type = float[2] === "f" ? FLOAT : DOUBLE;
  return { type, place: NOWHERE, bytes: bytesOfFloat(Number(float[1]), type.size) };
}

/** A literal takes the first type that holds it. A decimal one is unsigned only if it says so, or must be. */
function integerLiteral(digits: string, suffix: string, longBytes: number): Value {
  const integer = BigInt(digits.replace(/^0(?=\d)/, "0o"));
  const longs = suffix.replace("u", "").length;
  const fits = (type: BaseType) => {
    if (type.encoding === "signed") return !suffix.includes("u") && integer < 1n << BigInt(8 * type.size - 1);
    const mayBeUnsigned = suffix.includes("u") || digits.startsWith("0") || type === UNSIGNED_LONG_LONG;
    return mayBeUnsigned && integer < 1n << BigInt(8 * type.size);
  };
  const type = [INT, UNSIGNED, longOf(longBytes), unsignedLongOf(longBytes), LONG_LONG, UNSIGNED_LONG_LONG]
    .slice(2 * longs)
    .find(fits);
  if (!type) throw new ExpressionError("Numeric constant too large.");
  return integerValue(integer, type);
}
