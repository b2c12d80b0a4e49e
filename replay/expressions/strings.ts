import { wrapped } from "../../arch/addresses.js";
import { octalEscape, UnreadableMemory } from "./errors.js";
import type { Scope } from "./scope.js";
import { NAMED_ESCAPES } from "./tokens.js";

/** gdb's defaults for `print elements` and `print repeats`. */
export const MAX_ELEMENTS = 200;
export const REPEAT_THRESHOLD = 10;

const SPACE = 0x20;
const DELETE = 0x7f;
const ESCAPE_LETTERS = new Map(Object.entries(NAMED_ESCAPES).map(([letter, byte]) => [byte, letter]));

function escapeByte(byte: number, quote: string): string {
  const character = String.fromCharCode(byte);
  if (character === quote || character === "\\") return `\\${character}`;
  if (byte >= SPACE && byte < DELETE) return character;
  return ESCAPE_LETTERS.has(byte) ? `\\${ESCAPE_LETTERS.get(byte)}` : octalEscape(byte);
}

export function quoteCharacter(byte: number): string {
  return `'${escapeByte(byte, "'")}'`;
}

function quoteRun(bytes: readonly number[]): string {
  return `"${bytes.map((byte) => escapeByte(byte, '"')).join("")}"`;
}

/** Bytes as gdb prints a string: `"sh", '\000' <repeats 13 times>`. */
export function quoteString(bytes: Uint8Array): string {
  const segments: string[] = [];
  let plain: number[] = [];
  let index = 0;
  while (index < bytes.length && index < MAX_ELEMENTS) {
    const byte = bytes[index];
    let count = 1;
    while (bytes[index + count] === byte) count++;
    index += count;
    if (count <= REPEAT_THRESHOLD) {
      plain.push(...Array(count).fill(byte));
      continue;
    }
    if (plain.length > 0) segments.push(quoteRun(plain));
    segments.push(`${quoteCharacter(byte)} <repeats ${count} times>`);
    plain = [];
  }
  if (plain.length > 0 || segments.length === 0) segments.push(quoteRun(plain));
  return segments.join(", ") + (index < bytes.length ? "..." : "");
}

/** The C string at an address, as `x/s` prints it, and how many bytes it takes, with its NUL. */
export function formatStringAt(
  address: number,
  memory: Pick<Scope, "arch" | "readMemory">,
): { text: string; length: number } {
  const bytes: number[] = [];
  const quoted = () => quoteString(Uint8Array.from(bytes));
  for (;;) {
    const next = wrapped(memory.arch, address + bytes.length);
    const byte = memory.readMemory(next, 1)?.[0];
    if (byte === 0) return { text: quoted(), length: bytes.length + 1 };
    if (bytes.length === MAX_ELEMENTS) return { text: `${quoted()}...`, length: bytes.length };
    if (byte === undefined) {
      const error = `<error: ${new UnreadableMemory(next).message}>`;
      return { text: bytes.length > 0 ? quoted() + error : error, length: bytes.length };
    }
    bytes.push(byte);
  }
}
