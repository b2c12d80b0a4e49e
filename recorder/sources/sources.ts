import type { SourceFile } from "../../debuginfo/index.js";
import type { SourceFolder } from "./source-folder.js";
import { listOfFiles } from "./stale-files.js";

const MAX_SOURCES = 10_000;

export interface SourceText {
  /** As the debug information names it. */
  file: string;
  text: string;
}

/** Those of the images' source files that lie under `folder`, and what the user should know about the others. */
export function collectSources(
  files: readonly SourceFile[],
  folder: SourceFolder,
  excluded: readonly RegExp[] = [],
): { sources: SourceText[]; warnings: string[] } {
  const named = new Map(files.map((source) => [source.file, source]));
  const sources: SourceText[] = [];
  const tooLarge: string[] = [];
  let foundAny = false;
  for (const source of [...named.values()].slice(0, MAX_SOURCES)) {
    const found = folder.find(source);
    foundAny ||= found !== undefined;
    if (found && excluded.some((pattern) => pattern.test(found.relative))) continue;
    if (found?.text !== undefined) sources.push({ file: source.file, text: found.text });
    else if (found) tooLarge.push(source.file);
  }
  const warnings = tooLarge.length > 0 ? [`too large to embed: ${listOfFiles(tooLarge)}`] : [];
  if (named.size > 0 && !foundAny)
    warnings.push(`none of the source files is under ${folder.path}, so lines are shown by number only`);
  return { sources, warnings };
}
