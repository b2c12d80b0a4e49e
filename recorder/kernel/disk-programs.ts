/** Finds the user programs on a disk image, so that the symbols are those of the very bytes that ran. */

import { parse } from "node:path";
import { ARCHITECTURES } from "../../arch/index.js";
import { DebugImage, elfLength, MalformedImage } from "../../debuginfo/index.js";
import type { Program } from "./guest.js";

const SECTOR_SIZE = 512;
const BLOCK_SIZES = [512, 1024, 2048, 4096];
const INODE_SIZE = 64;
const INODE_SIZE_FIELD = 8;
const INODE_ADDRESSES = 12;
const ADDRESS_SLOTS = 13;
const ROOT_INODE = 1;
const TYPE_DIRECTORY = 1;
const DIRECTORY_ENTRY_SIZE = 16;
const SUPERBLOCK_INODE_START = 20;
/** Assignments add fields to the superblock, which moves those after them. */
const MOVED_INODE_STARTS = [24, 28, 32, 36, 40, 44, 48, 52, 16, 12];
/** Before the superblock said where the inodes are, they followed it. */
const OLD_INODE_START = 2;
/** Large-file assignments trade one or two direct blocks for further levels of indirection. */
const DIRECT_COUNTS = [12, 11, 10];
const MAX_PROGRAMS = 256;
const MAX_PROGRAM_BYTES = 128 * 1024 * 1024;
/** How many files that start like a program are looked into. */
const MAX_CANDIDATES = 1024;
const ELF_MAGIC = 0x464c457f;

/** The length of the program that starts at `offset`, or undefined when no whole one starts there. */
export function programLength(bytes: Uint8Array, offset = 0): number | undefined {
  return ARCHITECTURES.map(({ elf }) => elfLength(bytes, offset, elf)).find((length) => length !== undefined);
}

/** xv6's file system under one guess at its parameters, which its superblock does not state. */
class InodeFileSystem {
  private readonly view: DataView;

  constructor(
    private readonly disk: Uint8Array,
    private readonly blockSize: number,
    private readonly inodeStart: number,
  ) {
    this.view = new DataView(disk.buffer, disk.byteOffset, disk.length);
  }

  get declaredSize(): number {
    return this.word(this.blockSize) * this.blockSize;
  }

  /** Whether the superblock's counts fit, and lead to a root directory or, past the disk's end, follow a blank block. */
  get isPlausible(): boolean {
    const [blocks, dataBlocks, inodes] = [0, 4, 8].map((field) => this.word(this.blockSize + field));
    const inodeBlocks = Math.ceil((inodes * INODE_SIZE) / this.blockSize);
    return (
      // Otherwise the first field is more likely a magic number than a size.
      dataBlocks * 2 > blocks &&
      inodes > ROOT_INODE &&
      this.inodeStart >= OLD_INODE_START &&
      this.inodeStart + inodeBlocks + dataBlocks <= blocks &&
      (this.inode(ROOT_INODE) < this.disk.length
        ? this.hasRoot
        : this.disk.subarray(0, this.blockSize).every((byte) => byte === 0))
    );
  }

  private get hasRoot(): boolean {
    return (this.word(this.inode(ROOT_INODE)) & 0xffff) === TYPE_DIRECTORY;
  }

  programs(): Program[] {
    const root = (this.hasRoot && this.contents(ROOT_INODE, DIRECT_COUNTS[0])) || new Uint8Array();
    if (nameAt(root, 2, DIRECTORY_ENTRY_SIZE - 2) !== ".") return [];
    const programs: Program[] = [];
    let [candidates, room] = [MAX_CANDIDATES, MAX_PROGRAM_BYTES];
    for (let at = 0; at + DIRECTORY_ENTRY_SIZE <= root.length; at += DIRECTORY_ENTRY_SIZE) {
      const number = root[at] | (root[at + 1] << 8);
      if (this.word(this.slot(number, 0) * this.blockSize) !== ELF_MAGIC) continue;
      room -= Math.min(this.size(number), this.disk.length);
      if (room < 0 || candidates-- === 0 || programs.length === MAX_PROGRAMS) break;
      for (const direct of DIRECT_COUNTS) {
        const bytes = this.contents(number, direct);
        if (!bytes || programLength(bytes) === undefined) continue;
        programs.push({ name: nameAt(root, at + 2, DIRECTORY_ENTRY_SIZE - 2), bytes });
        break;
      }
    }
    return programs;
  }

  /** The files of the root directory, whatever they hold. */
  files(): Program[] {
    const root = (this.hasRoot && this.contents(ROOT_INODE, DIRECT_COUNTS[0])) || new Uint8Array();
    const files = new Map<number, Program>();
    let room = MAX_PROGRAM_BYTES;
    for (let at = 0; at + DIRECTORY_ENTRY_SIZE <= root.length && room > 0; at += DIRECTORY_ENTRY_SIZE) {
      const number = root[at] | (root[at + 1] << 8);
      if (number === 0 || files.has(number)) continue;
      room -= Math.min(this.size(number), this.disk.length);
      const bytes = DIRECT_COUNTS.map((direct) => this.contents(number, direct)).find(Boolean);
      if (bytes) files.set(number, { name: nameAt(root, at + 2, DIRECTORY_ENTRY_SIZE - 2), bytes });
    }
    return [...files.values()];
  }

  private inode(number: number): number {
    return this.inodeStart * this.blockSize + number * INODE_SIZE;
  }

  private word(at: number): number {
    return at + 4 <= this.disk.length ? this.view.getUint32(at, true) : 0;
  }

  private size(number: number): number {
    return this.word(this.inode(number) + INODE_SIZE_FIELD);
  }

  private slot(number: number, index: number): number {
    return index < ADDRESS_SLOTS ? this.word(this.inode(number) + INODE_ADDRESSES + index * 4) : 0;
  }

  /** The disk block with a file's `index`th block, or 0. After the direct slots come a single and a double indirection. */
  private blockOf(number: number, index: number, direct: number): number {
    const perBlock = this.blockSize / 4;
    const entry = (block: number, at: number): number =>
      block && at < perBlock ? this.word(block * this.blockSize + at * 4) : 0;
    if (index < direct) return this.slot(number, index);
    if (index < direct + perBlock) return entry(this.slot(number, direct), index - direct);
    const far = index - direct - perBlock;
    return entry(entry(this.slot(number, direct + 1), Math.floor(far / perBlock)), far % perBlock);
  }

  private contents(number: number, direct: number): Uint8Array | undefined {
    const { blockSize } = this;
    const size = this.size(number);
    if (size === 0 || size > this.disk.length) return undefined;
    const blocks = Math.ceil(size / blockSize);
    const slotsUsed = Math.min(blocks, direct) + Number(blocks > direct) + Number(blocks > direct + blockSize / 4);
    // The wrong guess at the number of direct slots leaves some that are in use unaccounted for.
    for (let index = slotsUsed; index < ADDRESS_SLOTS; index++) if (this.slot(number, index) !== 0) return undefined;
    const bytes = new Uint8Array(blocks * blockSize);
    for (let index = 0; index < blocks; index++) {
      const block = this.blockOf(number, index, direct);
      if (block === 0 || block * blockSize >= this.disk.length) return undefined;
      bytes.set(this.disk.subarray(block * blockSize, (block + 1) * blockSize), index * blockSize);
    }
    return bytes.subarray(0, size);
  }
}

function nameAt(bytes: Uint8Array, at: number, length: number): string {
  return new TextDecoder().decode(bytes.subarray(at, at + length)).split("\0")[0];
}

function sourceOfMain(bytes: Uint8Array): string | undefined {
  try {
    return new DebugImage(bytes).functionsNamed("main")[0]?.file;
  } catch (error) {
    if (error instanceof MalformedImage) return undefined;
    throw error;
  }
}

/** For any other file system: the ELF files that are stored in one piece. Each is named after the source of its `main`. */
function contiguousPrograms(disk: Uint8Array): Program[] {
  const view = new DataView(disk.buffer, disk.byteOffset, disk.length);
  const programs: Program[] = [];
  for (let at = 0, candidates = 0; at + 4 <= disk.length; at += SECTOR_SIZE) {
    if (view.getUint32(at, true) !== ELF_MAGIC) continue;
    if (candidates++ === MAX_CANDIDATES || programs.length === MAX_PROGRAMS) break;
    const length = programLength(disk, at);
    if (length === undefined) continue;
    const bytes = disk.slice(at, at + length);
    const source = sourceOfMain(bytes);
    programs.push({ name: source ? parse(source).name : `sector-${at / SECTOR_SIZE}`, bytes });
    at += Math.floor((length - 1) / SECTOR_SIZE) * SECTOR_SIZE;
  }
  return programs;
}

/** The readings of a disk under which it has a superblock, with the start of the inodes in one of `fields` or in none. */
function fileSystemsOn(disk: Uint8Array, fields = [SUPERBLOCK_INODE_START]): InodeFileSystem[] {
  const view = new DataView(disk.buffer, disk.byteOffset, disk.length);
  return BLOCK_SIZES.filter((size) => size * 2 <= disk.length).flatMap((blockSize) =>
    [...fields.map((field) => view.getUint32(blockSize + field, true)), OLD_INODE_START].map(
      (inodeStart) => new InodeFileSystem(disk, blockSize, inodeStart),
    ),
  );
}

/** How many bytes the disk's own superblock says it has, or undefined if it has none that we know. */
export function declaredDiskSize(disk: Uint8Array): number | undefined {
  return fileSystemsOn(disk).find((system) => system.isPlausible)?.declaredSize;
}

export function filesOnDisk(disk: Uint8Array): Program[] {
  return (
    fileSystemsOn(disk)
      .find((system) => system.isPlausible)
      ?.files() ?? []
  );
}

export function programsOnDisk(disk: Uint8Array): Program[] {
  for (const system of fileSystemsOn(disk, [SUPERBLOCK_INODE_START, ...MOVED_INODE_STARTS])) {
    const programs = system.programs();
    if (programs.length > 0) return programs;
  }
  return contiguousPrograms(disk);
}
