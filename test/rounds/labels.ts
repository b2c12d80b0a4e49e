import { readFileSync } from "node:fs";
import { basename } from "node:path";

const NEAR_LINES = 3;

export function readLabels() {
  const [head, ...rows] = readFileSync(new URL("labels.tsv", import.meta.url), "utf8")
    .trimEnd()
    .split("\n");
  return rows
    .map((row) => Object.fromEntries(head.split("\t").map((column, index) => [column, row.split("\t")[index]])))
    .map((label) => ({ ...label, commands: JSON.parse(label.commands) }));
}

/** A cause is right if it lies in the faulty function, or within three lines of the faulty line. */
export function isRight(cause, label): boolean {
  if (!cause?.file || basename(cause.file) !== basename(label.file)) return false;
  return cause.function === label.function || Math.abs(cause.line - Number(label.line)) <= NEAR_LINES;
}

/** Whether a finding is about the bug that the fixed kernel still has. `second_bug` begins with that bug's functions. */
export function isSecondBug({ story }, label): boolean {
  const names = label.second_bug?.split(":")[0].split(", ") ?? [];
  return !!story?.some(({ site }) => names.includes(site.function));
}
