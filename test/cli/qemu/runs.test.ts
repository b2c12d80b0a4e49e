import { spawnSync } from "node:child_process";
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { loadKernelFolder } from "../../../recorder/kernel/kernel-folder.js";
import { LAB_ARCHITECTURES } from "../../../recorder/kernel/scenarios.js";
import { type LiveRun, record } from "../../../recorder/record.js";
import { Trace } from "../../../replay/trace.js";
import { faultline } from "../../support/cli.js";
import { shellQuoted, Tmux } from "../../support/tmux.js";
import { missing } from "../../support/tools.js";
import { code, column, expectRefusal, printing } from "../folders.js";
import {
  BLANK_DISK,
  connectTo,
  courseFolder,
  drive,
  freePort,
  make,
  STAND_IN,
  WRITER_OPTIONS,
  WRITTEN_DISK,
  writerFolder,
} from "./course.js";

/** The ACPI power-off: `outw $0x2000` to port 0x604. */
const POWER_OFF = code("ba 04060000 66 b8 0020 66 ef");
const outcomeIn = (cwd: string) =>
  column(join(cwd, ".faultline/1.db"), "SELECT value FROM meta WHERE key = 'outcome'")[0];
const diskIn = (cwd: string) => readFileSync(join(cwd, "fs.img"));

describe.skipIf(missing("make"))("the stand-in under make", () => {
  it.each(LAB_ARCHITECTURES)(
    "serves a grader on %s: one packet, commands through a pipe, and SIGTERM",
    async (arch) => {
      const [cwd, port] = [courseFolder("eager", arch), await freePort()];
      const run = make("qemu-gdb", cwd, [`ARCH=${arch}`, `PORT=${port}`]);
      const socket = await connectTo(port, run);
      socket.write("$c#63");
      await run.waitFor("$ ");
      run.child.stdin.write("echo over pipes\n");
      await run.waitFor("\nover pipes\n$ ");
      run.child.kill();
      await run.status;
      socket.destroy();
      expect(readdirSync(join(cwd, ".faultline")).sort()).toEqual([".gitignore", "1.db"]);
      expect(outcomeIn(cwd)).toBe("ok");
      expect(run.output).not.toContain("faultline:");
    },
  );

  it.skipIf(missing("tmux"))("says on a terminal how to ask why, and stays until Ctrl-A x", async () => {
    const cwd = courseFolder("pipe", "x86");
    const command = shellQuoted(["make", "-sC", cwd, "qemu", "ARCH=x86", "CPUS=1", `QEMU=${STAND_IN}`]);
    const tmux = new Tmux(`${command}; echo status $?`, 120, 30);
    try {
      await tmux.waitFor("$");
      tmux.type("cat README | grep the\r");
      await tmux.waitFor(/^faultline: panic .*Ask why: faultline explain \.faultline\/1\.db$/m);
      expect(faultline(["explain"], { cwd }).stdout).toContain("sys_sbrk");
      expect(tmux.screen()).not.toContain("status");
      tmux.press("C-a", "x");
      await tmux.waitFor("QEMU: Terminated\nstatus 0");
    } finally {
      tmux.close();
    }
  });
});

describe("the stand-in's disk", () => {
  it("has a write that the guest has reported, after SIGKILL, and lets in no second writer", async () => {
    const cwd = writerFolder();
    const run = drive(STAND_IN, WRITER_OPTIONS, cwd);
    await run.waitFor("ready\n");
    expectRefusal(spawnSync(STAND_IN, WRITER_OPTIONS, { cwd, encoding: "utf8" }), "fs.img is in use");
    run.child.stdin.write("k");
    await run.waitFor("written\n");
    run.child.kill("SIGKILL");
    await run.status;
    expect(diskIn(cwd)).toEqual(WRITTEN_DISK);
  });

  it("is left alone with -snapshot, and is in the trace as it was at the start", () => {
    const cwd = writerFolder(POWER_OFF);
    const run = (...more: string[]) =>
      spawnSync(STAND_IN, [...WRITER_OPTIONS, ...more], { cwd, input: "k", encoding: "utf8" });
    expect(run("-snapshot")).toMatchObject({ status: 0, stdout: "ready\nwritten\n", stderr: "" });
    expect(diskIn(cwd)).toEqual(BLANK_DISK);
    expect(run().status).toBe(0);
    expect(diskIn(cwd)).toEqual(WRITTEN_DISK);
    const trace = Trace.open(join(cwd, ".faultline/2.db"));
    expect(trace.guest.disks[1]).toEqual(new Uint8Array(BLANK_DISK));
    trace.close();
  });

  it("hears of no write from an experiment or a replay", async () => {
    const cwd = writerFolder(POWER_OFF);
    const written: number[] = [];
    let afterExperiment: number[] | undefined;
    const supervise = async ({ machine, recording }: LiveRun) => {
      if (afterExperiment) return;
      machine.listeners.add({ diskWritten: (_, sector) => written.push(sector) });
      const key = { step: 0, device: "serial", bytes: Uint8Array.of(1) } as const;
      const result = recording.aside(() => machine.inputs.push(key) && machine.run(1e6));
      expect(result).toBe("ended");
      afterExperiment = [...written];
    };
    const live = { ended: false, supervise, takeInput: () => Uint8Array.of(1) };
    await record({ guest: loadKernelFolder(cwd), output: join(cwd, "t.db"), live });
    expect([afterExperiment, written]).toEqual([[], [1]]);
  });
});

describe("the stand-in's traces", () => {
  it("make way for newer ones, but those of `record` stay", async () => {
    const cwd = writerFolder([...printing("\x1b]0;title\x07"), ...POWER_OFF]);
    const env = { ...process.env, FAULTLINE_KEEP: "2" };
    const run = () => spawnSync(STAND_IN, WRITER_OPTIONS, { cwd, env, input: "k", encoding: "utf8" });
    const at = (name: string) => join(cwd, ".faultline", name);
    expect(run().stdout).toBe("ready\nwritten\n\x1b]0;title\x07");
    await record({ guest: loadKernelFolder(cwd), output: at("2.db"), maxSteps: 100 });
    for (const name of ["3.db.partial", "4.db"]) copyFileSync(at("1.db"), at(name));
    run();
    expect(readdirSync(at("")).sort()).toEqual([".gitignore", "2.db", "4.db", "5.db"]);
  });

  it("are whole after `quit` at the monitor", async () => {
    const cwd = writerFolder();
    const run = drive(STAND_IN, WRITER_OPTIONS, cwd);
    await run.waitFor("ready\n");
    run.child.stdin.write("\x01cquit\n");
    expect(await run.status).toBe(0);
    expect([outcomeIn(cwd), diskIn(cwd)]).toEqual(["ok", BLANK_DISK]);
  });
});
