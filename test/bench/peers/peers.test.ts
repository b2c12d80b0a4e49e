import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { loadScenario } from "../../../recorder/kernel/scenarios.js";
import { QEMU } from "../../support/qemu.js";
import { missing } from "../../support/tools.js";
import { measure } from "./measure.js";
import { QEMU_IMG, runQemu, runQemuRecording } from "./qemu.js";
import { runQemuReverse } from "./qemu-reverse.js";
import { runV86, SEABIOS } from "./v86.js";
import type { Workload } from "./workload.js";

const PANIC = "panic: copyvm: page not present";

// QEMU's options give commas a meaning.
const folder = mkdtempSync(join(tmpdir(), "faultline peers, "));
const kernel = join(folder, "kernel");
const disk = join(folder, "fs.img");
const pipe: Workload = {
  boot: { kind: "multiboot", kernel },
  disk,
  commands: ["cat README | grep the"],
  until: PANIC,
  timeoutSeconds: 150,
};

beforeAll(() => {
  const scenario = loadScenario("pipe");
  if (!scenario) throw new Error("no pipe scenario");
  writeFileSync(kernel, scenario.kernel);
  writeFileSync(disk, scenario.disk);
});
afterAll(() => rmSync(folder, { recursive: true }));

describe("measuring a process", () => {
  const node = (script: string) => ({ command: process.execPath, args: ["-e", script] });
  const echoingShell = node(`
    process.stdout.write("$ ");
    process.stdin.on("data", (line) => process.stdout.write(line + "answer\\n$ "));`);

  it("types each command at a prompt, and ends at the next", async () => {
    const { console } = await measure(echoingShell, { ...pipe, commands: ["a", "b"], until: undefined });
    expect(console).toBe("$ a\nanswer\n$ b\nanswer\n$ ");
  });

  it("does not take the echo of a command for the awaited text", async () => {
    const run = measure(echoingShell, { ...pipe, commands: ["done"], until: "done", timeoutSeconds: 1 });
    await expect(run).rejects.toThrow("ran for 1 s without printing");
  });

  it("gives no time for a process that exits early or cannot start", async () => {
    await expect(measure(node("process.exit(3)"), pipe)).rejects.toThrow("exited (3)");
    await expect(measure({ command: join(folder, "absent"), args: [] }, pipe)).rejects.toThrow("could not run");
  });

  it.skipIf(process.platform !== "linux")("reports the memory that the child touched", async () => {
    const bytes = 200 << 20;
    const hog = node(`Buffer.alloc(${bytes}, 1); console.log("full"); process.stdin.resume();`);
    const { peakBytes } = await measure(hog, { ...pipe, commands: [], until: "full" });
    expect(peakBytes).toBeGreaterThan(bytes);
    expect(peakBytes).toBeLessThan(2 * bytes);
  });
});

describe("the peers, on the lab kernel's pipe failure", () => {
  it.skipIf(missing(QEMU))("QEMU reaches the panic", async () => {
    expect((await runQemu(pipe)).console).toContain(`$ cat README | grep the\ncpu0: ${PANIC}`);
  });

  it.skipIf(missing(QEMU, QEMU_IMG))("recording QEMU loses no key, and leaves a log", async () => {
    const { console, traceBytes } = await runQemuRecording(pipe);
    expect(console).toContain(`$ cat README | grep the\ncpu0: ${PANIC}`);
    expect(traceBytes).toBeGreaterThan(0);
  });

  it.skipIf(!existsSync(SEABIOS))("v86 reaches the panic", async () => {
    expect((await runV86(pipe)).console).toContain(`$ cat README | grep the\ncpu0: ${PANIC}`);
  });

  it.skipIf(missing(QEMU, QEMU_IMG, "gdb"))("gdb takes QEMU back from the panic to sys_sbrk", async () => {
    const result = await runQemuReverse({ workload: pipe, symbols: kernel, from: "panic", to: "sys_sbrk", steps: 1 });
    expect(result.stepSeconds).toHaveLength(1);
    expect(result.toInstruction).toBeLessThan(result.fromInstruction - 1);
  });
});
