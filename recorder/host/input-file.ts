import { readFileSync, statSync } from "node:fs";
import { BadInput } from "../../base/bad-input.js";
import { MEBIBYTE } from "../../base/numbers.js";

const CAUSES: Record<string, string> = {
  ENOENT: "no such file or folder",
  ENOTDIR: "a part of its path is not a folder",
  EISDIR: "it is a folder",
  EACCES: "permission denied",
  EPERM: "permission denied",
  ELOOP: "its symbolic links form a loop",
  ENAMETOOLONG: "its name is too long",
  ENOSPC: "the disk is full",
  EDQUOT: "the disk quota is used up",
  EROFS: "the file system is read-only",
};

/** A failed system call's cause, in words that follow "cannot read FILE: ". */
export function causeOf(error: unknown): string {
  const { code = "", message } = error as NodeJS.ErrnoException;
  return CAUSES[code] ?? message;
}

/** The size of a regular file. Anything else is refused unopened, since a pipe or a device could block for ever. */
export function sizeOfInputFile(path: string): number {
  try {
    const stats = statSync(path);
    if (stats.isFile()) return stats.size;
    throw new Error(stats.isDirectory() ? CAUSES.EISDIR : "it is not a regular file");
  } catch (error) {
    throw new BadInput(`cannot read ${path}: ${causeOf(error)}`);
  }
}

export function readInputFile(path: string, limit: number): Uint8Array {
  if (sizeOfInputFile(path) > limit) throw new BadInput(`${path} is larger than the limit of ${limit / MEBIBYTE} MiB`);
  try {
    return new Uint8Array(readFileSync(path));
  } catch (error) {
    throw new BadInput(`cannot read ${path}: ${causeOf(error)}`);
  }
}
