/** Recognises the encodings that Windows and older editors use for Chinese, Japanese, Korean and Russian. */
import { createRequire } from "node:module";

/** By the detector's name, the decoder's. Windows-1252 is there to lose to. */
const ENCODINGS: Readonly<Record<string, string | undefined>> = {
  gb18030: "gb18030",
  big5: "big5",
  cp932: "shift_jis",
  "euc-jp": "euc-jp",
  cp949: "euc-kr",
  "windows-1251": "windows-1251",
  "koi8-r": "koi8-r",
  "windows-1252": undefined,
};
const MAX_SAMPLE_BYTES = 16_384;
const HIGH_BYTES = /[\x80-\xff]+/g;
/** As in `für`, `exceção` and `©`. The other scripts make whole words of such bytes. */
const ACCENTS_AND_SIGNS =
  /(?<![\x80-\xff])(?:[\x80\x85\x91-\x97\xa0-\xff]|(?<=[a-z])[\xc0-\xff]{2}(?=[a-z]))(?![\x80-\xff])/g;
const WESTERN_SHARE = 0.6;
/** Any bytes are valid in these, so they have to show a word. */
const CYRILLIC = ["windows-1251", "koi8-r"];
const CYRILLIC_WORD = /[\xc0-\xff]{4}/;

/** What is used of jschardet. */
interface Detector {
  detect(
    bytes: Uint8Array,
    options: { detectEncodings: string[]; minimumThreshold: number },
  ): { encoding: string | null };
}

function lengthOf(text: string, pattern: RegExp): number {
  return text.match(pattern)?.join("").length ?? 0;
}

/** `bytes` has a character for each byte. Undefined for Western text. */
export function legacyEncodingOf(bytes: string): string | undefined {
  // The code around a comment would drown its few words.
  const words = bytes.split(/[ \t\r\n]+/).filter((word) => /[\x80-\xff]/.test(word));
  const sample = words.join(" ").slice(0, MAX_SAMPLE_BYTES);
  if (lengthOf(sample, ACCENTS_AND_SIGNS) >= WESTERN_SHARE * lengthOf(sample, HIGH_BYTES)) return undefined;
  // Its models are large, so only a file that needs them loads them.
  const { detect }: Detector = createRequire(import.meta.url)("jschardet");
  const { encoding } = detect(Buffer.from(`${sample} `, "latin1"), {
    detectEncodings: Object.keys(ENCODINGS),
    minimumThreshold: 0,
  });
  const label = ENCODINGS[encoding?.toLowerCase() ?? ""];
  return label && CYRILLIC.includes(label) && !CYRILLIC_WORD.test(sample) ? undefined : label;
}
