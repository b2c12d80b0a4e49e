/** What is RISC-V's own: the trampoline, a kernel with tables of its own, three levels, and words of 64 bits. */
import { beforeAll, describe, expect, it } from "vitest";
import type { RecordResult } from "../../../recorder/record.js";
import { buildLab, cannotBuildLabFor } from "../../support/lab.js";
import { recordFolder, recordScenario } from "../../support/recordings.js";
import { RISCV_YEARS, riscvTree } from "../../support/xv6.js";
import { debug } from "./session.js";

const PIPE = "cat README | grep the";
const TRAMPOLINE = 0x3ffffff000;

/** `entry` and `exit` are the trampoline's labels, and `handler` the C function that it enters. */
function crossesTheTrampoline(record: () => Promise<RecordResult>, { entry, exit, handler, allocator }) {
  let recording: RecordResult;
  beforeAll(async () => {
    recording = await record();
  });
  const atCall = async (name) => {
    const session = await debug(recording, "start");
    await session.run(`catch syscall ${name}`, "continue", "delete");
    return session;
  };

  it("steps into a system call, and back out by the same way", async () => {
    const { engine, run } = await atCall("sbrk");
    const { frame, process } = engine;
    await run("step");
    expect([engine.frame.function, engine.frame.pc, engine.frames[1].function]).toEqual([
      entry,
      TRAMPOLINE,
      frame.function,
    ]);
    for (let left = 20; left > 0 && engine.frame.function !== handler; left--) await run("step");
    expect([engine.frame.function, engine.frames.at(-1)?.image?.name]).toEqual([handler, frame.image?.name]);
    for (let left = 22; left > 0 && engine.view.mode === "kernel"; left--) await run("reverse-step");
    expect([engine.frame.function, engine.frame.line, engine.process?.pid]).toEqual([
      frame.function,
      frame.line,
      process?.pid,
    ]);
  });

  it("leaves the kernel by next, though the last call never returns, and goes back in by reverse-step", async () => {
    const { engine, run, trace } = await atCall("sbrk");
    const { step, process } = engine;
    await run("stepi", `tbreak ${handler}`, "continue");
    for (let left = 60; left > 0 && engine.view.mode === "kernel"; left--) await run("next");
    const call = trace.get("SELECT return_step FROM syscalls WHERE step = ?", step);
    expect([engine.step, engine.process?.pid]).toEqual([call.return_step + 1, process?.pid]);
    await run("reverse-stepi");
    expect([engine.frame.function, await run("x/i $pc")]).toEqual([
      exit,
      expect.stringMatching(`<${exit}\\+\\d+>: +sret`),
    ]);
    for (let left = 20; left > 0 && engine.frame.pc >= TRAMPOLINE; left--) await run("reverse-step");
    expect([engine.frame.file, engine.syscall?.step]).toEqual([expect.stringMatching(/\.c$/), step]);
    await run(`frame ${engine.frames.findIndex(({ mode }) => mode === "user") - 1}`, "reverse-finish");
    expect(engine.step).toBe(step);
  });

  it("breaks on the trampoline by name, where it runs", async () => {
    const { engine, run } = await atCall("sbrk");
    expect(await run(`tbreak ${exit}`, "continue", "disassemble")).toMatch(/^=> 0x3ffffff\w+ <\+0>:/m);
    expect(await run(`tbreak *${TRAMPOLINE}`, "reverse-continue")).toContain(`${entry} ()`);
    expect(engine.syscall?.name).toBe("sbrk");
  });

  it("follows a system call's argument through sscratch and the saved registers into the program", async () => {
    const { engine, run } = await atCall("sbrk");
    await run("stepi", `tbreak ${handler}`, "continue");
    const saved = handler === "usertrap" ? "$proc->trapframe->a0" : "$proc->frame->a0";
    const story = await run(`origin ${saved}`);
    expect(story).toContain(`holds ${engine.syscall?.arg0} `);
    expect(story).toMatch(new RegExp(`\\] +${entry}.*^It was .* in ${allocator} at .* of sh`, "ms"));
  });

  it("follows what a program has read back into the kernel, which copied it by its physical address", async () => {
    const { engine, run, trace } = await debug(recording, "start");
    const read = trace.get("SELECT * FROM syscalls WHERE name = 'read' AND result > 100 ORDER BY step LIMIT 1");
    await run(`goto ${read.return_step + 1}`);
    const story = await run(`origin *(char *)${read.arg1 + 20}`);
    expect(story).toMatch(/mem(move|cpy) at /);
    expect(story).toMatch(/^It was taken from a device/m);
    // From a kernel frame, where the address is unmapped, it is still the program's that is meant.
    expect(await run("goto -200", `watch -l *(char *)${read.arg1 + 20}`, "reverse-continue")).toContain("New value");
    expect([engine.frame.function, engine.syscall?.step]).toEqual([expect.stringMatching(/^mem/), read.step]);
  });

  it("sees the kernel's memory from a program, but not a program's from the kernel, which would fault", async () => {
    const { engine, run, value } = await atCall("sbrk");
    const stack = await value("$sp");
    expect(await value("$proc->pid")).toBe(String(engine.process?.pid));
    const word = await value(`*(long *)${stack}`);
    await run("stepi", `tbreak ${handler}`, "continue");
    await expect(value(`*(long *)${stack}`)).rejects.toThrow("Cannot access memory");
    await run(`frame ${engine.frames.findIndex(({ mode }) => mode === "user")}`);
    expect([await value("$sp"), await value(`*(long *)${stack}`)]).toEqual([stack, word]);
  });
}

describe("in the lab kernel on RISC-V", () => {
  let fixed: RecordResult;
  const names = { entry: "trampoline", exit: "trampoline_return", handler: "user_trap", allocator: "add_arena" };
  crossesTheTrampoline(
    async () => (fixed = await recordScenario("fixed", { commands: [PIPE], cpus: 1 }, "riscv")),
    names,
  );

  it("keeps all 64 bits of a value", async () => {
    const { run, value } = await debug(fixed, "start");
    await run("tbreak sys_sbrk", "continue");
    expect(await value("$satp >> 60")).toBe("8");
    expect(await value("(char *)0x0505050505050505")).toBe(
      "0x505050505050505 <error: Cannot access memory at address 0x505050505050505>",
    );
    await expect(value("*(long *)-8")).rejects.toThrow("at address 0xfffffffffffffff8");
    expect([
      await value("sizeof(long)"),
      await value("$x2 == $sp && $fp == $s0"),
      await value("(char)200 > 0"),
    ]).toEqual(["8", "1", "1"]);
  });

  it("catches a fault in RISC-V's words, and walks three levels before and after it is served", async () => {
    const { engine, run, value } = await debug(fixed, "start");
    expect(await run("catch fault", "continue", "delete", "stepi")).toMatch(/store page fault at 0x\w+, scause 15/);
    expect([await value("$scause"), await value("$sepc == 0")]).toEqual(["15", "0"]);
    const { pid } = engine.process;
    const hole = /pid \d+'s:\n {2}root entry 0 .*\(V\)\n.*middle entry 0 .*\(V\)\n.*leaf entry \d+ .*\(absent\)/s;
    expect(await run("walk $stval")).toMatch(hole);
    expect(await run("watch-pte $stval", "continue")).toMatch(/New value = 0x\w+ \(V R W/);
    expect(await run("walk $stval")).toBe(await run("walk $stval root $proc->directory"));
    expect(await run("walk $stval")).toBe(await run(`walk $stval pid ${pid}`));
    expect(await run("walk $pc")).toContain("the kernel's");
    await expect(run("walk 0 root 12")).rejects.toThrow("0xc is not the start of a page of RAM");
  });
});

/** The program's own stubs pass a call's number in a7. Call 20 starts a handler, and 21 ends it. */
const SIGNALS = {
  kernel: `
    static struct trap_frame interrupted;
    if (frame->a7 == 20) {
        interrupted = *frame;
        frame->pc = frame->a0;
        frame->sp -= 64;
        return;
    }
    if (frame->a7 == 21) {
        *frame = interrupted;
        return;
    }
    const int args[3]`,
  program: `#define STUB(name, number) void name(void *p) { asm volatile("mv a0, %0; li a7, " #number "; ecall" : : "r"(p) : "a0", "a7"); }
    STUB(signal, 20)
    STUB(resume, 21)
    int count;
    void handler(void)
    {
        count++;
        resume(0);
        count = -1;
    }
    void (*wild)(void) = (void *)0x7000000;
    int main(int argc, char *argv[])
    {
        signal(handler);
        wild();
        return 0;
    }`,
};

it.skipIf(cannotBuildLabFor("riscv"))("tells a handler's stale ra from the good one of a call to nowhere", async () => {
  const edits: [string, string, string][] = [["kernel/syscall.c", "\n    const int args[3]", SIGNALS.kernel]];
  const folder = buildLab({ arch: "riscv", programs: { signals: SIGNALS.program }, edits });
  const { run, stack } = await debug(await recordFolder(folder, ["signals"]), "start");
  await run("tbreak handler", "continue");
  expect(stack()).toEqual(["handler"]);
  expect(await run("finish")).toContain("does not return to its caller");
  expect(stack().slice(0, 2)).toEqual(["signal", "main"]);
  expect(await run("catch fault", "continue", "stepi")).toContain("instruction page fault at 0x7000000, scause 12");
  expect(stack().slice(0, 3)).toEqual(["trampoline", undefined, "main"]);
});

for (const year of RISCV_YEARS) {
  const tree = riscvTree(`${year}-eager`);
  describe.skipIf(!tree)(`in RISC-V xv6 of ${year}`, () => {
    const names = { entry: "uservec", exit: "userret", handler: "usertrap", allocator: "morecore" };
    crossesTheTrampoline(() => recordFolder(tree, [PIPE], { cpus: 1 }), names);
  });
}

describe.each(["2020", "2022"])("RISC-V xv6 of %s", (year) => {
  const tree = riscvTree(`${year}-echo`);
  it.skipIf(!tree)("shows the child's table, with its hole, where the parent frees it", async () => {
    const { engine } = await debug(await recordFolder(tree, ["echo hi"]));
    const holes = engine.addressSpace(engine.tableInHand).regions.filter(({ kind }) => kind === "promised");
    expect([engine.process?.pid, engine.walk(0, engine.tableInHand).owner]).toEqual([2, "pid 3's"]);
    // By then the parent has freed the pages below the hole.
    expect(holes.map(({ start, end }) => [start, end])).toEqual([[0, year === "2020" ? 0x14000 : 0x15000]]);
  });
});
