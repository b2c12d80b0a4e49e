import { readFileSync, realpathSync, type Stats, statSync } from "node:fs";
import { join, sep } from "node:path";
import type { SourceFile } from "../debuginfo/index.js";
import type { Guest } from "./guest.js";
import { KERNEL_IMAGE } from "./symbols.js";
import { decodeText } from "./text-file.js";

export const MAX_SOURCE_BYTES = 4 * 1024 * 1024;
const MAX_TOTAL_BYTES = 64 * 1024 * 1024;
const MAX_SOURCES = 10_000;
/** Copying a folder gives its files new times, in no useful order. */
const COPY_TIME_MS = 1000;
const MAX_TAIL_PARTS = 16;
/** The compiler's own headers, whose names a kernel's may share. */
const SYSTEM_FOLDER = /^\/(usr|opt|Library|Applications|nix)\/(.*\/)?include\//;

export interface SourceText {
  /** As the debug information names it. */
  file: string;
  text: string;
}

interface FoundFile {
  path: string;
  stats: Stats;
}

/** The regular file that a relative path leads to, unless that is outside `root` or hidden, as .git and .env are. */
function fileUnder(root: string, relative: string): FoundFile | undefined {
  try {
    const path = realpathSync(join(root, relative));
    const prefix = root.endsWith(sep) ? root : root + sep;
    if (!path.startsWith(prefix) || path.includes(`${sep}.`, prefix.length - 1)) return undefined;
    const stats = statSync(path);
    return stats.isFile() ? { path, stats } : undefined;
  } catch {
    return undefined;
  }
}

/** A tree is often built in one place and recorded in another, so a source is found by the longest tail of its path. */
function find(root: string, { file, path }: SourceFile): FoundFile | undefined {
  if (SYSTEM_FOLDER.test(file)) return undefined;
  const parts = path.split(/[/\\]+/).slice(-MAX_TAIL_PARTS);
  let found = fileUnder(root, file);
  for (let index = 0; !found && index < parts.length; index++) found = fileUnder(root, join(...parts.slice(index)));
  return found;
}

function textOf({ path }: FoundFile): string | undefined {
  try {
    return decodeText(readFileSync(path));
  } catch {
    return undefined;
  }
}

function listOfFiles(files: readonly string[]): string {
  return files.length <= 3 ? files.join(", ") : `${files.slice(0, 2).join(", ")} and ${files.length - 2} more`;
}

/** The images' source files that lie under `folder`, and what the user should know about them. */
export function collectSources(
  images: readonly { name: string; files: readonly SourceFile[] }[],
  folder: string,
  builtAt?: Guest["builtAt"],
): { sources: SourceText[]; warnings: string[] } {
  const root = realpathSync(folder);
  const named = new Map(images.flatMap(({ files }) => files).map((source) => [source.file, source]));
  const inKernel = new Set(images.find(({ name }) => name === KERNEL_IMAGE)?.files.map(({ file }) => file));
  const sources: SourceText[] = [];
  const newer = { kernel: [] as string[], programs: [] as string[] };
  const tooLarge: string[] = [];
  let room = MAX_TOTAL_BYTES;
  for (const source of [...named.values()].slice(0, MAX_SOURCES)) {
    const found = find(root, source);
    if (!found) continue;
    const part = inKernel.has(source.file) ? "kernel" : "programs";
    if (builtAt && found.stats.mtimeMs > builtAt[part] + COPY_TIME_MS) newer[part].push(source.file);
    const fits = found.stats.size <= Math.min(MAX_SOURCE_BYTES, room);
    const text = fits ? textOf(found) : undefined;
    if (!fits) tooLarge.push(source.file);
    if (text === undefined) continue;
    sources.push({ file: source.file, text });
    room -= found.stats.size;
  }
  const warnings = tooLarge.length > 0 ? [`too large to embed: ${listOfFiles(tooLarge)}`] : [];
  for (const [part, files] of Object.entries(newer).filter(([, files]) => files.length > 0)) {
    const subject = `${listOfFiles(files)} ${files.length === 1 ? "is" : "are"}`;
    warnings.push(
      `${subject} newer than the ${part} that ran, so the lines shown may be wrong. Rebuild, and record again.`,
    );
  }
  if (named.size > 0 && sources.length + tooLarge.length === 0)
    warnings.push(`none of the source files is under ${folder}, so lines are shown by number only`);
  return { sources, warnings };
}
