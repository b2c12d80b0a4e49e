import { linkSync, mkdirSync, readdirSync, readFileSync, symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { BadInput } from "../../base/bad-input.js";
import { reportFailure } from "../../cli/failure.js";
import { MAX_DISK_BYTES } from "../../recorder/format/sparse-image.js";
import { protectImages, readKernelFolder } from "../../recorder/kernel/kernel-folder.js";
import { loadScenario } from "../../recorder/kernel/scenarios.js";
import { faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";
import { bareFolder, code, elf, expectRefusal, folderWith } from "./folders.js";

const { kernel, disk } = loadScenario("eager");

function foreign(wordClass: number, machine: number) {
  const bytes = Buffer.from(kernel);
  bytes[4] = wordClass;
  bytes.writeUInt16LE(machine, 18);
  return bytes;
}

function bootDisk(rest: Uint8Array) {
  return Buffer.concat([Buffer.alloc(510), Buffer.from([0x55, 0xaa]), rest]);
}

describe("a folder that cannot be recorded", () => {
  it.each([
    ["nothing", {}, /no kernel in/],
    ["no disk", { kernel }, /no fs\.img in .*make fs\.img/],
    ["an empty kernel", { kernel: "", "fs.img": disk }, /kernel is empty/],
    ["text for a kernel", { kernel: "version https://git-lfs", "fs.img": disk }, /kernel is not an ELF file/],
    ["half a kernel", { kernel: kernel.slice(0, 9000), "fs.img": disk }, /kernel is a truncated/],
    ["a 64-bit kernel", { kernel: foreign(2, 62), "fs.img": disk }, /kernel is a 64-bit x86-64/],
    ["32-bit RISC-V", { "kernel/kernel": foreign(1, 243), "fs.img": disk }, /kernel is a 32-bit RISC-V/],
    [
      "a folder for a kernel",
      { "kernel/main.c": "", "fs.img": disk },
      /no kernel\/kernel in .*Run `make kernel\/kernel fs.img`/,
    ],
    ["no Multiboot header", { kernel: elf([0xf4], 0x100000), "fs.img": disk }, /no Multiboot header/],
    ["an empty disk", { kernel, "fs.img": "" }, /fs\.img is empty/],
    ["part of a sector", { kernel, "fs.img": disk.slice(0, 700) }, /fs\.img is truncated/],
    ["no boot signature", { "xv6.img": Buffer.alloc(1024), "fs.img": disk }, /xv6\.img is not bootable/],
    ["half a boot disk", { "xv6.img": bootDisk(kernel.slice(0, 8192)), "fs.img": disk }, /xv6\.img is a truncated/],
  ])("is refused for %s", (_, files, message) => {
    const read = () => readKernelFolder(folderWith(files));
    expect(read).toThrow(BadInput);
    expect(read).toThrow(message);
  });

  it("is refused unread for a disk past the limit", () => {
    const folder = folderWith({ kernel, "fs.img": disk });
    truncateSync(join(folder, "fs.img"), MAX_DISK_BYTES + 512);
    expect(() => readKernelFolder(folder)).toThrow(/fs\.img is larger than the limit of 1024 MiB/);
  });
});

describe("the command line", () => {
  it.each([
    [[], "name a command"],
    [["recrod"], "Did you mean record?"],
    [["demo", "nothing"], "demo --list"],
    [["demo", "--arch", "arm"], '--arch takes "x86" or "riscv", not "arm"'],
    [["demo", "triple-fault", "--arch", "riscv"], "demo --arch riscv --list"],
    [["record", "-c", "echo", "hello"], "put a command in quotes"],
    [["record", "absent"], "absent: no such file or folder"],
    [["record", "--cpus", "9"], 'from 1 to 8, not "9"'],
    [["record", "--seed", "1.5"], "--seed takes a whole number"],
    [["record", "--instructions", "9..5"], "ends before it starts"],
    [["record", "--frobnicate"], "frobnicate"],
    [["record", "-f", "absent\x1b[2J"], "absent\\x1b[2J: no such file"],
    [["record", "-o", "absent/t.db"], "there is no folder absent"],
    [["record", "-o", "."], "it is a folder"],
    [["record", "-o", "fs.img"], "fs.img is one of your images"],
    [["info"], "no trace in ./.faultline"],
    [["verify", "kernel"], "kernel is not a Faultline trace"],
  ])("refuses %j in one line, and leaves nothing behind", (args, message) => {
    const cwd = folderWith({ kernel, "fs.img": disk });
    expectRefusal(faultline(args, { cwd }), message);
    expect(readdirSync(cwd).sort()).toEqual(["fs.img", "kernel"]);
    expect(Buffer.compare(readFileSync(join(cwd, "fs.img")), disk)).toBe(0);
  });

  it("reports a fault of its own in one line, and adds the stack on request", () => {
    const write = vi.spyOn(process.stderr, "write").mockReturnValue(true);
    expect(reportFailure(new TypeError("first\nsecond"))).toBe(3);
    vi.stubEnv("FAULTLINE_DEBUG", "1");
    reportFailure(new TypeError("first"));
    const [[plain], [detailed]] = write.mock.calls;
    vi.unstubAllEnvs();
    write.mockRestore();
    expect(plain).toBe("faultline: internal error: first (FAULTLINE_DEBUG=1 shows where)\n");
    expect(detailed).toContain("refusals.test.ts");
  });
});

describe("-o", () => {
  it("never names an image, under whatever name, or a program", () => {
    const folder = folderWith({ "xv6.img": "unused", _cat: elf([0], 0), "old.db": "old" }, bareFolder(code("f4")));
    const elsewhere = scratchFolder();
    symlinkSync(folder, join(elsewhere, "linked"));
    symlinkSync(join(folder, "fs.img"), join(elsewhere, "soft.db"));
    linkSync(join(folder, "fs.img"), join(elsewhere, "hard.db"));
    mkdirSync(join(elsewhere, "sub"));
    for (const name of ["linked/kernel", "linked/xv6.img", "linked/_cat", "soft.db", "sub/../hard.db"])
      expect(() => protectImages(`${elsewhere}/${name}`, folder), name).toThrow(/one of your images/);
    expect(() => protectImages(join(folder, "old.db"), folder)).not.toThrow();
  });
});
