import { closeSync, lstatSync, openSync, readSync, type Stats, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { architectureOfFile } from "../../arch/index.js";
import { BadInput } from "../../base/bad-input.js";
import { hex } from "../../base/numbers.js";
import { DebugImage, describeForeignFile, elfLength, MalformedImage } from "../../debuginfo/index.js";
import { bytesOfDisk, type DiskImage, readDiskImage } from "../format/sparse-image.js";
import { causeOf, readInputFile } from "../host/input-file.js";
import { platformOf } from "../platforms/index.js";
import { programsOf } from "./built-programs.js";
import { declaredDiskSize } from "./disk-programs.js";
import type { Guest } from "./guest.js";

export const MAX_KERNEL_BYTES = 64 * 1024 * 1024;

const SECTOR_SIZE = 512;
const BOOT_SIGNATURE = [0x55, 0xaa];
const ELF_MAGIC = "\x7fELF";
const FILE_SYSTEM = "fs.img";
/** xv6's two builds, in order of preference. The second has its file system linked into the kernel. */
const BUILDS = [
  { kernel: "kernel", bootDisk: "xv6.img" },
  { kernel: "kernelmemfs", bootDisk: "xv6memfs.img" },
];
const NESTED_KERNEL = "kernel/kernel";
const IMAGE_NAMES = [FILE_SYSTEM, ...BUILDS.flatMap(Object.values)];
/** What `ld -b binary` calls the start of a file that it links in. */
const LINKED_FILE_START = /^(_binary_.*)_start$/;

export interface KernelFolder {
  guest: Guest;
  /** What the user should know before trusting the run. */
  warnings: string[];
}

function startsLikeElf(bytes: Uint8Array): boolean {
  return String.fromCharCode(...bytes.subarray(0, ELF_MAGIC.length)) === ELF_MAGIC;
}

function checkedKernel(bytes: Uint8Array, name: string): DebugImage {
  const foreign = describeForeignFile(bytes, architectureOfFile(bytes).elf);
  if (foreign) {
    const advice = /-bit/.test(foreign)
      ? "Faultline runs 32-bit x86 and 64-bit RISC-V kernels only."
      : "Build it again.";
    throw new BadInput(`${name} is ${foreign}. ${advice}`);
  }
  try {
    return new DebugImage(bytes);
  } catch (error) {
    throw error instanceof MalformedImage ? new BadInput(`${name} is damaged: ${error.message}`) : error;
  }
}

export function readDisk(path: string): DiskImage {
  const image = readDiskImage(path);
  const disk = bytesOfDisk(image);
  if (disk.length === 0) throw new BadInput(`${path} is empty. Remove it and build it again.`);
  const declared = declaredDiskSize(disk) ?? Math.ceil(disk.length / SECTOR_SIZE) * SECTOR_SIZE;
  if (disk.length < declared)
    throw new BadInput(
      `${path} is truncated: it has ${disk.length} bytes of ${declared}. Remove it and build it again.`,
    );
  return image;
}

/** A boot disk, and the kernel that follows its first sector if that is how it is laid out. */
function readBootDisk(path: string): { disk: DiskImage; kernel: DebugImage | undefined } {
  const image = readDisk(path);
  const disk = bytesOfDisk(image);
  if (BOOT_SIGNATURE.some((byte, index) => disk[SECTOR_SIZE - BOOT_SIGNATURE.length + index] !== byte))
    throw new BadInput(`${path} is not bootable: its first sector does not end in 55 aa`);
  const rest = disk.subarray(SECTOR_SIZE);
  const kernel = startsLikeElf(rest)
    ? checkedKernel(rest.slice(0, elfLength(rest)), `the kernel in ${path}`)
    : undefined;
  return { disk: image, kernel };
}

/** The disk among the files that are linked into a kernel. A stripped kernel does not say where they are. */
function diskInKernel(kernel: DebugImage): Uint8Array | undefined {
  const starts = kernel.symbols.flatMap(({ name, address }) => (LINKED_FILE_START.test(name) ? [address] : []));
  for (const start of starts) {
    const segment = kernel.segments.find(
      ({ virtualAddress, bytes }) => start >= virtualAddress && start < virtualAddress + bytes.length,
    );
    const file = segment?.bytes.subarray(start - segment.virtualAddress);
    if (file && declaredDiskSize(file) !== undefined) return file;
  }
  return undefined;
}

function warningsAbout(kernel: DebugImage | undefined, name: string): string[] {
  if (kernel?.hasDwarf) return [];
  if (kernel?.hasStabs)
    return [`${name} has stabs and no DWARF, so there are lines but no variables or processes. Build it with -ggdb.`];
  if (kernel && kernel.symbols.length > 0)
    return [
      `${name} has no DWARF debug information, so there are no lines, variables or processes. Build it with -ggdb.`,
    ];
  return [
    `${name} is stripped of its symbols, so there are only addresses: no functions, lines or processes. ` +
      "Build it with -ggdb and do not strip it.",
  ];
}

function checkFolder(folder: string): void {
  try {
    if (!statSync(folder).isDirectory()) throw new Error("it is a file");
  } catch (error) {
    // A single word is often the rest of a command: -c cat README.
    const quoting = /[/\\]/.test(folder) ? "" : ", and put a command in quotes: -c 'echo hello'";
    throw new BadInput(
      `cannot record ${folder}: ${causeOf(error)}. Name the folder that holds kernel and fs.img${quoting}.`,
    );
  }
}

/**
 * Reads a built xv6 folder. Unless `boot` says how to start it, the kernel is loaded directly, and the boot disk is
 * for a kernel that is missing or has no Multiboot header.
 */
export function readKernelFolder(folder: string, boot?: Guest["boot"]): KernelFolder {
  checkFolder(folder);
  const at = (name: string): string => join(folder, name);
  const has = (name: string): boolean => lstatSync(at(name), { throwIfNoEntry: false }) !== undefined;
  const lacks = (name: string, advice = `Run \`make ${name}\` there.`): BadInput =>
    new BadInput(`no ${name} in ${folder === "." ? "the current folder" : folder}. ${advice}`);
  const build = BUILDS.find(({ kernel, bootDisk }) => has(kernel) || has(bootDisk));
  if (!build) throw lacks("kernel", "Run `make kernel fs.img` in an xv6 folder, or try `faultline demo`.");

  // RISC-V xv6 keeps its kernel in a folder of that name, with its sources.
  const isNested = statsOf(at(build.kernel))?.isDirectory() === true;
  if (isNested && !has(NESTED_KERNEL)) throw lacks(NESTED_KERNEL, `Run \`make ${NESTED_KERNEL} fs.img\` there.`);
  const path = at(isNested ? NESTED_KERNEL : build.kernel);
  const file = has(build.kernel) ? readKernel(path) : undefined;
  const arch = file && architectureOfFile(file.bytes);
  const isLoadable = file !== undefined && arch?.machines.canLoad(file.bytes) === true;
  if (arch && !platformOf(arch).hasBootDisk && (boot === "boot-sector" || !isLoadable)) {
    if (isLoadable) throw new BadInput(`${path} is for a machine that cannot start from a disk. Leave out --boot.`);
    throw new BadInput(`${path} is not linked to run in the RAM at ${hex(arch.machines.ram.start)}. Build it again.`);
  }
  const fromDisk = boot === "boot-sector" || !isLoadable;
  if (!isLoadable && (boot === "multiboot" || !has(build.bootDisk))) {
    if (!file) throw lacks(build.kernel);
    throw new BadInput(
      `${path} has no Multiboot header in its first 8 KiB, so it can only start from ${build.bootDisk}`,
    );
  }
  if (fromDisk && !has(build.bootDisk)) throw lacks(build.bootDisk);
  const usesDisk = build === BUILDS[0];
  if (usesDisk && !has(FILE_SYSTEM))
    throw lacks(FILE_SYSTEM, "`make` alone does not build it in some versions: run `make fs.img`.");
  const bootDisk = fromDisk ? at(build.bootDisk) : undefined;
  return readImages(folder, { kernel: path, bootDisk, disk: usesDisk ? at(FILE_SYSTEM) : undefined }, file);
}

/** With a boot disk the machine starts from that, and the kernel's file serves at most for its symbols. */
export interface ImagePaths {
  kernel?: string;
  bootDisk?: string;
  disk?: string;
}

export function readKernel(path: string): DebugImage {
  return checkedKernel(readInputFile(path, MAX_KERNEL_BYTES), path);
}

/** Makes a guest of the images that were built in `folder`. `file` is the kernel's, if there is one. */
export function readImages(folder: string, paths: ImagePaths, file: DebugImage | undefined): KernelFolder {
  const { kernel: path = "", bootDisk: bootPath = "", disk: diskPath = "" } = paths;
  const bootDisk = bootPath ? readBootDisk(bootPath) : undefined;

  // Symbols have to be those of the bytes that run.
  const kernel = bootDisk?.kernel ?? file;
  const warnings = warningsAbout(kernel, kernel && kernel === file ? path : `the kernel in ${bootPath}`);
  if (file && kernel && kernel !== file && Buffer.compare(kernel.bytes, file.bytes.subarray(0, kernel.bytes.length)))
    warnings.push(`${bootPath} holds another build than ${path}. Run \`make ${basename(bootPath)}\`.`);

  const disk = diskPath ? readDisk(diskPath) : undefined;
  const builtAt = statSync(kernel && kernel === file ? path : bootPath).mtimeMs;
  const files = disk ?? (kernel && diskInKernel(kernel)) ?? new Uint8Array();
  const diskTime = disk ? statSync(diskPath).mtimeMs : builtAt;
  const { programs, stale, seenOnDisk } = programsOf(files, diskTime, folder, IMAGE_NAMES);
  if (disk && !seenOnDisk) {
    const effect =
      programs.length > 0 ? "their symbols come from the folder" : "none in the folder, so they have no symbols";
    warnings.push(`found no programs on ${diskPath}, and ${effect}. If none starts, build it again.`);
  }
  const guest: Guest = {
    architecture: kernel && architectureOfFile(kernel.bytes).name,
    kernel: kernel?.bytes,
    disks: [bootDisk?.disk, disk],
    boot: bootDisk ? "boot-sector" : "multiboot",
    programs,
    builtAt,
    stale,
  };
  return { guest, warnings };
}

/** The guest that a built xv6 folder holds. */
export function loadKernelFolder(folder: string, boot?: Guest["boot"]): Guest {
  return readKernelFolder(folder, boot).guest;
}

function statsOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

function isElfFile(path: string): boolean {
  const start = new Uint8Array(ELF_MAGIC.length);
  try {
    const file = openSync(path, "r");
    readSync(file, start);
    closeSync(file);
  } catch {
    return false;
  }
  return startsLikeElf(start);
}

/** Refuses a trace's path if it is a program, or under any name one of the images in `folder` or beside it. */
export function protectImages(output: string, folder: string): void {
  const images = [folder, dirname(output)].flatMap((place) => IMAGE_NAMES.map((name) => statsOf(join(place, name))));
  for (const path of [output, `${output}.partial`]) {
    const target = statsOf(path);
    if (!target?.isFile()) continue;
    if (images.some((image) => image?.dev === target.dev && image.ino === target.ino) || isElfFile(path))
      throw new BadInput(`${path} is one of your images, and a trace would overwrite it. Give -o another name.`);
  }
}
