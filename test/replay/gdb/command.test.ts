/** The built `faultline gdb`, with a real gdb. */
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { openDatabase } from "../../../recorder/format/sqlite.js";
import { Listener, Stub, SymbolFolder } from "../../../replay/gdb/index.js";
import { frame } from "../../../replay/gdb/packets.js";
import { FAULTLINE, faultline } from "../../support/cli.js";
import { recordFolder, recordScenario, scratchFolder } from "../../support/recordings.js";
import { missing } from "../../support/tools.js";
import { XV6_YEARS, xv6Tree } from "../../support/xv6.js";
import { openTimeline, runGdb } from "./client.js";

let pipe: { trace: string };
beforeAll(async () => {
  pipe = await recordScenario("pipe");
});

/** Starts a server on a free port, and reads the line that it says to paste. */
async function startServer(args, env = {}) {
  const server = spawn(process.execPath, [FAULTLINE, "gdb", ...args, "--port", "0"], {
    env: { ...process.env, ...env },
  });
  onTestFinished(() => void server.kill());
  const exited = once(server, "exit");
  const [banner] = await Promise.race([once(server.stdout, "data"), exited]);
  const [paste, script] = /source (.*)/.exec(String(banner));
  return { server, exited, paste, folder: dirname(script) };
}

async function gdb(...commands) {
  const args = ["-nx", "-batch", ...commands.flatMap((command) => ["-ex", command])];
  const options = { cwd: scratchFolder(), timeout: 150_000 };
  return (await promisify(execFile)("sh", ["-c", 'exec gdb "$@" 2>&1', "sh", ...args], options)).stdout;
}

async function goesBackFromThePanic(trace) {
  const { paste, exited, folder } = await startServer([trace]);
  const there = ["break panic", "continue", "backtrace", "print/x $cr2"];
  const back = ["break sys_sbrk", "reverse-continue", "backtrace", "list", "monitor backtrace", "kill"];
  const output = await gdb(paste, ...there, ...back);
  expect(output).toMatch(/Breakpoint 1, panic \(.*page not present"\)/);
  expect(output).toMatch(/#1 .* in copyu?vm \(/);
  expect(output).toMatch(/Breakpoint 2, sys_sbrk \(/);
  // The source comes from the trace: gdb runs in an empty folder.
  expect(output).toMatch(/^\d+\t.*sys_sbrk\(/m);
  expect(output).toMatch(/#\d+ .*malloc \(/);
  expect(await exited).toEqual([0, null]);
  expect(existsSync(folder)).toBe(false);
  return output;
}

describe.skipIf(missing("gdb"))("gdb", () => {
  it("breaks at the lab kernel's panic and reverse-continues to sys_sbrk", async () => {
    await goesBackFromThePanic(pipe.trace);
  });

  for (const year of XV6_YEARS) {
    const tree = xv6Tree(`${year}-pipe`);
    it.skipIf(!tree)(`does the same on xv6 of ${year}`, async () => {
      const { trace } = await recordFolder(tree, ["cat README | grep the"]);
      // What QEMU shows in CR2 at this panic.
      expect(await goesBackFromThePanic(trace)).toContain("$1 = 0xbfa4");
    });
  }

  it("starts the server itself with --stdio", async () => {
    const command = `'${process.execPath}' '${FAULTLINE}' gdb '${pipe.trace}' --stdio --at end`;
    const output = await gdb(`target remote | ${command}`, "continue", "print/x $cr0 >> 31", "detach");
    expect(output).toContain("No more reverse-execution history");
    expect(output).toContain("$1 = 0x1");
  });

  it("follows a monitor command that moves, and finds the server there after a detach", async () => {
    const spaced = join(scratchFolder(), "with space é");
    mkdirSync(spaced);
    const { paste, server, exited, folder } = await startServer([pipe.trace, "--at", "end"], { TMPDIR: spaced });
    const moves = ["monitor break sys_sbrk", "monitor reverse-continue", "monitor nonsense"];
    const output = await gdb(paste, ...moves, "echo ===", "frame", "detach");
    expect(output).toContain("nonsense");
    expect(output).toMatch(/===#0 .*sys_sbrk .*\n\d+\t +\S/);
    expect(await gdb(paste, "echo ===", "frame")).toMatch(/===#0 .*sys_sbrk /);
    server.kill("SIGINT");
    await exited;
    expect(existsSync(folder)).toBe(false);
  });

  it("shows the control registers and segment bases in `info registers`", async () => {
    const [, , registers] = await runGdb(openTimeline(pipe), ["break panic", "continue", "info registers"]);
    for (const name of ["cr0", "cr2", "cr3", "cr4", "fs_base", "gs_base"])
      expect(registers).toMatch(new RegExp(`^${name} +0x`, "m"));
  });

  it("serves a gdb that reads no XML", async () => {
    const timeline = openTimeline(await recordScenario("pipe", { cpus: 2 }));
    const withoutXml = ["remote target-features-packet off", "remote threads-packet off"];
    const commands = ["break panic", "continue", "print $mxcsr", "stepi", "info threads", "reverse-stepi"];
    const [, stop, mxcsr, , threads, back] = await runGdb(timeline, commands, undefined, withoutXml);
    expect(stop).toMatch(/Breakpoint 1, panic \(.*page not present"\)/);
    expect(mxcsr).toContain("<unavailable>");
    expect(threads).toMatch(/^\* .*\(CPU \d, pid 3, sh\) .*panic/m);
    // Listing the threads has not changed which one steps.
    expect(back).toContain("Breakpoint 1, panic");
  });

  it("stops at each kind of watchpoint and at a hardware breakpoint, both ways", async () => {
    const timeline = openTimeline(pipe);
    const size = "processes[2].size";
    const kinds = ["rwatch", "awatch"].flatMap((kind) => [`${kind} ${size}`, "continue", "reverse-continue", "delete"]);
    const replies = await runGdb(timeline, [
      ...["hbreak panic", "continue", "delete", `watch ${size}`, "reverse-continue", "continue", "delete"],
      ...[...kinds, `set var ${size} = 0`, "set var $eax = 1", `print ${size}`],
    ]);
    expect(replies[1]).toContain("Breakpoint 1, panic");
    expect(replies[4]).toMatch(/Old value = 49152\nNew value = 16384\n.*sys_sbrk/);
    expect(replies[5]).toMatch(/Old value = 16384\nNew value = 49152\n.*sys_sbrk/);
    for (const index of [8, 9]) expect(replies[index]).toMatch(/read watchpoint.*\n\nValue = 49152/);
    for (const index of [12, 13]) expect(replies[index]).toMatch(/\(read\/write\) watchpoint.*\n\nValue = 49152/);
    expect(replies[15]).toContain("Cannot access memory");
    expect(replies[16]).toContain("A recording cannot be changed");
    expect(replies[17]).toContain("= 49152");
  });
});

describe("the server", () => {
  it("listens on loopback, and names a port that is in use", async () => {
    const listener = await Listener.open(0);
    onTestFinished(() => listener.close());
    expect(listener.address.address).toBe("127.0.0.1");
    const { status, stderr } = faultline(["gdb", pipe.trace, "--port", String(listener.address.port)]);
    expect([status, stderr]).toEqual([2, expect.stringMatching(/^faultline: port \d+ is in use.*\n$/)]);
  });

  it.each([
    ["--port", "70000"],
    ["--stdio", "--port", "0"],
    ["--stdio", "--at", "nowhere"],
  ])("refuses %s %s", (...args) => {
    const { status, stderr } = faultline(["gdb", pipe.trace, ...args]);
    expect([status, stderr]).toEqual([2, expect.stringMatching(/^faultline: .*\n$/)]);
  });

  it("writes nothing but the protocol to standard output with --stdio", () => {
    const { status, stdout } = faultline(["gdb", pipe.trace, "--stdio"], { input: frame("qAttached") });
    expect([status, stdout]).toEqual([0, "+$1#31"]);
  });

  it("turns a second client away, and goes on with the first", async () => {
    const listener = await Listener.open(0);
    onTestFinished(() => listener.close());
    const timeline = openTimeline(pipe);
    const served = listener.serveUntilKilled(() => new Stub(timeline));
    const dial = () => connect(listener.address.port, listener.address.address).resume();
    const first = dial();
    await once(first, "connect");
    await once(dial(), "close");
    first.write(frame("k"));
    await served;
  });

  it("keeps a trace's names inside the symbol folder and out of gdb's script, and its sources inert", async () => {
    const { trace } = await recordScenario("echo");
    const db = openDatabase(trace);
    db.prepare("UPDATE images SET name = ? WHERE name = 'cat'").run("../../x\nshell y");
    db.prepare("UPDATE sources SET text = ? WHERE file = 'kernel/trap.c'").run("a\x1b[2J\r\n");
    db.close();
    const folder = new SymbolFolder(openTimeline({ trace }).trace);
    onTestFinished(() => folder.remove());
    expect(readdirSync(folder.programs)).toContain(".._.._x_shell_y");
    expect(readFileSync(folder.writeScript(), "utf8")).not.toContain("shell");
    expect(readFileSync(join(folder.path, "sources/kernel/trap.c"), "utf8")).toBe("a\\x1b[2J\n");
  });
});
