// Scan code sets 1 and 2, for a US keyboard.

import type { u8 } from "../../core/types.js";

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

const SET_2_RELEASED = 0xf0;
/** The set 2 code of each key from Escape to Space, in the order of set 1. */
const SET_2_CODES = [
  0x76, 0x16, 0x1e, 0x26, 0x25, 0x2e, 0x36, 0x3d, 0x3e, 0x46, 0x45, 0x4e, 0x55, 0x66, 0x0d, 0x15, 0x1d, 0x24, 0x2d,
  0x2c, 0x35, 0x3c, 0x43, 0x44, 0x4d, 0x54, 0x5b, 0x5a, 0x14, 0x1c, 0x1b, 0x23, 0x2b, 0x34, 0x33, 0x3b, 0x42, 0x4b,
  0x4c, 0x52, 0x0e, 0x12, 0x5d, 0x1a, 0x22, 0x21, 0x2a, 0x32, 0x31, 0x3a, 0x41, 0x49, 0x4a, 0x59, 0x7c, 0x11, 0x29,
];

/** What the keyboard sends in set 2 for a press or a release of set 1. */
export function inSet2(code: u8): u8[] {
  const key = SET_2_CODES[(code & ~RELEASED) - 1] ?? 0;
  return code & RELEASED ? [SET_2_RELEASED, key] : [key];
}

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

/** The presses and releases, in set 1, that type `text`. A byte outside ASCII has no key and is left out. */
export function scanCodesFor(text: Uint8Array): Uint8Array {
  return Uint8Array.from([...text].flatMap(strokesFor));
}
