import { createRequire } from "node:module";
import type * as PrismTypes from "prismjs";
import type { RegisterSet } from "../arch/registers.js";
import { type Line, type Span, span } from "./text.js";
import type { Style } from "./theme.js";

/** Prism's patterns take quadratic time on some text, and a trace may be a stranger's. Past these, source is plain. */
const MAX_FILE_LENGTH = 60_000;
const MAX_LINE_LENGTH = 1000;

const TOKEN_STYLES: Record<string, Style | undefined> = {
  comment: "muted",
  keyword: "keyword",
  directive: "keyword",
  "directive-hash": "keyword",
  string: "string",
  char: "string",
  number: "literal",
  function: "function",
  register: "syscall",
};

// The core and one grammar, without the web languages that the package's entry point brings.
const require = createRequire(import.meta.url);
const Prism: typeof PrismTypes = require("prismjs/components/prism-core.js");
require("prismjs/components/prism-clike.js");
require("prismjs/components/prism-c.js");

/** Prism has no grammar for the GNU assembler. A register has a `%` before it, or is known by its name. */
const assembly = ({ all, aliases }: RegisterSet): PrismTypes.Grammar => ({
  comment: /\/\*[\s\S]*?\*\/|\/\/.*|#(?!include|define|if|else|endif).*/,
  string: /"[^"\n]*"/,
  function: /^[\w.]+:/m,
  register: new RegExp(`%\\w+|(?<![<.])\\b(?:${[...all, ...aliases].map(({ name }) => name).join("|")})\\b`),
  keyword: { pattern: /(^[ \t]*)[.#]?[a-z][\w.]*/m, lookbehind: true },
  number: /\$?-?\b(?:0x[\da-f]+|\d+)\b/i,
});

function tokenized(text: string, grammar: PrismTypes.Grammar): Line[] {
  const lines: Span[][] = [[]];
  const add = (token: PrismTypes.TokenStream, styles: Style[]): void => {
    if (Array.isArray(token)) {
      for (const inner of token) add(inner, styles);
    } else if (typeof token !== "string") {
      const style = TOKEN_STYLES[token.type];
      add(token.content, style ? [style] : styles);
    } else {
      for (const [index, part] of token.split("\n").entries()) {
        if (index > 0) lines.push([]);
        if (part) lines[lines.length - 1].push(span(part, ...styles));
      }
    }
  };
  add(Prism.tokenize(text, grammar), []);
  return lines;
}

/** A styled line for each line of a source file. */
export function highlightSource(file: string, lines: readonly string[], registers: RegisterSet): Line[] {
  const bare = lines.map((line) => line.replace(/\r$/, ""));
  const text = bare.join("\n");
  if (text.length > MAX_FILE_LENGTH || bare.some(({ length }) => length > MAX_LINE_LENGTH))
    return bare.map((line) => [line]);
  return tokenized(text, /\.(s|asm)$/i.test(file) ? assembly(registers) : Prism.languages.c);
}

export function highlightInstruction(text: string, registers: RegisterSet): Line {
  return tokenized(text, assembly(registers))[0];
}
