/** Finds the sources, headers and linker scripts that have changed since the images were built from them. */
import { posix } from "node:path";
import type { DebugImage, SourceClaim } from "../../debuginfo/index.js";
import { contradicts, hasChecksum, macrosIn } from "./source-claims.js";
import type { FolderFile, SourceFolder } from "./source-folder.js";
import type { StaleFile } from "./stale-files.js";

/** Files that were written this close together were written by one command. */
const BATCH_GAP_MS = 1000;
/** Nobody edits so many files at once, nor half of a small tree. */
const BULK_FILES = 10;
const INCLUDE = /^[ \t]*#[ \t]*include[ \t]*["<]([^">\n]+)[">]/gm;
const ASSEMBLY = /\.s$/i;
const LINKER_SCRIPT = /\.lds?$/;
const SCRIPT_ENTRY = /^\s*ENTRY\s*\(\s*([\w.$]+)/m;
const SCRIPT_FOR_PROGRAMS = /user|prog/i;
const USUAL_FOLDERS = [".", "include", "inc"];
const MAX_SEARCHED_FOLDERS = 64;

export interface BuiltImage {
  part: "kernel" | "programs";
  debug: DebugImage;
  /** In milliseconds. */
  builtAt: number;
}

interface Input {
  /** The name to report. */
  file: string;
  found: FolderFile;
  md5?: string | undefined;
}

function isScriptOf({ part, debug }: BuiltImage, { relative, text }: FolderFile): boolean {
  if (SCRIPT_FOR_PROGRAMS.test(relative) !== (part === "programs")) return false;
  const entry = SCRIPT_ENTRY.exec(text ?? "")?.[1];
  return entry === undefined || debug.symbolNamed(entry) !== undefined;
}

/** What an image was made from. Debug information leaves out linker scripts, and headers that hold only macros. */
function inputsOf(image: BuiltImage, folder: SourceFolder): Input[] {
  const inputs = new Map<FolderFile, Input>();
  for (const source of image.debug.sourceFiles()) {
    const found = folder.find(source);
    if (found) inputs.set(found, { file: source.file, found, md5: source.md5 });
  }
  const add = (found: FolderFile | undefined): void => {
    if (found && !inputs.has(found)) inputs.set(found, { file: found.relative, found });
  };
  const own = [...inputs.keys()].map(({ relative }) => posix.dirname(relative));
  const folders = [...new Set([...USUAL_FOLDERS, ...own])].slice(0, MAX_SEARCHED_FOLDERS);
  for (const { relative, text } of inputs.keys()) {
    // Makefiles do not track what assembly includes, and a new constant for the kernel rebuilds no program.
    if (image.part === "programs" && ASSEMBLY.test(relative)) continue;
    const searched = [posix.dirname(relative), ...folders];
    for (const [, name] of text?.matchAll(INCLUDE) ?? []) add(folder.firstOf(searched, name));
  }
  for (const script of folders.flatMap((name) => folder.filesIn(name, LINKER_SCRIPT)))
    if (isScriptOf(image, script)) add(script);
  return [...inputs.values()];
}

/** The files whose times are those of a copy or a checkout, and so say nothing about edits. */
function writtenInBulk(files: readonly FolderFile[]): Set<FolderFile> {
  const batches: FolderFile[][] = [];
  let last = Number.NEGATIVE_INFINITY;
  for (const file of files.toSorted((a, b) => a.changedAt - b.changedAt)) {
    if (file.changedAt - last > BATCH_GAP_MS) batches.push([]);
    batches[batches.length - 1].push(file);
    last = file.changedAt;
  }
  return new Set(batches.filter(({ length }) => length >= BULK_FILES || length > files.length / 2).flat());
}

function byFile(claims: readonly SourceClaim[]): Map<string, SourceClaim[]> {
  const groups = new Map<string, SourceClaim[]>();
  for (const claim of claims) {
    if (!groups.has(claim.file)) groups.set(claim.file, []);
    groups.get(claim.file)?.push(claim);
  }
  return groups;
}

/** A checksum settles the matter. Without one, a file is stale if its time or its text says so. */
export function staleSources(images: readonly BuiltImage[], folder: SourceFolder): StaleFile[] {
  const inputs = images.map((image) => inputsOf(image, folder));
  const files = [...new Set(inputs.flat().map(({ found }) => found))];
  const undated = writtenInBulk(files);
  const macros = new Set(files.flatMap(({ text }) => macrosIn(text ?? "")));
  const stale = new Map<string, StaleFile>();
  // Programs share a library, whose lines are compared once.
  const compared = new Set<string>();
  for (const [index, { part, debug, builtAt }] of images.entries()) {
    const claims = byFile(debug.sourceClaims(compared));
    for (const { file, found, md5 } of inputs[index]) {
      compared.add(file);
      const { bytes, text, changedAt } = found;
      const isNewer = changedAt > builtAt && !undated.has(found);
      const isStale =
        md5 !== undefined && bytes
          ? !hasChecksum(bytes, md5)
          : isNewer || (text !== undefined && contradicts(text, claims.get(file) ?? [], macros));
      if (isStale && !stale.has(file)) stale.set(file, { file, part, reason: isNewer ? "newer" : "differs" });
    }
  }
  return [...stale.values()];
}
