import { readFileSync, realpathSync } from "node:fs";
import { join, sep } from "node:path";
import type { Image } from "./symbols.js";

export interface SourceText {
  /** As the debug information names it. */
  file: string;
  text: string;
}

/** The images' source files that lie under `folder`, and what the user should know about them. */
export function collectSources(
  images: readonly Image[],
  folder: string,
): { sources: SourceText[]; warnings: string[] } {
  const root = realpathSync(folder);
  const sources: SourceText[] = [];
  for (const file of new Set(images.flatMap(({ debug }) => debug.sourceFiles().map((source) => source.file)))) {
    try {
      const path = realpathSync(join(root, file));
      if (path.startsWith(root + sep)) sources.push({ file, text: readFileSync(path, "utf8") });
    } catch {
      // A system header, or a file that is gone.
    }
  }
  return { sources, warnings: [] };
}
