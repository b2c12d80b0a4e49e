// Scan code set 1, for a US keyboard.

import type { u8 } from "../types.js";

const CONTROL = 0x1d;
const LEFT_SHIFT = 0x2a;
const RELEASED = 0x80;
/** Holding Ctrl subtracts this from a capital letter or one of @[\]^_. */
const CONTROL_OFFSET = 0x40;
const FIRST_PRINTABLE = 0x20;
const SAME_KEY: Record<string, string> = { "\r": "\n", "\x7f": "\b" };

/** Runs of keys with consecutive codes: the first code, the characters, and those with Shift held. */
const KEY_ROWS: [u8, string, string][] = [
  [0x01, "\x1b", ""],
  [0x02, "1234567890-=\b\t", "!@#$%^&*()_+"],
  [0x10, "qwertyuiop[]\n", "QWERTYUIOP{}"],
  [0x1e, "asdfghjkl;'`", 'ASDFGHJKL:"~'],
  [0x2b, "\\zxcvbnm,./", "|ZXCVBNM<>?"],
  [0x39, " ", ""],
];

function press(key: u8, meanwhile: u8[] = []): u8[] {
  return [key, ...meanwhile, key | RELEASED];
}

function strokesFor(code: u8): u8[] {
  const typed = String.fromCharCode(code);
  const character = SAME_KEY[typed] ?? typed;
  for (const [first, plain, shifted] of KEY_ROWS) {
    if (plain.includes(character)) return press(first + plain.indexOf(character));
    if (shifted.includes(character)) return press(LEFT_SHIFT, press(first + shifted.indexOf(character)));
  }
  if (code >= FIRST_PRINTABLE) return [];
  const unshifted = String.fromCharCode(code + CONTROL_OFFSET).toLowerCase();
  return press(CONTROL, strokesFor(unshifted.charCodeAt(0)));
}

/** The presses and releases that type `text`. A byte outside ASCII has no key and is left out. */
export function scanCodesFor(text: Uint8Array): Uint8Array {
  return Uint8Array.from([...text].flatMap(strokesFor));
}
