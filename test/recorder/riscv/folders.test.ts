// What `record` makes of a RISC-V folder with no flag, and what it refuses.
import { readFileSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { BadInput } from "../../../base/bad-input.js";
import { open, record } from "../../../cli/library.js";
import { parseMemory } from "../../../cli/options.js";
import { bytesOfDisk } from "../../../recorder/format/sparse-image.js";
import { readKernelFolder } from "../../../recorder/kernel/kernel-folder.js";
import { loadScenario } from "../../../recorder/kernel/scenarios.js";
import { Trace } from "../../../replay/trace.js";
import { verify } from "../../../replay/verify.js";
import { folderWith, labFolder } from "../../cli/folders.js";
import { cannotBuild } from "../../emulator/riscv/toolchain.js";
import { recordFolder, scratchFolder } from "../../support/recordings.js";
import { bareFolder, OPEN_PMP, recordBare, TO_SUPERVISOR } from "./bare.js";

const MIB = 2 ** 20;
const { kernel, disk } = loadScenario("fixed", "riscv");
const output = () => join(scratchFolder(), "trace.db");

describe("a RISC-V folder", () => {
  it("records, verifies and answers every saved query", async () => {
    const folder = folderWith({ "kernel/kernel": kernel, "fs.img": disk });
    const result = await record(folder, { commands: ["cat README | grep the", "cta"], output: output() });
    expect(result).toMatchObject({ outcome: "ok" });
    expect(result.warnings.filter((text) => /program|PMP|profile/.test(text))).toEqual([
      expect.stringContaining('no program "cta"'),
    ]);
    const trace = open(result.trace);
    expect(trace.info).toMatchObject({
      architecture: "riscv64",
      cpus: 1,
      memory: 128 * MIB,
      virtio: 2,
      profile: "lab",
    });
    expect(
      await trace.query("SELECT DISTINCT program FROM processes WHERE program IN ('cat', 'grep') ORDER BY 1"),
    ).toEqual([{ program: "cat" }, { program: "grep" }]);
    expect(await trace.query("SELECT name FROM syscalls WHERE name = 'exec' AND return_step IS NULL")).toEqual([]);
    const queries = new URL("../../../traces/queries/", import.meta.url);
    for (const name of ["faults", "served-faults", "heap", "syscall-counts", "processes", "last-steps"])
      expect((await trace.query(readFileSync(new URL(`${name}.sql`, queries), "utf8"))).length, name).toBeGreaterThan(
        0,
      );
    trace.close();
    expect((await verify(Trace.open(result.trace))).problems).toEqual([]);
  });

  it("holds and stores a disk of 1 GiB by its parts that are not blank", async () => {
    const folder = folderWith({ "kernel/kernel": kernel, "fs.img": disk });
    truncateSync(join(folder, "fs.img"), 1024 * MIB);
    const result = await recordFolder(folder, ["echo hi"]);
    expect(result.outcome).toBe("ok");
    expect(statSync(result.trace).size).toBeLessThan(2 * MIB);
    const stored = Trace.open(result.trace).guest.disks[1];
    expect(stored.filled.length).toBeLessThan(disk.length + MIB);
    expect(bytesOfDisk(stored)).toHaveLength(1024 * MIB);
    expect(Buffer.compare(bytesOfDisk(stored).subarray(0, disk.length), disk)).toBe(0);
  });

  it.each([
    [
      "a truncated kernel",
      { "kernel/kernel": kernel.subarray(0, 5000), "fs.img": disk },
      /kernel is a truncated.*Build it/,
    ],
    ["an empty kernel", { "kernel/kernel": "", "fs.img": disk }, /kernel is .*empty/],
    ["a truncated disk", { "kernel/kernel": kernel, "fs.img": disk.subarray(0, 3000) }, /fs.img is truncated/],
    ["no disk", { "kernel/kernel": kernel }, /no fs.img/],
  ])("is refused for %s", (_, files, cause) => {
    expect(() => readKernelFolder(folderWith(files))).toThrow(BadInput);
    expect(() => readKernelFolder(folderWith(files))).toThrow(cause);
  });

  it("is refused a boot from the disk", () => {
    const folder = folderWith({ "kernel/kernel": kernel, "fs.img": disk });
    expect(() => readKernelFolder(folder, "boot-sector")).toThrow(/cannot start from a disk/);
  });
});

describe("--memory", () => {
  it.each([
    ["256M", 256],
    ["256", 256],
    ["0.5G", 512],
    ["64MiB", 64],
    ["131072k", 128],
  ])("takes %s", (text, mebibytes) => expect(parseMemory("--memory", text)).toBe(mebibytes * MIB));

  it.each(["1G", "0", "", "1.5M", "lots", "-128M"])("refuses '%s'", (text) =>
    expect(() => parseMemory("--memory", text)).toThrow(/from 2M to 512M/),
  );

  it("is stored, and is refused for x86", async () => {
    const { trace } = await record(labFolder("fixed", scratchFolder(), "riscv"), { memory: "16M", output: output() });
    expect(Trace.open(trace).settings.memory).toBe(16 * MIB);
    await expect(record(labFolder("fixed"), { memory: 128, output: output() })).rejects.toThrow(/always has 512 MiB/);
  });
});

describe.skipIf(cannotBuild)("a bare RISC-V kernel", () => {
  /** The value is loaded from memory, so it is no constant of the code. */
  const hidden = (register: string, value: number) => `ld ${register}, 1f; j 2f; .balign 8; 1: .dword ${value}; 2:`;
  const shown = (register: string, value: number) => `li ${register}, ${value}`;
  const wanting = (load, end: number, version: number) => `
    ${load("s1", end)}; sd s1, -8(s1)
    ${load("s2", 0x10001000)}; lw t0, 4(s2); li t1, ${version}; beq t0, t1, 3f; j .; 3:
    sw zero, ${version === 1 ? 0x40 : 0x44}(s2)`;

  it.each([
    ["in its code", shown, 256, 1],
    ["in its code", shown, 128, 2],
    ["only as it runs", hidden, 192, 1],
    ["only as it runs", hidden, 256, 2],
  ])("gets the hardware that it shows %s", async (_, load, mebibytes, version) => {
    const { result, trace } = await recordBare(wanting(load, 0x80000000 + mebibytes * MIB, version));
    expect(result.outcome).toBe("ok");
    expect(trace.meta).toMatchObject({ memory: mebibytes * MIB, virtio: version });
  });

  it("is warned of PMP only if it sets none up", async () => {
    const body = `${TO_SUPERVISOR} la t0, _start; csrw stvec, t0`;
    const warnings = async (text: string) => (await recordBare(text)).result.warnings.filter((one) => /PMP/.test(one));
    expect(await warnings(body)).toHaveLength(1);
    expect(await warnings(`${OPEN_PMP}; ${body}`)).toEqual([]);
  });

  it("is refused if it is linked outside RAM", () => {
    expect(() => readKernelFolder(bareFolder("", 0x10000))).toThrow(/not linked to run in the RAM at 0x80000000/);
  });

  it("has wild addresses and registers stored whole", async () => {
    const [wild, low] = [0x0505050505050506n, -(2n ** 41n)];
    const { result, trace } = await recordBare(`${OPEN_PMP}; ${TO_SUPERVISOR}
      la t0, 1f; csrw stvec, t0; li a0, ${wild}; li sp, ${wild + 9n}; li t6, ${low}; jr a0; .balign 4; 1:`);
    const cells = "SELECT pc, cr2, eax, esp, frame, a0, t6 FROM traps JOIN trap_registers USING (step)";
    expect(trace.words(cells)).toEqual([wild, wild, wild, wild + 9n, wild + 9n, wild, low]);
    expect(trace.words("SELECT pc, new_value FROM cr_writes WHERE register = 'stval'")).toEqual([wild, wild]);
    expect(trace.words("SELECT pc FROM instructions JOIN trap_registers USING (step)")).toEqual([wild]);
    expect(await verify(trace)).toEqual({ digest: result.digest, problems: [] });
  });
});
