import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { declaredDiskSize, programsOnDisk } from "../../recorder/kernel/disk-programs.js";
import { readKernelFolder } from "../../recorder/kernel/kernel-folder.js";
import { loadScenario } from "../../recorder/kernel/scenarios.js";
import { bareKernel, elf, folderWith, le32, seeded } from "../cli/folders.js";
import { xv6Tree } from "../support/xv6.js";

const BLOCKS = 700;
const INODES = 32;
const FIRST_DATA_BLOCK = 30;

const program = (length: number) =>
  elf(
    Array.from({ length }, (_, index) => index % 251),
    0,
  );

/** A disk in xv6's format. With `inodeStart` 2 it has the older superblock, which does not say where the inodes are. */
function inodeDisk(files: Record<string, Buffer>, { blockSize = 512, direct = 12, inodeStart = 12 } = {}) {
  const disk = Buffer.alloc(BLOCKS * blockSize);
  disk.set(
    le32(BLOCKS, BLOCKS - FIRST_DATA_BLOCK, INODES, 10, ...(inodeStart === 2 ? [] : [2, inodeStart])),
    blockSize,
  );
  let next = FIRST_DATA_BLOCK;
  const store = (bytes: ArrayLike<number>) => {
    disk.set(bytes, next * blockSize);
    return next++;
  };
  const cut = (items, size) =>
    Array.from({ length: Math.ceil(items.length / size) }, (_, index) => items.slice(index * size, (index + 1) * size));
  const entries = [[".", 1], ["..", 1], ...Object.keys(files).map((name, index) => [name, index + 2])];
  const root = Buffer.from(entries.flatMap(([name, number]) => [number, 0, ...Buffer.from(name.padEnd(14, "\0"))]));
  for (const [index, bytes] of [root, ...Object.values(files)].entries()) {
    const blocks = cut(bytes, blockSize).map(store);
    const [single, ...more] = cut(blocks.slice(direct), blockSize / 4).map((table) => store(le32(...table)));
    const slots = [
      ...blocks.slice(0, direct),
      ...(single ? [single] : []),
      ...(more.length ? [store(le32(...more))] : []),
    ];
    disk.set(le32(index === 0 ? 1 : 2, 1 << 16, bytes.length, ...slots), inodeStart * blockSize + (index + 1) * 64);
  }
  return disk;
}

const digestOf = (programs) => programs.map(({ name, bytes }) => [name, Buffer.from(bytes).toString("base64")]);

describe("the programs on a disk", () => {
  it.each([
    ["the usual layout", {}, 60_000],
    ["the older layout", { inodeStart: 2 }, 60_000],
    ["larger blocks", { blockSize: 1024 }, 60_000],
    ["a doubly indirect block", { direct: 11 }, 150_000],
  ])("are read whole under %s, and a truncated disk is refused", (_, layout, size) => {
    const files = { small: program(100), README: Buffer.from("text"), fourteen_chars: program(size) };
    const disk = inodeDisk(files, layout);
    const expected = ["small", "fourteen_chars"].map((name) => ({ name, bytes: files[name] }));
    expect(digestOf(programsOnDisk(disk))).toEqual(digestOf(expected));
    expect(declaredDiskSize(disk)).toBe(disk.length);
    for (const length of [2048, 40_960, disk.length - 512]) {
      const folder = folderWith({ kernel: bareKernel([0xf4]), "fs.img": disk.subarray(0, length) });
      expect(() => readKernelFolder(folder)).toThrow(`fs.img is truncated: it has ${length} bytes of ${disk.length}`);
    }
  });

  it.each([
    ["two fields in the middle", [BLOCKS, BLOCKS - FIRST_DATA_BLOCK, INODES, 400, 9000, 10, 2, 12], 12],
    ["a magic number first", [0x10203040, BLOCKS, BLOCKS - FIRST_DATA_BLOCK, INODES, 10, 9000, 12], 12],
    ["a magic number first, in the older layout", [0x10203040, BLOCKS, BLOCKS - FIRST_DATA_BLOCK, INODES], 2],
  ])("are read, and the disk is not refused, with %s of the superblock", (_, fields, inodeStart) => {
    const files = { large: program(60_000) };
    const disk = inodeDisk(files, { inodeStart });
    disk.set(le32(...fields), 512);
    const { guest } = readKernelFolder(folderWith({ kernel: bareKernel([0xf4]), "fs.img": disk }));
    expect(digestOf(guest.programs)).toEqual(digestOf([{ name: "large", bytes: files.large }]));
  });

  it("are sought on a disk of another format, whose size is not guessed", () => {
    const { disk } = loadScenario("eager");
    expect(programsOnDisk(disk).map(({ name }) => name)).toContain("grep");
    expect(declaredDiskSize(disk)).toBeUndefined();
  });

  it("are never larger than a damaged disk, under 600 seeded mutations", () => {
    const random = seeded(3);
    const disks = [
      inodeDisk({ a: program(9000), b: program(90_000) }, { direct: 11 }),
      loadScenario("eager").disk.slice(0, 40_960),
    ];
    for (let round = 0; round < 600; round++) {
      const disk = Buffer.from(disks[Number(round % 5 === 0)]);
      for (let count = 1 + random(6); count > 0; count--) {
        const block = [1, 12, 12, FIRST_DATA_BLOCK + random(30), random(80)][random(5)];
        disk.writeUInt32LE([0, 1, random(1000), 2 ** 31, 2 ** 32 - 1][random(5)], block * 512 + 4 * random(64));
      }
      const cutShort = disk.subarray(0, round % 7 === 0 ? random(disk.length) : disk.length);
      declaredDiskSize(cutShort);
      for (const { bytes } of programsOnDisk(cutShort)) expect(bytes.length).toBeLessThanOrEqual(cutShort.length);
    }
  });

  for (const name of [
    "2015-pipe",
    "2020-pipe",
    "2013-var-oldfs",
    "2020-var-bigblocks",
    "2015-var-memfs",
    "2020-var-memfs",
  ]) {
    const tree = xv6Tree(name);
    it.skipIf(!tree)(`of ${name} are the files that its build put there`, () => {
      const built = readdirSync(tree)
        .filter((file) => file.startsWith("_"))
        .map((file) => ({ name: file.slice(1), bytes: readFileSync(join(tree, file)) }));
      expect(digestOf(readKernelFolder(tree).guest.programs).sort()).toEqual(digestOf(built).sort());
    });
  }
});
