import { describe, expect, test } from "vitest";
import { LAB_ARCHITECTURES, loadScenario } from "../../recorder/kernel/scenarios.js";
import { QEMU_FOR, runInQemu } from "../support/qemu.js";
import { missing } from "../support/tools.js";
import { CRUNCH_ONE_ROUND, EXPECTED_ON } from "./expected.js";

const END_IN_QEMU = { ok: "prompt", killed: "prompt", panic: "panic", "triple-fault": "reset", hang: "stalled" };
const STALL_MS = 2000;

describe.each(LAB_ARCHITECTURES)("the lab kernel for %s in QEMU", (arch) => {
  const it = test.skipIf(missing(QEMU_FOR[arch]));
  const EXPECTED = EXPECTED_ON[arch];
  const load = (name) => loadScenario(name, arch);
  const deterministic = Object.keys(EXPECTED).filter((name) => !EXPECTED[name].racy);

  async function consoleOf(name, commands, cpus = 1) {
    const result = await runInQemu({ ...load(name), commands, cpus });
    expect(result.end, result.console).toBe("prompt");
    return result.console;
  }

  it.each(deterministic)("ends %s as expected", async (name) => {
    const expected = EXPECTED[name];
    const stallMs = expected.outcome === "hang" ? STALL_MS : undefined;
    const result = await runInQemu({ ...load(name), stallMs });
    expect(result.console).toMatch(expected.console);
    expect(result.end).toBe(END_IN_QEMU[expected.outcome]);
  });

  it.each([2, 8])("ends fixed the same way on %i CPUs", async (cpus) => {
    expect(await consoleOf("fixed", load("fixed").commands, cpus)).toMatch(EXPECTED.fixed.console);
  });

  it.each([2, 4])("passes every test of full on %i CPUs", async (cpus) => {
    expect(await consoleOf("full", load("full").commands, cpus)).toMatch(EXPECTED.full.console);
  });

  it.each(["eager", "fixed", "full"])("%s survives the commands that expose the planted mistakes", async (name) => {
    const commands = ["zeroes", "regrow", "shrink 150", "sleep 0", "sleep 10 | cat", "contend 1000", "churn 20"];
    const output = await consoleOf(name, commands, 2);
    expect(output.split("\n").filter((line) => !line.startsWith("$ "))).toEqual([
      "init: starting sh",
      "zeroes: 0 bytes of a new page are set",
      "regrow: the new page holds 0x0",
      "shrink: gave back 150 pages",
      "contend: done",
      "churn: 20 rounds, 300 bytes",
    ]);
  });

  it("gets every frame back, so that memory runs out at the same address before and after", async () => {
    const output = await consoleOf("fixed", ["hog", "churn 20", "cat README | cat | grep lazy", "nonesuch", "hog"]);
    const [before, after] = output.match(/(addr|stval) 0x\w+/g);
    expect(after).toBe(before);
  });

  it("gets every frame and block of full back after its tests", async () => {
    const output = await consoleOf("full", ["hog", "cowtest", "threadtest", "forktest", "filetest", "df", "hog"], 2);
    const [before, after] = output.match(/(addr|stval) 0x\w+/g);
    expect(after).toBe(before);
    // The emptied file keeps its index.
    expect(output).toContain("df: 255 blocks are free\n");
  });

  it("finishes at boot a transaction that full's journal holds", async () => {
    const [header, firstCopy, bitmap] = [4, 5, 13];
    const scenario = load("full");
    const disk = Buffer.from(scenario.disk);
    disk.writeUInt32LE(1, header * 512);
    disk.writeUInt32LE(bitmap, header * 512 + 4);
    disk[firstCopy * 512] = 0xff;
    expect((await runInQemu({ ...scenario, disk, commands: ["df"] })).console).toContain("df: 248 blocks are free\n");
  });

  it("does not wait for a line that ends with &", async () => {
    expect(await consoleOf("fixed", ["sleep 1000000 &", "echo  still   here"])).toContain("\nstill here\n");
  });

  it("passes lost-update on one CPU", async () => {
    expect(await consoleOf("lost-update", ["tallytest 4000"])).toContain("tallytest: ok\n");
  });

  it("passes race on one CPU", async () => {
    expect(await consoleOf("race", load("race").commands)).toContain("contend: done\n");
  });

  it("computes crunch's checksum", async () => {
    expect(await consoleOf("fixed", ["crunch 1"])).toContain(CRUNCH_ONE_ROUND);
  });
});
