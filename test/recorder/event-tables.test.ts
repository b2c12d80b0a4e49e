import { beforeAll, describe, expect, it } from "vitest";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { recordScenario } from "../support/recordings.js";

// The addresses, the pid and the size of the request are those of the assignment.
describe("the tables of the pipe failure", () => {
  let trace: Trace;
  beforeAll(async () => {
    trace = Trace.open((await recordScenario("pipe")).trace);
  });

  it("show the shell's child asking for 32768 bytes, and its fork never returning", () => {
    const calls = trace.all(
      "SELECT name, arg0, result, return_step > step AS returned FROM syscalls WHERE pid = 3 ORDER BY step",
    );
    expect(calls[0]).toEqual({ name: "sbrk", arg0: 32768, result: 0x4000, returned: 1 });
    expect(calls.at(-1)).toMatchObject({ name: "fork", result: null, returned: null });
  });

  it("show the first touch of the heap as a page fault, with the CPU's own write to CR2", () => {
    const fault = trace.get<{ step: number }>("SELECT * FROM page_faults ORDER BY step");
    expect(fault).toMatchObject({
      pid: 3,
      process: "sh",
      mode: "user",
      address: 0x4004,
      error_code: 6,
      file: "user/lib/malloc.c",
    });
    expect(trace.get("SELECT register, new_value FROM cr_writes WHERE step = ?", fault?.step)).toEqual({
      register: "cr2",
      new_value: 0x4004,
    });
  });

  it("have a row for each program image", () => {
    expect(trace.all("SELECT pid, parent, program FROM processes WHERE pid > 1 ORDER BY first_step")).toEqual([
      { pid: 2, parent: 1, program: "init" },
      { pid: 2, parent: 1, program: "sh" },
      { pid: 3, parent: 2, program: "sh" },
    ]);
  });

  it("end each trap at an iret, and agree with replay on who ran", () => {
    const timeline = new Timeline(trace);
    const traps = trace.all<{ return_step: number; pid: number }>(
      "SELECT return_step, pid FROM traps WHERE return_step AND pid ORDER BY 1",
    );
    expect(traps).not.toEqual([]);
    for (const { return_step, pid } of traps) {
      timeline.seek(return_step);
      expect(timeline.view().codeAt(timeline.view().pc)[0]).toBe(0xcf);
      expect(trace.kernel.currentPid(timeline.view())).toBe(pid);
    }
  });

  it("store 100 instructions up to each fault, and the last 1000", () => {
    const count = (from: number, to: number) =>
      trace.get("SELECT count(text) AS n FROM instructions WHERE step BETWEEN ? AND ?", from, to);
    for (const { step } of trace.all<{ step: number }>("SELECT step FROM page_faults"))
      expect(count(step - 99, step)).toEqual({ n: 100 });
    expect(count(trace.steps - 1000, trace.steps)).toEqual({ n: 1000 });
    expect(trace.get("SELECT bytes, text FROM instructions ORDER BY step DESC")).toEqual({ bytes: "f4", text: "hlt" });
  });

  it("give the console as of any step", () => {
    const line = trace.get<{ step: number }>("SELECT step FROM console WHERE text LIKE '%panic%'");
    expect(trace.console(line?.step).toString()).toMatch(/grep the\n$/);
    expect(trace.console((line?.step ?? 0) + 1).toString()).toMatch(/grep the\nc$/);
  });
});

it("stores the range of instructions that is asked for, and the run is the same", async () => {
  const result = await recordScenario("pipe", { instructions: { from: 500_000, to: 530_000 } });
  const stored = Trace.open(result.trace).get(
    "SELECT min(step) AS first, count(*) AS n FROM instructions WHERE step < 600000",
  );
  expect(stored).toEqual({ first: 500_000, n: 30_000 });
  expect(result.digest).toBe((await recordScenario("pipe")).digest);
});
