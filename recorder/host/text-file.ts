import { legacyEncodingOf } from "./legacy-encoding.js";

/** How many bytes are looked at to recognise UTF-16 that has no byte-order mark. */
const SAMPLE_BYTES = 4096;
const UTF8_SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/g;
const UTF8_OR_WINDOWS_BYTE = new RegExp(`${UTF8_SEQUENCE.source}|[\\x80-\\x9f]`, "g");
/** Bytes 0x80 to 0x9f in Windows-1252. In Latin-1 they are control characters, which no text has. */
const WINDOWS_1252 =
  "\u20ac\u0081\u201a\u0192\u201e\u2026\u2020\u2021\u02c6\u2030\u0160\u2039\u0152\u008d\u017d\u008f" +
  "\u0090\u2018\u2019\u201c\u201d\u2022\u2013\u2014\u02dc\u2122\u0161\u203a\u0153\u009d\u017e\u0178";
const FIRST_WINDOWS_BYTE = 0x80;

type Utf16 = "utf-16le" | "utf-16be";

/** Programs and commands are mostly ASCII, which in UTF-16 makes every other byte zero. No other text has zeroes. */
function utf16Order(bytes: Uint8Array): Utf16 | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  const sample = bytes.subarray(0, SAMPLE_BYTES);
  if (!sample.includes(0)) return undefined;
  const zeroes = [0, 0];
  sample.forEach((byte, index) => {
    if (byte === 0) zeroes[index % 2]++;
  });
  const [even, odd] = zeroes;
  if (Math.abs(even - odd) * 8 <= sample.length) return undefined;
  return odd > even ? "utf-16le" : "utf-16be";
}

function decode(bytes: Uint8Array): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const order = utf16Order(bytes);
  if (order) {
    const units = Buffer.from(buffer.subarray(0, bytes.length & ~1));
    return (order === "utf-16be" ? units.swap16() : units).toString("utf16le");
  }
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    return decodeOtherThanUtf8(buffer.toString("latin1"));
  }
}

/** `bytes` has a character for each byte. */
function decodeOtherThanUtf8(bytes: string): string {
  const sequences = bytes.match(UTF8_SEQUENCE)?.length ?? 0;
  const strays = bytes.replace(UTF8_SEQUENCE, "").match(/[\x80-\xff]/g)?.length ?? 0;
  const encoding = sequences > strays ? undefined : legacyEncodingOf(bytes);
  if (encoding) {
    const decoder = new TextDecoder(encoding);
    // Half a character must not swallow the end of its line.
    return bytes.replace(/[^\r\n]+/g, (line) => decoder.decode(Buffer.from(line, "latin1")));
  }
  // One stray byte must not spoil the rest of a file. True Latin-1 hardly ever looks like UTF-8.
  return bytes.replace(UTF8_OR_WINDOWS_BYTE, (found) =>
    found.length > 1 ? Buffer.from(found, "latin1").toString() : WINDOWS_1252[found.charCodeAt(0) - FIRST_WINDOWS_BYTE],
  );
}

/** A text file as any editor may have saved it. Lines end in LF, and no byte-order mark is left. */
export function decodeText(bytes: Uint8Array): string {
  return decode(bytes)
    .replace(/^\ufeff/, "")
    .replace(/\r\n?/g, "\n");
}
