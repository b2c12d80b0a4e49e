import { readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { join, sep } from "node:path";
import type { SourceFile } from "../../debuginfo/index.js";
import { decodeText } from "../host/text-file.js";

export const MAX_SOURCE_BYTES = 4 * 1024 * 1024;
const MAX_TOTAL_BYTES = 64 * 1024 * 1024;
const MAX_LOOKUPS = 200_000;
const MAX_TAIL_PARTS = 16;
/** The compiler's own headers, whose names a kernel's may share. */
const SYSTEM_FOLDER = /^\/(usr|opt|Library|Applications|nix)\/(.*\/)?include\//;

export interface FolderFile {
  /** From the folder, with forward slashes. */
  relative: string;
  /** In milliseconds. */
  changedAt: number;
  /** Both are undefined if the file is too large. */
  bytes: Buffer | undefined;
  text: string | undefined;
}

/** `a/b/c`, `b/c` and `c`. */
export function tailsOf(path: string): string[] {
  const parts = path.split(/[/\\]+/).slice(-MAX_TAIL_PARTS);
  return parts.map((_, index) => parts.slice(index).join("/"));
}

/** The text files of a user's folder. Nothing outside it is read, nor what is hidden, as .git and .env are. */
export class SourceFolder {
  private readonly prefix: string;
  private readonly byName = new Map<string, FolderFile | undefined>();
  private readonly byRealPath = new Map<string, FolderFile>();
  private room = MAX_TOTAL_BYTES;

  constructor(readonly path: string) {
    const root = realpathSync(path);
    this.prefix = root.endsWith(sep) ? root : root + sep;
  }

  /** A tree is often built in one place and recorded in another, so a source is found by the longest tail of its path. */
  find({ file, path }: Pick<SourceFile, "file" | "path">): FolderFile | undefined {
    if (SYSTEM_FOLDER.test(file)) return undefined;
    let found = this.file(file);
    for (const tail of found ? [] : tailsOf(path)) found ??= this.file(tail);
    return found;
  }

  firstOf(folders: readonly string[], name: string): FolderFile | undefined {
    let found: FolderFile | undefined;
    for (const folder of folders) found ??= this.file(`${folder}/${name}`);
    return found;
  }

  filesIn(folder: string, pattern: RegExp): FolderFile[] {
    try {
      const names = readdirSync(join(this.prefix, folder)).filter((name) => pattern.test(name));
      return names.flatMap((name) => this.file(`${folder}/${name}`) ?? []);
    } catch {
      return [];
    }
  }

  /** One file is always the same object. */
  private file(name: string): FolderFile | undefined {
    if (!this.byName.has(name) && this.byName.size < MAX_LOOKUPS) this.byName.set(name, this.read(name));
    return this.byName.get(name);
  }

  private read(name: string): FolderFile | undefined {
    const { prefix } = this;
    try {
      const stats = statSync(join(prefix, name), { throwIfNoEntry: false });
      if (!stats?.isFile()) return undefined;
      const path = realpathSync(join(prefix, name));
      if (!path.startsWith(prefix) || path.includes(`${sep}.`, prefix.length - 1)) return undefined;
      if (!this.byRealPath.has(path)) {
        const bytes = stats.size <= Math.min(MAX_SOURCE_BYTES, this.room) ? readFileSync(path) : undefined;
        this.room -= bytes?.length ?? 0;
        const relative = path.slice(prefix.length).replaceAll(sep, "/");
        this.byRealPath.set(path, { relative, changedAt: stats.mtimeMs, bytes, text: bytes && decodeText(bytes) });
      }
      return this.byRealPath.get(path);
    } catch {
      return undefined;
    }
  }
}
