import { setTimeout } from "node:timers/promises";
import { stripVTControlCharacters } from "node:util";
import Database from "better-sqlite3";
import { renderToString } from "ink";
import { createElement } from "react";
import measure from "string-width";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { explain } from "../../analyzer/explain.js";
import type { Explanation } from "../../analyzer/finding.js";
import { Debugger } from "../../replay/debugger/index.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { Controller } from "../../tui/controller.js";
import { Screen } from "../../tui/screen.js";
import { hostileTrace, scenarioTrace } from "./traces.js";

/** The library takes the arrow for an emoji, which without a variation selector it is not. */
const stringWidth = (text: string) => measure(text.replaceAll("▶", ">"));

type Run = { timeline: Timeline; explanation: Explanation };
const traces: Trace[] = [];
let pipe: Run;

async function analysed(path: string): Promise<Run> {
  const timeline = new Timeline(Trace.open(path));
  traces.push(timeline.trace);
  return { timeline, explanation: await explain(timeline) };
}

/** The interface at the access, with no terminal. */
function open({ timeline, explanation, ...rest } = pipe, width = 80, height = 24, extraCommands = []) {
  const { cause, access, symptom } = explanation.findings[0] ?? {};
  const landmarks = { cause: cause?.step, access: access?.step, symptom: symptom?.step };
  timeline.seek(landmarks.access ?? 0);
  const engine = new Debugger(timeline, { landmarks, extraCommands });
  const controller = new Controller({ debugger: engine, explanation, ...rest }, { width, height }, () => {});
  controller.draw();
  const styled = () =>
    renderToString(createElement(Screen, { controller, hasColor: false }), { columns: controller.desk.size.width });
  const screen = () => stripVTControlCharacters(styled());
  const press = async (...keys: string[]) => {
    for (const key of keys) controller.press(key);
    await controller.idle;
    return screen();
  };
  const type = (opener: string, text: string) => press(opener, ...text, "enter");
  return { engine, controller, landmarks, styled, screen, press, type };
}

const firstStep = (sql: string) => pipe.timeline.trace.get<{ step: number }>(`${sql} ORDER BY step`)?.step;

beforeAll(async () => {
  pipe = await analysed(await scenarioTrace("pipe"));
});
afterAll(() => {
  for (const trace of traces) trace.close();
});

describe("the first screen", () => {
  it("marks a source that has changed since the build", async () => {
    const path = await scenarioTrace("pipe");
    const db = new Database(path);
    const stale = [{ file: "kernel/copyvm.c", part: "kernel", reason: "newer" }];
    db.prepare("INSERT INTO meta VALUES ('stale_files', ?)").run(JSON.stringify(stale));
    db.close();
    expect(open(await analysed(path)).screen()).toContain("stale! copyvm.c:12");
    expect(open().screen()).not.toContain("stale");
  });

  it("shows the panic, the line, the stack, the system call, CR2 and the story's cause", () => {
    const screen = open().screen();
    expect(screen).toContain("panic: copyvm: page not present");
    expect(screen).toMatch(/▶ 12 +if \(!entry/);
    expect(screen).toMatch(/sys_fork +process\.c:\d+/);
    expect(screen).toMatch(/pid 3 sh · kernel · fork\(\) · cr2 0xbf\w\w · cr3 0x\w+000/);
    expect(screen).toMatch(/1 cause .*process->size \+= n;/);
    expect(screen).toMatch(/^ 3 sh .*1.*▲.*2.*3/m);
  });

  it.each([
    [60, 18],
    [80, 24],
    [119, 60],
    [120, 36],
    [200, 24],
    [160, 50],
  ])("fills %ix%i exactly, whichever pane is in front", async (width, height) => {
    const { press } = open(pipe, width, height);
    for (const keys of ["ao", "dvw", "ry", "em", "z", "?"]) {
      const lines = (await press(...keys)).split("\n");
      expect(lines.length).toBe(height);
      expect(Math.max(...lines.map((line) => stringWidth(line)))).toBe(width);
      expect(lines.at(-1)).toContain("q quit");
    }
  });

  it("lists every key within 80x24", async () => {
    const { press } = open();
    expect(await press("?")).toMatch(/─ Keys ─+\n.*cause, access.*Output.*q +quit/s);
    expect(await press("escape")).toContain("1 cause");
  });
});

describe("on RISC-V", () => {
  let run: Run;
  beforeAll(async () => {
    run = await analysed(await scenarioTrace("echo", {}, "riscv"));
  });

  it("uses its words, and shows the trampoline, the trap and three levels", async () => {
    const screen = await open(run, 160, 50).press("right", "w", "d");
    expect(screen).toMatch(/kernel · scause 0xf · stval 0x4008 · sepc 0x\w+ · satp 0x8\w{15}/);
    expect(screen).toMatch(/▶ 3ffffff000 +csrrw sp,sscratch,sp/);
    expect(screen).toContain("↑ store page fault at 0x4008");
    expect(screen).toMatch(/root\[0\].*middle\[0\].*leaf\[4\] +0x0+ +absent/s);
    expect(screen).not.toMatch(/cr2|cr3|vector/i);
  });

  it.each([60, 80, 160])("cuts no register short at a width of %i", async (width) => {
    const { press, engine } = open(run, width, 50);
    const screen = await press("right", "r", "z");
    for (const name of engine.trace.arch.registers.overview.registers)
      expect(screen).toMatch(new RegExp(`\\b${name} +${engine.registers.get(name)?.toString(16)}\\b`));
    expect(Math.max(...screen.split("\n").map((line) => stringWidth(line)))).toBe(width);
  });
});

describe("moving", () => {
  it("steps once for each arrow of a burst, and undoes and redoes", async () => {
    const { engine, press, landmarks } = open();
    await press(...Array(40).fill("left"), "right");
    expect(engine.step).toBe(landmarks.access - 39);
    await press("1", "3", "u");
    expect(engine.step).toBe(landmarks.cause);
    await press("U");
    expect(engine.step).toBe(landmarks.symptom);
  });

  it("steps by line both ways, and marks the register and the variable that changed", async () => {
    const { press } = open(pipe, 160, 50);
    expect(await press("N", "N")).toMatch(/▶ 11 /);
    const screen = await press("N");
    expect(screen).toMatch(/page += 16384\*/);
    expect(screen).toMatch(/cr3 \w{8}(?!\*)/);
    expect(await press("n")).toMatch(/▶ 11 /);
    expect(await press("right")).toMatch(/eip \w{8}\*/);
  });

  it("sets a breakpoint on the selected line, runs back to it and clears it", async () => {
    const { press, engine } = open();
    expect(await press("tab", "up", "b")).toMatch(/● +11 /);
    expect(await press("C")).toMatch(/●▶ 11 .*Breakpoint 1/s);
    expect(await press("b")).not.toContain("●");
    expect(await press("C")).toContain("start of the recording");
    expect(engine.step).toBe(0);
  });

  it("goes to a sentence, an event, a console line and a line of output", async () => {
    const { press, type, engine, landmarks } = open();
    expect(await press("down", "enter")).toContain("sbrk(32768)");
    expect(engine.step).toBe(landmarks.cause);

    expect(await type("/", "fault")).toContain("user write to 0x4004, absent");
    await press("home", "enter");
    expect(engine.step).toBe(firstStep("SELECT step FROM page_faults"));

    const screen = await press("o", "home", "enter");
    expect(screen).toContain("init: starting sh");
    expect(screen).not.toContain("cat README");

    await press("2");
    await type(":", "mark here");
    await press("1");
    await type(":", "mark");
    await press("p", "enter");
    expect(engine.step).toBe(landmarks.access);
  });

  it("follows the selected frame into the user program", async () => {
    const { press } = open();
    expect(await press("a", "end", "up", "enter")).toMatch(/Disasm ─ sh\.c:\d+.*▷/s);
  });
});

describe("memory", () => {
  it("maps the address space as of the cursor", async () => {
    const { press } = open();
    const atAccess = await press("m");
    expect(atAccess).toMatch(/╳ 0x2000-0x2fff +guard/);
    expect(atAccess).toMatch(/░ 0x5000-0xafff +promised, absent +6 pages ← 0x5000/);
    expect(await press("1")).not.toContain("promised, absent");
    expect(await press("n")).toMatch(/0x4000-0xbfff +promised, absent +8 pages/);
  });

  it("walks the finding's address, and goes to the write of another's entry", async () => {
    const { press, type, engine } = open();
    expect(await press("w")).toMatch(/table\[5\] +0x00000000 +absent/);
    expect(await type("/", "0x4004")).toMatch(/table\[4\] .* P W U/);
    await press("down", "down", "enter");
    expect(engine.step).toBe(firstStep("SELECT step FROM pte_writes WHERE pid = 3 AND vaddr = 0x4000"));
  });

  it("dumps memory up to where it is not mapped, and refuses an address that means nothing", async () => {
    const { press, type } = open();
    await press("y");
    expect(await type("/", "0x4ff0")).toMatch(/00004ff0( +0{8}){4}.*\n 00005000 +not mapped/);
    expect(await type("/", "nonesuch")).toMatch(/00004ff0.*No symbol "nonesuch"/s);
  });
});

describe("commands", () => {
  it.each(["frobnicate", "print 1 +", "goto nowhere"])(
    "answers %j on the message line and changes nothing",
    async (line) => {
      const { screen, type } = open();
      const before = screen().split("\n");
      const after = (await type(":", line)).split("\n");
      expect(after.flatMap((row, index) => (row === before[index] ? [] : [index]))).toEqual([22]);
    },
  );

  it("recalls and completes", async () => {
    const { press, type } = open();
    expect(await type(":", "print/x page")).toContain("$1 = 0x5000");
    expect(await press(":", "up", "enter")).toContain("$2 = 0x5000");
    expect(await press(":", ..."break sys_sb", "tab")).toContain(":break sys_sbrk");
  });

  it("takes pasted text for a command, never for keys", async () => {
    const { controller, press, engine, landmarks } = open();
    controller.paste("goto\ncause\n");
    expect(await press()).toContain(":goto cause");
    expect(engine.step).toBe(landmarks.access);
  });

  it("leaves the machine alone during a search, even to resize, and cancels on Esc", async () => {
    const wander = {
      name: "wander",
      async run(_, { timeline, signal, onProgress }) {
        timeline.seek(1000);
        onProgress("Wandering: 50%");
        await setTimeout(60_000, undefined, { signal });
      },
    };
    const { controller, engine, type, screen, landmarks } = open(pipe, 80, 24, [wander]);
    const done = type(":", "wander");
    await vi.waitFor(() => expect(engine.busy).toBe(true), { timeout: 30_000 });
    const inspect = vi.spyOn(pipe.timeline.machine, "inspect");
    await vi.waitFor(() => expect(screen()).toMatch(/█{10}░{10} Wandering.*Esc cancel/s), { timeout: 30_000 });
    controller.resize({ width: 160, height: 50 });
    expect(screen()).toMatch(/▶ 12 /);
    expect(inspect).not.toHaveBeenCalled();
    inspect.mockRestore();
    controller.press("escape");
    expect(await done).toContain("Cancelled.");
    expect(engine.step).toBe(landmarks.access);
  });
});

describe("a filter that takes long", () => {
  it("shows its progress, and on Esc leaves the list as it was", async () => {
    const { controller, type, screen } = open();
    await type("/", "fault");
    const { get } = pipe.timeline.trace;
    // A table without an end.
    const endless = vi
      .spyOn(pipe.timeline.trace, "get")
      .mockImplementation((sql, ...values) =>
        sql.includes("OFFSET") ? { step: 0, place: 0 } : get.call(pipe.timeline.trace, sql, ...values),
      );
    const done = type("/", "nothing-says-this");
    await vi.waitFor(() => expect(screen()).toMatch(/filtering the events: \d+%.*Esc cancel/s), { timeout: 30_000 });
    controller.press("escape");
    expect(await done).toMatch(/\/fault.*Cancelled\./s);
    endless.mockRestore();
  });
});

describe("other runs", () => {
  it("shows a guest's escape sequences in every pane, and keeps the divider straight", async () => {
    const { press, styled, screen } = open(await analysed(await hostileTrace()));
    expect(screen()).toContain("panic: copyvm: \\x1b]0;owned\\x07");
    expect(screen()).toContain("▶ c\\x1b[2Jm");
    const beside = screen().match(/^.*(?=│)/gm);
    expect(beside.join()).toContain("// 頁表 \\x1b[?1049l");
    expect(new Set(beside.map((row) => stringWidth(row))).size).toBe(1);
    for (const key of "3dvrmwyt>oe") {
      await press(key);
      expect(styled().replace(/\p{Cc}\[\d+m|\n/gu, "")).not.toMatch(/[\p{Cc}\p{Cf}]/u);
    }
  });

  it("takes up the findings of an analysis that a command ran", async () => {
    let analysed: Explanation | undefined;
    const analyse = {
      name: "explain",
      run() {
        analysed = pipe.explanation;
      },
    };
    const run = { ...pipe, explanation: { ...pipe.explanation, findings: [] }, analysed: () => analysed };
    const { screen, press } = open(run, 80, 24, [analyse]);
    expect(screen()).toContain("not been analysed");
    expect(await press("enter")).toMatch(/^ 3 sh .*1.*2.*3.*1 cause +\S+sbrk\.c/ms);
  });

  it("works from step 0 of a run on two CPUs that has no findings", async () => {
    const { press, screen } = open(await analysed(await scenarioTrace("fixed", { cpus: 2 })));
    expect(screen()).toMatch(/cpu 0.*No findings\./s);
    expect(await press("m")).toContain("Paging is off.");
    expect(await press("o")).toContain("Nothing has been printed yet.");
    expect(await press("1")).toContain("no cause");
    expect(await press("]", "e")).toMatch(/▶ +[\d,]+ +pid 1 +process +init starts/);
  });
});
