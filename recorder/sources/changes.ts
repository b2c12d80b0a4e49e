/** An author's changed lines, as a trace stores them. */

/** The key in `meta`. */
export const CHANGED_LINES = "changed_lines";

/** The lines from `first` to `last` of a file are new, or follow a line that was removed. */
export type Change = [file: string, first: number, last: number];

/** As stored in a stranger's trace. */
export function parseChanges(stored: unknown): Change[] {
  const rows: unknown[][] = JSON.parse(String(stored ?? "[]"));
  return rows.map(([file, first, last]) => [String(file), Number(first), Number(last)]);
}
