import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import { openSession } from "../../../cli/open-session.js";
import { packageRoot } from "../../../recorder/host/package-root.js";
import type { RecordResult } from "../../../recorder/record.js";
import { COMMANDS } from "../../../replay/debugger/commands/index.js";
import { recordScenario } from "../../support/recordings.js";
import { debug } from "./session.js";

let pipe: RecordResult;
beforeAll(async () => {
  pipe = await recordScenario("pipe");
});

it("opens a run that reached a limit where it was cut short, with the explanation", async () => {
  const session = await openSession((await recordScenario("pipe", { maxSteps: 5000 })).trace);
  expect(session.debugger.step).toBe(session.known?.findings[0].access?.step);
  expect(session.known?.findings).toMatchObject([{ severity: "error" }]);
  session.close();
});

describe("moving in time", () => {
  it("goes to marks, and undoes and redoes moves with their frames", async () => {
    const { engine, run } = await debug(pipe);
    await run("up 2", "mark here");
    const here = engine.position;
    await run("goto 1,000", "goto +24");
    expect(engine.step).toBe(1024);
    await run("undo", "undo");
    expect(engine.position).toEqual(here);
    await run("redo");
    expect(engine.step).toBe(1000);
    await run("goto here");
    expect([engine.position, (await engine.execute("redo")).error]).toEqual([here, "No move to redo."]);
  });

  it("says how to reach a breakpoint that lies behind the cursor, and runs to it from the start", async () => {
    const { engine, run } = await debug(pipe);
    expect(await run("break sys_sbrk", "continue")).toContain('"run" searches from the start');
    const end = engine.step;
    expect(await run("run")).toMatch(/^Breakpoint 1, sys_sbrk .*in sbrk\(32768\)/s);
    await run("undo");
    expect(engine.step).toBe(end);
    expect(await run("run", "continue")).not.toContain("Nothing was hit");
  });

  it("follows whoever else moves the timeline", async () => {
    const { engine, timeline } = await debug(pipe);
    timeline.seek(500);
    expect([engine.step, engine.frame.pc]).toEqual([500, timeline.view().pc]);
  });

  it.each(["reverse-continue", "finish", "origin size"])("stays in place when %s is cancelled", async (command) => {
    const { engine, timeline } = await debug(pipe);
    const { position } = engine;
    expect((await engine.execute(command, { signal: AbortSignal.abort() })).error).toBe("Cancelled.");
    expect([engine.position, timeline.step]).toEqual([position, position.step]);
  });
});

describe("looking", () => {
  it("displays expressions after each move, and locals only in their function", async () => {
    const { run, engine } = await debug(pipe);
    expect(await run("display/x page", "display $pid")).toBe("1: /x page = 0x5000\n2: $pid = 3");
    expect(await run("up")).not.toContain("$pid");
    expect(await run("down", "tbreak 11", "reverse-continue", "display")).toMatch(
      /\]\n(1: \/x page = 0x5000\n2: \$pid = 3\n?){2}$/,
    );
    expect(await run("goto start")).toMatch(/\]\n2: \$pid = 0$/);
    expect(await run("undisplay 2", "display/i $pc", "stepi")).toMatch(/\]\n3: x\/i \$pc\n=> 0x\w+.*$/);
    for (const command of ["display nothing", "display/y 1", "display/x", "undisplay 2"])
      expect((await engine.execute(command)).error, command).toBeDefined();
    expect(await run("undisplay", "display", "stepi")).toMatch(/\]$/);
  });

  it("names the function and line of an address", async () => {
    const { run, engine } = await debug(pipe);
    expect(await run("info symbol panic", "info symbol (char *)panic + 3", "info symbol 0x70000000")).toBe(
      "panic\npanic+3\nNo symbol matches 0x70000000.",
    );
    expect(await run(`info line *${engine.frame.pc}`)).toMatch(/^0x\w{8} +in copyvm at kernel\/copyvm.c:12 of kernel$/);
    expect(await run("info stack")).toBe(await run("backtrace"));
  });

  it("prints values, types and memory", async () => {
    const { run } = await debug(pipe);
    expect(await run("print page", "p/x $", "p $1 + $$1", "whatis entry", "info args")).toMatch(
      /^\$1 = 20480\n\$2 = 0x5000\n\$3 = 40960\ntype = page_entry \*\nsource = 0x\w+\nsize = 49152$/,
    );
    expect(await run("ptype $proc")).toMatch(/^type = struct process \{\n(.*\n)* +u32 size;/);
    expect(await run("x/s $proc->name", "x/2cb $proc->name", "x")).toMatch(
      /: +"sh"\n.*: +115 's' +104 'h'\n.*: +0 '\\000'$/,
    );
    expect(await run("x/dw &$proc->size")).toMatch(/ 49152$/);
  });

  it("lists source, and goes on from there", async () => {
    const { run } = await debug(pipe);
    const numbers = async (command) => (await run(command)).split("\n").map((line) => Number.parseInt(line, 10));
    expect(await numbers("list")).toEqual([7, 8, 9, 10, 11, 12, 13, 14, 15, 16]);
    expect((await numbers("list"))[0]).toBe(17);
    expect(await numbers("list sbrk.c:2,4")).toEqual([2, 3, 4]);
    expect(await run("list add_arena")).toContain("static bool add_arena");
  });

  it("shows the kernel's tables, the code and the story", async () => {
    const { run, engine, wired } = await debug(pipe);
    expect(await run("info processes")).toMatch(/^\* +3 +2 +sh +\w+ +0xc000 +fork\(\)$/m);
    expect(await run("info cpus")).toMatch(/\* +0 +3 \(sh\) +kernel .* in copyvm/);
    expect(await run("info registers cr2")).toMatch(/^cr2 +0xbfb0/);
    expect(await run("disassemble")).toContain(`=> 0x${engine.frame.pc.toString(16)}`);
    expect((await wired.execute("explain")).lines).toContainEqual({
      text: expect.stringMatching(/^access/),
      step: engine.step,
    });
  });

  it("gives a row of SQL its step", async () => {
    const { wired: engine } = await debug(pipe);
    const { lines } = await engine.execute("sql SELECT 'a', 7 AS step UNION ALL SELECT 'b', 9");
    expect(lines.map(({ step }) => step)).toEqual([undefined, undefined, 7, 9]);
    expect((await engine.execute("sql DELETE FROM traps")).error).toBeDefined();
  });

  it("completes commands, places, names and members", async () => {
    const { engine } = await debug(pipe);
    const lines = ["reverse-f", "b sys_sb", "p 1+sourc", "p $proc->si", "info ma", "goto ca", "nonsense x"];
    expect(lines.map((line) => engine.complete(line))).toEqual([
      ["reverse-finish"],
      ["b sys_sbrk"],
      ["p 1+source"],
      ["p $proc->size"],
      ["info mappings"],
      ["goto cause"],
      [],
    ]);
  });

  it("has every command in its help and in the manual", async () => {
    const { run } = await debug(pipe);
    const manual = readFileSync(join(packageRoot(), "docs/debugger.md"), "utf8");
    for (const { name } of COMMANDS) {
      expect(await run(`help ${name}`)).toMatch(new RegExp(`^${name}.*\n  \\w`));
      expect(manual).toContain(`\`${name}`);
    }
  });
});

describe("a mistake", () => {
  let session: Awaited<ReturnType<typeof debug>>;
  beforeAll(async () => {
    session = await debug(pipe);
    await session.run("break panic");
  });

  it.each([
    ["contnue", "Undefined command"],
    ["re", "Ambiguous command"],
    ["print nosuch", 'No symbol "nosuch"'],
    ["print size = 1", "recording"],
    ["print *(int *)0x5000", "Cannot access memory at address 0x5000"],
    ["break nosuch", 'Function "nosuch" not defined'],
    ["break nosuch.c:3", "No source file"],
    ["break copyvm.c:999", "No line 999"],
    ["break copyvm if nosuch", 'No symbol "nosuch"'],
    ["break copyvm pid 99", "No process with pid 99"],
    ["break copyvm program vi", 'No program "vi"'],
    ["watch 1", "constant"],
    ["watch -l $eax", "in register"],
    ["catch syscall nosuch", "Unknown syscall"],
    ["delete 1 7", "No breakpoint number 7"],
    ["goto 99999999999", "There is no step"],
    ["goto nowhere", "No mark"],
    ["next 0", "count"],
    ["frame 99", "No frame"],
    ["cpu 1", "No cpu 1"],
    ["x/99999999x 0", "count"],
    ["undo", "No move"],
    ["finish now", "takes no arguments"],
  ])("%s gets a message and changes nothing", async (command, message) => {
    const { engine, timeline } = session;
    const state = () => [engine.position, timeline.step, engine.breakpoints.length];
    const before = state();
    expect((await engine.execute(command)).error).toContain(message);
    expect(state()).toEqual(before);
  });

  it("never throws or prints a control character, whatever is typed", async () => {
    const { engine, trace } = await debug(pipe);
    const word = fc.constantFrom(
      ..."size page $pc $proc * - + , : / -l if pid 3 0 -1 1e9 0x5000 copyvm copyvm.c:12 ( ) [ \x1b[2J \" ' @ $ fault".split(
        " ",
      ),
    );
    const commands = fc.sample(
      fc.tuple(fc.constantFrom(...COMMANDS), fc.array(word, { maxLength: 3 }), fc.constantFrom(" ", "")),
      { seed: 1, numRuns: 300 },
    );
    for (const [{ name, topic }, words, glue] of commands) {
      // A count of thousands is no mistake, but it takes its time.
      if (topic === "Running" && words.some((one) => /size|page|\$|0x|1e9|copyvm$/.test(one))) continue;
      const { lines, error = "" } = await engine.execute(`${name} ${words.join(glue)}`);
      expect(lines.map(({ text }) => text).join("") + error).not.toMatch(/\p{Cc}/u);
      if (engine.breakpoints.length > 3) await engine.execute("delete");
      if (engine.step === 0 || engine.step === trace.steps) await engine.execute("goto access");
    }
  });
});
