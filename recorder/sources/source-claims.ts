/** Tells from a source's text, whatever its time says, whether it can be the one that was compiled. */
import { createHash } from "node:crypto";
import type { SourceClaim } from "../../debuginfo/index.js";

const IDENTIFIER = /^[A-Za-z_]\w*$/;
const WORD = /\w+/g;
const DEFINITION = /^[ \t]*#[ \t]*define[ \t]+(\w+)/gm;
const USUAL_MACRO_NAME = /^[A-Z_][A-Z\d_]+$/;
const WITHOUT_CODE = /^\s*(\/\/.*|\/\*(?:(?!\*\/).)*(\*\/\s*)?)?$/;
const RENUMBERS_LINES = /^[ \t]*#[ \t]*(line[ \t]+\d|\d+[ \t]+")/m;
/** Tools misplace a line now and then. An edit that moves lines moves many. */
const CONVINCING_LINES = 2;

/** A checkout on another system may have changed the line endings, which moves no line. */
export function hasChecksum(bytes: Buffer, md5: string): boolean {
  const text = bytes.toString("latin1");
  return [text, text.replaceAll("\r\n", "\n"), text.replace(/\r?\n/g, "\r\n")].some(
    (form) => createHash("md5").update(form, "latin1").digest("hex") === md5,
  );
}

export function macrosIn(text: string): string[] {
  return Array.from(text.matchAll(DEFINITION), ([, name]) => name);
}

/** Whether lines have moved since the compiler made its claims about them. A macro may declare any name. */
export function contradicts(text: string, claims: readonly SourceClaim[], macros: ReadonlySet<string>): boolean {
  if (RENUMBERS_LINES.test(text)) return false;
  const lines = text.split("\n");
  const isFalse = ({ line, name }: SourceClaim): boolean => {
    const found = lines[line - 1] ?? "";
    if (name !== undefined && found.includes(name)) return false;
    if (WITHOUT_CODE.test(found)) return true;
    if (name === undefined || !IDENTIFIER.test(name) || !text.includes(name)) return false;
    return !found.match(WORD)?.some((word) => macros.has(word) || USUAL_MACRO_NAME.test(word));
  };
  const wrong = new Set(claims.filter(isFalse).map(({ line }) => line)).size;
  return wrong >= CONVINCING_LINES || (wrong > 0 && claims.every(isFalse));
}
