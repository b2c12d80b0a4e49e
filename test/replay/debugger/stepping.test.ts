import { beforeAll, describe, expect, it, vi } from "vitest";
import type { RecordResult } from "../../../recorder/record.js";
import { recordFolder, recordScenario } from "../../support/recordings.js";
import { RISCV_YEARS, riscvTree, XV6_YEARS, xv6Tree } from "../../support/xv6.js";
import { debug } from "./session.js";

/** Takes `count` moves forward and as many back, and expects the same steps on the way back. */
async function expectToRetrace({ engine, run }, command, count) {
  const places: string[] = [];
  const place = () => `${engine.step} ${engine.frame.function}:${engine.frame.line}`;
  const depth = engine.frames.length;
  for (let done = 0; done < count; done++) {
    const from = place();
    await run(command);
    // Once `next` has returned from the function, going back passes over the whole call.
    if (command.startsWith("next") && engine.frames.length < depth) {
      await run("undo");
      break;
    }
    places.push(from);
  }
  expect(places.length).toBeGreaterThan(4);
  for (const expected of places.reverse()) {
    await run(`reverse-${command}`);
    expect(place()).toBe(expected);
  }
}

describe.each([
  { arch: "x86", call: /call .*<sum_to>/, fault: "page fault at 0x4004" },
  { arch: "riscv", call: /jalr .*<sum_to>/, fault: "store page fault at 0x4008" },
] as const)("stepping on $arch", ({ arch, call, fault }) => {
  let fixed: RecordResult;
  let killed: RecordResult;
  beforeAll(async () => {
    fixed = await recordScenario("fixed", { commands: ["recurse 5", "cat README | grep the"], cpus: 2 }, arch);
    killed = await recordScenario("echo", {}, arch);
  });

  it("keeps to one call of a recursive function, both ways", async () => {
    const { run, value, stack, line } = await debug(fixed, "start");
    await run("break sum_to if n == 3", "continue", "delete", "next");
    const depth = stack().length;
    expect(line()).toBe("return n + sum_to(n - 1);");
    await run("next");
    expect([line(), await value("n"), stack().length]).toEqual(["}", "3", depth]);
    await run("reverse-next");
    expect([line(), await value("n")]).toEqual(["return n + sum_to(n - 1);", "3"]);
    expect(await run("finish")).toMatch(/Value returned is \$\d+ = 6$/);
    expect(await value("n")).toBe("4");
    await run("reverse-step");
    expect([line(), await value("n")]).toEqual(["}", "3"]);
    await run("reverse-finish");
    expect([await value("n"), await run("x/i $pc")]).toEqual(["4", expect.stringMatching(call)]);
  });

  it("finishes the selected frame", async () => {
    const { run, value } = await debug(fixed, "start");
    expect(await run("tbreak sum_to if n == 0", "continue", "up 4", "finish")).toMatch(/Value returned is \$1 = 10$/);
    expect(await value("n")).toBe("5");
  });

  it("stays in its process while others run", async () => {
    const { engine, run, line, trace } = await debug(fixed, "start");
    await run("tbreak sys_wait pid 2", "continue", "break sys_sbrk");
    const from = engine.step;
    while (engine.frame.function === "sys_wait") {
      await run("next");
      expect(engine.process?.pid, line()).toBe(2);
    }
    expect(
      trace.get("SELECT 1 FROM syscalls WHERE name = 'sbrk' AND step BETWEEN ? AND ?", from, engine.step),
    ).toBeDefined();
  });

  it("returns from fork in the parent", async () => {
    const { engine, run } = await debug(fixed, "start");
    expect(await run("tbreak fork program sh", "continue", "finish")).toMatch(/Value returned is \$1 = 3$/);
    expect(engine.process?.pid).toBe(2);
  });

  it("passes over a fault that is served, which stepi enters", async () => {
    const { engine, run, line } = await debug(fixed, "start");
    await run("catch fault", "continue", "delete", "mark fault");
    expect(line()).toBe("arena->room = size - sizeof *arena;");
    await run("step");
    expect(line()).toBe("arena->older = newest;");
    await run("reverse-step");
    expect(line()).toBe("arena->room = size - sizeof *arena;");
    expect(await run("goto fault", "stepi")).toContain(fault);
    expect(engine.view.mode).toBe("kernel");
  });

  it("steps into a system call and finishes out of it", async () => {
    const { engine, run, stack } = await debug(fixed, "start");
    await run("tbreak sbrk", "continue");
    for (let left = 10; left > 0 && engine.view.mode === "user"; left--) await run("step");
    expect(engine.syscall?.text).toBe("sbrk(32768)");
    await run("tbreak sys_sbrk", "continue");
    while (engine.view.mode === "kernel") await run("finish");
    expect(stack()).toContain("add_arena");
    expect(engine.syscall).toBeUndefined();
  });

  it("stops at a fault that never returns, instead of running to the end", async () => {
    const { run, line } = await debug(killed, "start");
    expect(await run("tbreak malloc", "continue", "finish")).toContain(`never returns: ${fault}`);
    expect(line()).toBe("arena->room = size - sizeof *arena;");
    expect(await run("next")).toContain("Entered the kernel's handler");
  });

  it("says when exec replaces the program", async () => {
    const { engine, run } = await debug(fixed, "start");
    expect(await run("tbreak exec program sh", "continue", "finish")).toContain("new program: recurse");
    expect(engine.frame.image?.name).toBe("recurse");
  });

  it("leaves a loop with until, and goes to a line with its argument", async () => {
    const { run, line, value, engine } = await debug(fixed, "start");
    await run("tbreak copyvm", "continue", "mark entry");
    const size = await value("size");
    for (let left = 12; left > 0 && line() !== "return copy;"; left--) await run("until");
    expect(line()).toBe("return copy;");
    const last = engine.frame.line;
    await run("reverse-until copyvm");
    expect(engine.step).toBe(engine.marks.get("entry")?.step);
    await run(`until ${last}`);
    expect([line(), await value("size")]).toEqual(["return copy;", size]);
  });

  it("runs over a call in a few runs of the machine, however long it is", async () => {
    const { run, timeline, engine, line } = await debug(fixed, "start");
    await run("tbreak copyvm", "continue", "reverse-finish");
    const [from, calling] = [engine.step, line()];
    const runs = vi.spyOn(timeline.machine, "run");
    await run("next");
    expect(line()).not.toBe(calling);
    expect(runs.mock.calls.length).toBeLessThan((engine.step - from) / 100);
  });

  it.each([
    ["step", "sys_fork", 120],
    ["next", "sys_fork", 14],
    ["step", "main program grep", 80],
    ["nexti", "sys_wait pid 2", 60],
    ["stepi", "sys_pipe", 100],
  ])("retraces %s from %s", async (command, start, count) => {
    const session = await debug(fixed, "start");
    await session.run(`tbreak ${start}`, "continue");
    await expectToRetrace(session, command, count);
  });

  it("steps a CPU whose turn it is not", async () => {
    const { engine, run, timeline } = await debug(fixed, "start");
    await run("tbreak sys_pipe", "continue");
    const other = 1 - engine.position.cpu;
    await run(`cpu ${other}`, "stepi", "reverse-stepi");
    expect([engine.position.cpu, timeline.machine.cpu]).toEqual([other, other]);
  });

  it("stops at the ends of the recording", async () => {
    const { run, engine, trace } = await debug(killed, "start");
    for (const command of ["rs", "rn", "rsi", "rni", "rc"]) expect(await run(command)).toContain("Reached the start");
    await run("goto end");
    for (const command of ["s", "n", "si", "ni", "c"]) expect(await run(command)).toContain("Reached the end");
    expect(engine.step).toBe(trace.steps);
  });
});

describe.each(XV6_YEARS)("stepping in xv6 of %s", (year) => {
  const tree = xv6Tree(`${year}-fixed`);
  it.skipIf(!tree)("goes back as it went forward, on two CPUs", async () => {
    const session = await debug(await recordFolder(tree as string, ["cat README | grep the"], { cpus: 2 }), "start");
    for (const [command, start, count] of [
      ["next", "fork pid 3", 25],
      // This path has no inlined call that lies in pieces, where going back makes more stops.
      ["step", "filedup", 30],
      ["next", "piperead", 12],
      ["next", "grep program grep", 30],
      ["nexti", "sched pid 3", 40],
    ]) {
      await session.run("goto start", `tbreak ${start}`, "continue", command as string);
      await expectToRetrace(session, command, count);
    }
  });
});

describe.each(RISCV_YEARS)("stepping in RISC-V xv6 of %s", (year) => {
  const tree = riscvTree(`${year}-eager`);
  it.skipIf(!tree)("goes back as it went forward, on two harts", async () => {
    const session = await debug(await recordFolder(tree as string, ["cat README | grep the"], { cpus: 2 }), "start");
    for (const [command, start, count] of [
      ["next", "uvmcopy pid 3", 25],
      ["next", "piperead", 12],
      ["next", "grep program grep", 30],
      ["nexti", "sched pid 3", 30],
      ["nexti", "userret pid 3", 30],
    ]) {
      await session.run("goto start", `tbreak ${start}`, "continue", command as string);
      await expectToRetrace(session, command, count);
    }
  });
});
