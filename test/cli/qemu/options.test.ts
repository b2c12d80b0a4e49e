import { spawnSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { drivesOf, readInvokedImages } from "../../../cli/qemu/images.js";
import { parseInvocation } from "../../../cli/qemu/options.js";
import { scratchFolder } from "../../support/recordings.js";
import { expectRefusal, folderWith } from "../folders.js";
import { STAND_IN, writerFolder } from "./course.js";

const parse = (line: string) => parseInvocation(line.split(" "));

describe("the stand-in's options", () => {
  it("answers as scripts expect under QEMU's name, and says what it is", () => {
    const link = join(scratchFolder(), "qemu-system-riscv64");
    symlinkSync(STAND_IN, link);
    const run = (word: string) => spawnSync(link, [word], { encoding: "utf8" });
    expect(run("--version").stdout).toMatch(/^QEMU emulator version 7\.2\.0 .*faultline-qemu.*not QEMU.*\n$/);
    expect(run("-help").stdout).toMatch(/^-gdb /m);
    expectRefusal(run("-cdrom"), "-cdrom is not supported");
  });

  it("reads them as QEMU does", () => {
    expect(parse("--smp cpus=2,cores=1 -m size=0.25G -M virt,accel=tcg -s -S")).toMatchObject({
      cpus: 2,
      memory: 256 << 20,
      machine: "virt",
      gdbPort: 1234,
      legacyVirtio: true,
    });
    expect(parse("-smp sockets=2,cores=2 -global virtio-mmio.force-legacy=false")).toMatchObject({
      cpus: 4,
      legacyVirtio: false,
    });
    expect(parse("-drive file=a,,b=c.img,snapshot=on").drives).toMatchObject([{ file: "a,b=c.img", snapshot: true }]);
    expect(parse("-nographic -net none -monitor null -display none -name x -boot c")).toEqual(parseInvocation([]));
  });

  it.each([
    ["-netdev user,id=net0", "-netdev is not"],
    ["-device e1000,netdev=net0", "-device e1000 is not"],
    ["-device virtio-blk-device,drive=x0", "bus=virtio-mmio-bus.0"],
    ["-drive file=a,format=qcow2", "-drive format=qcow2 is not"],
    ["-drive file=a,index=2", "-drive index=2 is not"],
    ["-drive file=a,constructor=1", "-drive constructor=1 is not"],
    ["-machine q35", "-machine q35 is not"],
    ["-bios default", "-bios default is not"],
    ["-nic user", "-nic user is not"],
    ["-gdb tcp:0.0.0.0:1234", "loopback only"],
    ["-serial stdio -serial null", "a second -serial"],
    ["-smp 9", "from 1 to 8"],
    ["-m 2G", "512M"],
    ["-kernel", "-kernel needs a value"],
    ["-S", "-S needs -s or -gdb"],
  ])("refuses %s by name", (line, cause) => {
    expect(() => parse(line)).toThrow(cause);
  });

  it("places the disks, and refuses what does not fit the machine", () => {
    const folder = folderWith({ "q.img": Buffer.from("QFI\xfb", "latin1") }, writerFolder());
    const invoke = (line: string) => parse(line.replaceAll("@", `${folder}/`));
    const read = (line: string) => () => readInvokedImages(invoke(line), drivesOf(invoke(line)));
    expect(drivesOf(invoke("-drive file=@fs.img @kernel")).map((drive) => drive?.file)).toEqual([
      `${folder}/kernel`,
      `${folder}/fs.img`,
    ]);
    expect(read("-hda @fs.img @kernel")).toThrow("both given as disk 0");
    expect(read("@q.img")).toThrow("the qcow2 image");
    expect(read("@fs.img")).toThrow("is not bootable");
    expect(read("-hdb @fs.img")).toThrow("nothing to start");
    expect(read("-machine virt -kernel @kernel")).toThrow("without -bios none");
    expect(read("-machine virt -bios none -kernel @kernel")).toThrow("needs -machine pc");
  });
});
