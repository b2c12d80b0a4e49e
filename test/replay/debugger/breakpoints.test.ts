import { beforeAll, describe, expect, it } from "vitest";
import type { RecordResult } from "../../../recorder/record.js";
import type { PteWriteRow } from "../../../replay/rows.js";
import { recordScenario } from "../../support/recordings.js";
import { debug } from "./session.js";

let fixed: RecordResult;
let pipe: RecordResult;
beforeAll(async () => {
  fixed = await recordScenario("fixed", { commands: ["recurse 5", "cat README | grep the"] });
  pipe = await recordScenario("pipe");
});

/** What `look` gives at each stop up to the end. Going back, the stops must be the same. */
async function stops({ engine, run }, look) {
  const collect = async (command) => {
    const seen: unknown[] = [];
    while (!(await run(command)).startsWith("Reached the")) seen.push(await look(engine));
    return seen;
  };
  const forward = await collect("continue");
  expect((await collect("reverse-continue")).reverse()).toEqual(forward);
  return forward;
}

const column = (trace, sql) => trace.db.prepare(sql).pluck().all();

describe("breakpoints", () => {
  it("stop once for each recorded system call", async () => {
    const session = await debug(fixed, "start");
    await session.run("break sys_sbrk");
    const calls = column(session.trace, "SELECT step FROM syscalls WHERE name = 'sbrk'");
    expect(calls.length).toBeGreaterThan(1);
    expect(await stops(session, ({ syscall }) => syscall.step)).toEqual(calls);
  });

  it("take a condition, a pid and a program", async () => {
    const session = await debug(fixed, "start");
    const caller = ({ process, syscall }) => `${process.name} ${syscall.text}`;
    await session.run("break sys_sbrk if args[0] == 512");
    expect(await stops(session, caller)).toEqual(["cat sbrk(512)"]);
    await session.run("delete", "break sys_sbrk program cat");
    expect(await stops(session, caller)).toEqual(["cat sbrk(512)"]);
    await session.run("delete", "break sys_sbrk pid 3");
    expect(await stops(session, caller)).toEqual(["sh sbrk(32768)"]);
  });

  it("in user code fire only in the program that has it, though all link at one address", async () => {
    const session = await debug(fixed, "start");
    await session.run("break sum_to");
    expect(await stops(session, () => session.value("n"))).toEqual(["5", "4", "3", "2", "1", "0"]);
    await session.run("delete", "break recurse.c:7");
    expect(await stops(session, ({ frame }) => `${frame.image.name}:${frame.line}`)).toEqual(["recurse:7"]);
  });

  it("are disabled, enabled, counted and deleted", async () => {
    const { run, value, engine } = await debug(fixed, "start");
    expect(await run("break sum_to", "disable 1", "continue")).toContain("Reached the end");
    await run("enable", "reverse-continue 3");
    expect(await value("n")).toBe("2");
    await run("condition 1 n == 5", "reverse-continue");
    expect(await value("n")).toBe("5");
    expect(await run("info breakpoints")).toMatch(/stop only if n == 5\n.*already hit 4 times/);
    await run("clear sum_to", "tbreak *sys_exit", "continue");
    expect([engine.frame.function, engine.breakpoints]).toEqual(["sys_exit", []]);
  });

  it("stop and say so when a condition cannot be evaluated", async () => {
    const { run } = await debug(fixed, "start");
    expect(await run("break sum_to if *(int *)0x70000000", "continue")).toContain(
      "Cannot access memory at address 0x70000000",
    );
  });
});

describe("watchpoints", () => {
  it("follow a physical location while other processes run", async () => {
    const { run, engine, line } = await debug(pipe);
    await run("watch -l $proc->size", "reverse-continue 2");
    expect([engine.process?.pid, line()]).toEqual([2, expect.stringContaining("size")]);
  });

  it("watch a page that is not mapped yet", async () => {
    const { run, engine } = await debug(pipe, "cause");
    await run("watch -l *(int *)0x4004", "continue");
    expect([engine.frame.function, engine.process?.pid]).toEqual(["add_arena", 3]);
  });

  it("tell reads from writes", async () => {
    const { run, line } = await debug(pipe, "cause");
    expect(await run("rwatch process->size", "reverse-continue")).toContain("Value = 16384");
    expect(await run("delete", "goto cause", "awatch process->size", "continue")).toContain("New value = 49152");
    await run("reverse-stepi");
    expect(line()).toBe("process->size += n;");
  });

  it("follow an expression through a pointer that changes", async () => {
    const { run } = await debug(pipe, "start");
    await run("tbreak sys_sbrk", "continue", "watch cpus[0].current->pid");
    expect(await run("reverse-continue")).toMatch(/Old value = 3\nNew value = (2|<unreadable>)/);
  });

  it("follow a local until its frame returns", async () => {
    const { run, engine } = await debug(fixed, "start");
    await run("tbreak copyvm.c:12", "continue");
    while (!(await run("info locals")).includes("page = 0")) await run("next");
    await run("watch page");
    const seen: string[] = [];
    while (engine.breakpoints.length > 0)
      seen.push((await run("continue")).match(/New value = (\d+)|deleted/)?.[1] ?? "gone");
    expect(seen).toEqual(["4096", "8192", "12288", "gone"]);
  });
});

describe("catchpoints", () => {
  it.each([
    ["fault", "SELECT step FROM page_faults"],
    ["syscall fork pipe", "SELECT step FROM syscalls WHERE name IN ('fork', 'pipe')"],
    ["syscall pid 3", "SELECT step FROM syscalls WHERE pid = 3"],
    ["switch", "SELECT step FROM switches WHERE pid NOT NULL"],
  ])("catch %s", async (what, sql) => {
    const session = await debug(pipe, "start");
    await session.run(`catch ${what}`);
    const expected = column(session.trace, sql);
    expect(expected.length).toBeGreaterThan(1);
    expect(await stops(session, ({ step }) => step)).toEqual(expected);
  });

  it("catch panic", async () => {
    const session = await debug(pipe, "start");
    await session.run("catch panic");
    expect(await stops(session, () => session.value("reason"))).toEqual([expect.stringContaining("page not present")]);
  });
});

describe("page tables", () => {
  it("walk names the entries, the frame and the last writers", async () => {
    const { run, engine, trace } = await debug(pipe);
    const write = trace.get<PteWriteRow>(
      "SELECT * FROM pte_writes WHERE vaddr = 0x4000 AND level = 1 AND new_value & 1 AND pid = 3",
    ) as PteWriteRow;
    const { entries, physical } = engine.walk(0x4004);
    expect([entries[1].address, entries[1].writer?.step, physical]).toEqual([
      write.entry_address,
      write.step,
      (write.new_value & ~0xfff) + 4,
    ]);
    expect(await run("walk 0x5000")).toContain("absent, though it lies below the process's size");
    await run(`goto ${write.step}`);
    expect(engine.walk(0x4004).entries[1]).toMatchObject({ present: false, writer: { pid: 2 } });
  });

  it("watch-pte stops at the store that maps a page", async () => {
    const { run, stack } = await debug(pipe);
    expect(await run("watch-pte 0xb000", "reverse-continue")).toMatch(/New value = 0x00000000 \(absent\)/);
    expect(stack()).toEqual(expect.arrayContaining(["map_page", "trap", "memset", "malloc"]));
  });

  it("info tlb shows a stale translation", async () => {
    const { run, engine } = await debug(await recordScenario("stale-tlb"), "start");
    await run("break sys_sbrk if args[0] < 0", "continue");
    expect(await run("info tlb")).not.toContain("stale");
    await run("finish");
    expect(await run("info tlb")).toContain("stale");
    expect(engine.walk(engine.process?.size ?? 0).physical).toBeUndefined();
  });
});
