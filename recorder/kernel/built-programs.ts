/** The programs that a build left in its folder. They give symbols whatever the file system, and show an outdated disk. */
import { type Dirent, readdirSync, readFileSync, statSync } from "node:fs";
import { join, posix } from "node:path";
import { ElfFile, MalformedImage } from "../../debuginfo/index.js";
import { bytesOfDisk, type DiskImage, filledPartOf } from "../format/sparse-image.js";
import type { StaleFile } from "../sources/stale-files.js";
import { programLength, programsOnDisk } from "./disk-programs.js";
import type { Program } from "./guest.js";

/** Programs have no extension, or this one. */
const PROGRAM_NAME = /^[^.]+(\.elf)?$/;
/** xv6 marks what goes on its disk so, to keep `_rm` from being run in place of the host's. */
const MEANT_FOR_DISK = /^_/;
/** Where its Makefiles leave them. */
const PROGRAM_FOLDERS = [".", "user"];
const MAX_DEPTH = 3;
const MAX_ENTRIES = 10_000;
const MAX_PROGRAMS = 256;
const MAX_PROGRAM_BYTES = 16 * 1024 * 1024;
const MAX_TOTAL_BYTES = 128 * 1024 * 1024;
/** A file system may scatter a file, but hardly in smaller pieces. */
const PIECE_BYTES = 512;
/** Enough of an ELF file's start to tell it from others. */
const HEAD_BYTES = 128;
/** Copying a folder gives its files new times, in no useful order. */
const COPY_TIME_MS = 1000;

interface BuiltProgram extends Required<Program> {
  file: string;
}

export interface DiskPrograms {
  programs: Program[];
  stale: StaleFile[];
  /** False if no program was seen on the disk itself. */
  seenOnDisk: boolean;
}

function entriesOf(path: string): Dirent[] {
  try {
    return readdirSync(path, { withFileTypes: true });
  } catch {
    return [];
  }
}

/** Those nearest the top come first. Links are not followed. */
function candidatesIn(folder: string): string[] {
  const files: string[] = [];
  const folders = ["."];
  let room = MAX_ENTRIES;
  for (const parent of folders) {
    for (const entry of entriesOf(join(folder, parent))) {
      if (room-- === 0) return files;
      if (!PROGRAM_NAME.test(entry.name)) continue;
      const path = posix.join(parent, entry.name);
      if (entry.isFile()) files.push(path);
      else if (entry.isDirectory() && path.split("/").length <= MAX_DEPTH) folders.push(path);
    }
  }
  return files;
}

function builtPrograms(folder: string, except: readonly string[]): BuiltProgram[] {
  const programs: BuiltProgram[] = [];
  let room = MAX_TOTAL_BYTES;
  for (const file of candidatesIn(folder)) {
    const name = posix.basename(file, ".elf");
    try {
      const { size, mtimeMs } = statSync(join(folder, file));
      if (except.includes(name) || size > Math.min(MAX_PROGRAM_BYTES, room)) continue;
      room -= size;
      const bytes = new Uint8Array(readFileSync(join(folder, file)));
      if (programLength(bytes))
        programs.push({ file, name: name.replace(MEANT_FOR_DISK, ""), bytes, builtAt: mtimeMs });
    } catch {
      // What cannot be read gives no symbols.
    }
  }
  return programs;
}

function holdsEveryPiece(disk: Buffer, bytes: Uint8Array): boolean {
  for (let at = 0, last = 0; at < bytes.length; at += PIECE_BYTES) {
    const piece = bytes.subarray(at, at + PIECE_BYTES);
    last = disk.indexOf(piece, last);
    if (last < 0) last = disk.indexOf(piece);
    if (last < 0) return false;
  }
  return true;
}

function areEqual(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}

function head({ bytes }: Program): Uint8Array {
  return bytes.subarray(0, HEAD_BYTES);
}

function elfOf({ bytes }: Program): ElfFile | undefined {
  try {
    return new ElfFile(bytes);
  } catch (error) {
    if (error instanceof MalformedImage) return undefined;
    throw error;
  }
}

/** A segment may hold the file's own header, which stripping changes. Sections do not. */
function loadedBytes(elf: ElfFile | undefined): Uint8Array {
  const loaded = elf?.sections.filter(({ allocated, inFile }) => allocated && inFile) ?? [];
  return Buffer.concat(
    loaded.flatMap(({ fileOffset, size }) => elf?.bytes.subarray(fileOffset, fileOffset + size) ?? []),
  );
}

/** A disk's programs, completed from the folder that it was made in. The files named in `except` are kernels. */
export function programsOf(image: DiskImage, builtAt: number, folder: string, except: string[]): DiskPrograms {
  const filled = filledPartOf(image);
  const disk = Buffer.from(filled.buffer, filled.byteOffset, filled.length);
  const stored = programsOnDisk(bytesOfDisk(image));
  const programs = new Map(stored.map((program): [Program, Program] => [program, { ...program, builtAt }]));
  const stale: StaleFile[] = [];
  const unmatched: BuiltProgram[] = [];
  for (const built of builtPrograms(folder, except)) {
    const twins = stored.filter(({ bytes }) => areEqual(bytes, built.bytes));
    for (const twin of twins) programs.set(twin, { ...twin, builtAt: built.builtAt });
    if (twins.length > 0 || [...programs.values()].some(({ bytes }) => areEqual(bytes, built.bytes))) continue;
    // A file system that only resembles one that we know gives the start of a program right, and garbles the rest.
    if (holdsEveryPiece(disk, built.bytes))
      programs.set(stored.find((one) => areEqual(head(one), head(built))) ?? built, built);
    else unmatched.push(built);
  }
  let seenOnDisk = programs.size > 0;
  for (const built of unmatched) {
    const isMeant = MEANT_FOR_DISK.test(posix.basename(built.file));
    const namesake = [...programs].find(([, { name }]) => name === built.name);
    const isNewer = built.builtAt > builtAt + (namesake ? 0 : COPY_TIME_MS);
    const report = (): number => stale.push({ file: built.file, part: "disk", reason: isNewer ? "newer" : "differs" });
    if (namesake) {
      const [mine, theirs] = [elfOf(built), elfOf(namesake[1])];
      const isStripped = !theirs?.sectionNamed(".debug_info");
      if (isStripped && areEqual(loadedBytes(mine), loadedBytes(theirs))) programs.set(namesake[0], built);
      // A folder further down may hold another tree altogether.
      else if (isNewer || (isMeant && PROGRAM_FOLDERS.includes(posix.dirname(built.file)))) report();
      continue;
    }
    const startsOnDisk = disk.indexOf(head(built)) >= 0;
    seenOnDisk ||= startsOnDisk;
    if (startsOnDisk || (isMeant && stored.length === 0)) programs.set(built, built);
    if (isNewer && (isMeant || startsOnDisk)) report();
  }
  return { programs: [...programs.values()].slice(0, MAX_PROGRAMS), stale, seenOnDisk };
}
