/** A large disk is mostly blank. Only its other parts are held, passed between threads, and stored. */
import { closeSync, openSync, readSync } from "node:fs";
import { BadInput } from "../../base/bad-input.js";
import { MEBIBYTE } from "../../base/numbers.js";
import { causeOf, readInputFile, sizeOfInputFile } from "../host/input-file.js";

export const MAX_DISK_BYTES = 1024 * MEBIBYTE;
/** Of its parts that are not blank. */
export const MAX_FILLED_BYTES = 256 * MEBIBYTE;
/** A disk of this size costs less to take whole than to look through. */
const MAX_WHOLE_BYTES = 8 * MEBIBYTE;
const PIECE_BYTES = 64 * 1024;

export type Extent = [offset: number, length: number];

export interface SparseImage {
  size: number;
  /** In order. All else is zero. */
  extents: Extent[];
  /** Their contents, one after the other. */
  filled: Uint8Array;
}

export type DiskImage = Uint8Array | SparseImage;

const expanded = new WeakMap<SparseImage, Uint8Array>();

/** All of a disk's bytes. The host gives a blank page no memory, since it is never written. */
export function bytesOfDisk(disk: DiskImage): Uint8Array {
  if (disk instanceof Uint8Array) return disk;
  let bytes = expanded.get(disk);
  if (!bytes) {
    bytes = new Uint8Array(disk.size);
    let from = 0;
    for (const [offset, length] of disk.extents) {
      bytes.set(disk.filled.subarray(from, from + length), offset);
      from += length;
    }
    expanded.set(disk, bytes);
  }
  return bytes;
}

/** The bytes that are worth a search. Each keeps its place within its sector. */
export function filledPartOf(disk: DiskImage): Uint8Array {
  return disk instanceof Uint8Array ? disk : disk.filled;
}

function readSparsely(file: number, size: number): SparseImage {
  const [piece, blank] = [Buffer.alloc(PIECE_BYTES), Buffer.alloc(PIECE_BYTES)];
  const pieces: Buffer[] = [];
  const extents: Extent[] = [];
  for (let offset = 0; offset < size; offset += PIECE_BYTES) {
    const length = readSync(file, piece, 0, Math.min(PIECE_BYTES, size - offset), offset);
    if (piece.compare(blank, 0, length, 0, length) === 0) continue;
    if (pieces.push(Buffer.from(piece.subarray(0, length))) * PIECE_BYTES > MAX_FILLED_BYTES)
      throw new Error(`more than the limit of ${MAX_FILLED_BYTES / MEBIBYTE} MiB of it is in use`);
    const last = extents.at(-1);
    if (last && last[0] + last[1] === offset) last[1] += length;
    else extents.push([offset, length]);
  }
  return { size, extents, filled: Buffer.concat(pieces) };
}

export function readDiskImage(path: string): DiskImage {
  const size = sizeOfInputFile(path);
  if (size <= MAX_WHOLE_BYTES || size > MAX_DISK_BYTES) return readInputFile(path, MAX_DISK_BYTES);
  let file: number | undefined;
  try {
    file = openSync(path, "r");
    return readSparsely(file, size);
  } catch (error) {
    throw new BadInput(`cannot read ${path}: ${causeOf(error)}`);
  } finally {
    if (file !== undefined) closeSync(file);
  }
}

/** Reads the column `images.extents`, which anyone may have written. */
export function parseExtents(json: string, size: number): Extent[] {
  if (size > MAX_DISK_BYTES) throw new Error(`it is larger than the limit of ${MAX_DISK_BYTES} bytes`);
  let end = 0;
  return (JSON.parse(json) as Extent[]).map(([offset, length]) => {
    if (![offset, length].every(Number.isSafeInteger) || offset < end || length < 1 || offset + length > size)
      throw new Error("its extents are malformed");
    end = offset + length;
    return [offset, length];
  });
}
