/** Makes a guest of the files that a QEMU command line names, and checks that the rest of it fits that guest's machine. */
import { basename, dirname } from "node:path";
import { architectureOfFile } from "../../arch/index.js";
import { BadInput } from "../../base/bad-input.js";
import { bytesAt } from "../../recorder/format/database-files.js";
import { sizeOfInputFile } from "../../recorder/host/input-file.js";
import type { Hardware } from "../../recorder/kernel/guest.js";
import { type KernelFolder, readDisk, readImages, readKernel } from "../../recorder/kernel/kernel-folder.js";
import { platformOf } from "../../recorder/platforms/index.js";
import { type Drive, type Invocation, unsupported } from "./invocation.js";

const QCOW_MAGIC = "QFI\xfb";
const CPUS = { pc: /^(qemu32|qemu64|pentium[23]?)$/, virt: /^rv64$/ };

/** By the machine's numbers for its disks. */
export type Drives = [Drive | undefined, Drive | undefined];

export interface Images extends KernelFolder {
  /** Where they were built. */
  folder: string;
  hardware: Hardware;
}

function ideDrives({ drives }: Invocation): Drives {
  const placed: Drives = [undefined, undefined];
  const indexOf = ({ place }: Drive): number | undefined => ("index" in place ? place.index : undefined);
  for (const drive of [
    ...drives.filter((one) => indexOf(one) !== undefined),
    ...drives.filter((one) => indexOf(one) === undefined),
  ]) {
    if ("id" in drive.place) throw unsupported(`-drive if=none for ${drive.file}`, "a PC has only IDE disks");
    const index = indexOf(drive) ?? placed.indexOf(undefined);
    if (index < 0) throw unsupported(`a third disk, ${drive.file},`, "there are two IDE disks");
    if (placed[index]) throw new BadInput(`${placed[index].file} and ${drive.file} are both given as disk ${index}`);
    placed[index] = drive;
  }
  return placed;
}

function virtioDrives({ drives, virtioDrive }: Invocation): Drives {
  const drive = drives.find(({ place }) => "id" in place && place.id === virtioDrive);
  const other = drives.find((one) => one !== drive);
  if (virtioDrive !== undefined && !drive) throw new BadInput(`-device wants a -drive with if=none,id=${virtioDrive}`);
  if (other)
    throw unsupported(`the disk ${other.file}`, "the virt board has one disk, given with -device virtio-blk-device");
  return [undefined, drive];
}

export function drivesOf(invocation: Invocation): Drives {
  const drives = invocation.machine === "virt" ? virtioDrives(invocation) : ideDrives(invocation);
  for (const { file } of invocation.drives) {
    if (sizeOfInputFile(file) > 0 && bytesAt(file, 0, QCOW_MAGIC.length).toString("latin1") === QCOW_MAGIC)
      throw unsupported(`the qcow2 image ${file}`, "disks are raw images");
  }
  return drives;
}

/** RISC-V xv6 keeps its kernel in a folder of that name. */
function folderOf(image: string): string {
  const folder = dirname(image);
  return basename(folder) === "kernel" ? dirname(folder) : folder;
}

function checkMachine({ machine = "pc", cpu, hasNoBios, virtioDrive }: Invocation): void {
  if (cpu !== undefined && !CPUS[machine].test(cpu))
    throw unsupported(`-cpu ${cpu}`, "each machine has one kind of CPU");
  if (machine === "virt" && !hasNoBios) throw unsupported("-machine virt without -bios none", "there is no OpenSBI");
  if (machine === "pc" && hasNoBios) throw unsupported("-bios none without -machine virt", "a PC has its BIOS");
  if (machine === "pc" && virtioDrive !== undefined)
    throw unsupported("-device virtio-blk-device on a PC", "it has only IDE disks");
}

export function readInvokedImages(invocation: Invocation, [first, second]: Drives): Images {
  const { machine = "pc", kernel, memory, legacyVirtio } = invocation;
  checkMachine(invocation);
  const start = kernel ?? first?.file;
  if (start === undefined)
    throw new BadInput("there is nothing to start: give -kernel, or a PC's first disk. See -help.");
  const file = kernel === undefined ? undefined : readKernel(kernel);
  if (file) {
    const arch = architectureOfFile(file.bytes);
    const wanted = platformOf(arch).hasBootDisk ? "pc" : "virt";
    if (wanted !== machine)
      throw new BadInput(`${kernel} is a kernel for ${arch.name}, which needs -machine ${wanted}`);
    if (!arch.machines.canLoad(file.bytes))
      throw new BadInput(
        `${kernel} ${machine === "pc" ? "has no Multiboot header in its first 8 KiB" : "is not linked to run in RAM"}`,
      );
  }
  const folder = folderOf(start);
  const { guest, warnings } = readImages(
    folder,
    { kernel, bootDisk: file ? undefined : start, disk: second?.file },
    file,
  );
  if (file && first) guest.disks[0] = readDisk(first.file);
  return { guest, warnings, folder, hardware: machine === "virt" ? { memory, legacyVirtio } : {} };
}
