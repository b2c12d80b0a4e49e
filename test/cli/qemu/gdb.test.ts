import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { faultline } from "../../support/cli.js";
import { missing } from "../../support/tools.js";
import {
  BLANK_DISK,
  connectTo,
  courseFolder,
  drive,
  freePort,
  make,
  STAND_IN,
  WRITE_ADDRESS,
  WRITER_OPTIONS,
  WRITTEN_DISK,
  writerFolder,
} from "./course.js";

/** A gdb that is given one command at a time. */
async function attach(program: string, cwd: string, port: number, run) {
  (await connectTo(port, run)).destroy();
  const gdb = drive("sh", ["-c", `exec ${program} -nx -q kernel 2>&1`], cwd);
  let asked = 0;
  const ask = async (command: string) => {
    const [from, mark] = [gdb.output.length, `<<${++asked}>>`];
    gdb.child.stdin.write(`${command}\necho ${mark}\n`);
    await gdb.waitFor(mark);
    return gdb.output.slice(from, gdb.output.indexOf(mark)).replaceAll("(gdb) ", "");
  };
  const greeting = await ask(`set confirm off\nset remotetimeout 100\ntarget remote 127.0.0.1:${port}`);
  expect(greeting).not.toContain("error");
  return { ask, child: gdb.child };
}

describe.skipIf(missing("make", "gdb", "gdb-multiarch"))("gdb on the stand-in", () => {
  it.each([
    ["x86", "gdb", 1],
    ["riscv", "gdb-multiarch", 2],
  ] as const)("breaks, steps and goes backwards in a live run on %s", async (arch, program, cpus) => {
    const [cwd, port] = [courseFolder("eager", arch), await freePort()];
    const run = make("qemu-gdb", cwd, [`ARCH=${arch}`, `PORT=${port}`, `CPUS=${cpus}`]);
    const { ask } = await attach(program, cwd, port, run);
    expect(await ask("tbreak *$pc\ncontinue")).toMatch(/Temporary breakpoint 1, /);
    expect(run.output).toBe("");

    const stopped = ask("break sys_write if 0\nbreak sys_sbrk\ncontinue");
    await run.waitFor("$ ");
    run.child.stdin.write("echo live\n");
    expect(await stopped).toMatch(/Breakpoint 3, .*sys_sbrk/);
    const here = await ask("info registers pc sp");
    expect(await ask("stepi 20\ninfo registers pc sp")).not.toContain(here);
    await ask("reverse-stepi 20");
    expect(await ask("info registers pc sp")).toBe(here);
    expect(await ask("monitor backtrace")).toMatch(/sys_sbrk.*malloc/s);
    expect(await ask("delete\nbreak sys_fork\nreverse-continue")).toMatch(/Breakpoint 4, .*sys_fork/);
    expect(run.output).not.toContain("\nlive\n");

    await ask("delete\ndetach");
    await run.waitFor("\nlive\n$ ");
    run.child.stdin.write("\x01x");
    expect(await run.status).toBe(0);
    expect(faultline(["verify"], { cwd }).stdout).toContain("checks out");
  });

  it("keeps the console and the disk behind a breakpoint, refuses changes, and obeys Ctrl-C and kill", async () => {
    const [cwd, port] = [writerFolder(), await freePort()];
    const disk = () => readFileSync(join(cwd, "fs.img"));
    const run = drive(STAND_IN, [...WRITER_OPTIONS, "-gdb", `tcp::${port}`], cwd);
    await run.waitFor("ready\n");
    const { ask, child } = await attach("gdb", cwd, port, run);
    run.child.stdin.write("k");
    expect(await ask(`break *${WRITE_ADDRESS}\ncontinue`)).toContain("Breakpoint 1, ");
    expect([run.output, disk()]).toEqual(["ready\n", BLANK_DISK]);
    expect(await ask("set $eax = 1")).toContain("A recording cannot be changed");
    await run.waitFor("gdb cannot change registers or memory");

    const interrupted = ask("continue");
    await run.waitFor("written\n");
    child.kill("SIGINT");
    expect(await interrupted).toContain("SIGINT");
    expect(await ask("reverse-continue")).toContain("Breakpoint 1, ");
    await ask("stepi 400\nkill");
    expect(await run.status).toBe(0);
    expect([run.output.match(/written/g), disk()]).toEqual([["written"], WRITTEN_DISK]);
  });
});
