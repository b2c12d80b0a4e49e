/** What commands print. Any of it may hold a stranger's text. */
import { inertLine } from "../replay/inert-text.js";

export function printLines(lines: readonly string[]): void {
  process.stdout.write(lines.map((line) => `${inertLine(line)}\n`).join(""));
}

export function printWarning(text: string): void {
  process.stderr.write(`faultline: warning: ${inertLine(text)}\n`);
}

/** JSON escapes only the first 32 control characters by itself. Escaping the others leaves its value the same. */
export function printJson(value: unknown): void {
  const escaped = (character: string): string =>
    inertLine(character) === character ? character : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  process.stdout.write(`${JSON.stringify(value, null, 2).replace(/[^\n -~]/g, escaped)}\n`);
}

/** 1,234,567, without the cost of loading a locale. */
export function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** As it has to be typed at a shell. */
export function shellWord(text: string): string {
  return /^[\p{L}\p{N}_./:@%+=-]+$/u.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
