/** What commands print. Any of it may hold a stranger's text. */
import { inertJson, inertLine } from "../replay/inert-text.js";
import { writeError } from "./standard-error.js";

export function printLines(lines: readonly string[]): void {
  process.stdout.write(lines.map((line) => `${inertLine(line)}\n`).join(""));
}

export function printWarning(text: string): void {
  writeError(`faultline: warning: ${inertLine(text)}\n`);
}

export function printJson(value: unknown): void {
  process.stdout.write(`${inertJson(value, 2)}\n`);
}

/** As it has to be typed at a shell. */
export function shellWord(text: string): string {
  return /^[\p{L}\p{N}_./:@%+=-]+$/u.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}
