import { describe, expect, it } from "vitest";
import { backtrace } from "../../replay/backtrace.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { recordFolder, recordScenario } from "../support/recordings.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";

/**
 * Runs from a system call's trap to its return, keeping its own stack of the calls and traps that it sees executed.
 * At each step, the unwinder must find the same return addresses from the machine's state alone.
 */
function expectTrueStacks(path, name) {
  const trace = Trace.open(path);
  const timeline = new Timeline(trace);
  const call = trace.db.prepare("SELECT step, return_step FROM syscalls WHERE name = ? AND pid = 3").get(name);
  const { step: first, return_step: last } = call as { step: number; return_step: number };
  const returnAddresses = () =>
    backtrace(timeline)
      .filter((frame) => !frame.inlined && !frame.tailCalled)
      .slice(1)
      .map(({ pc }) => pc);
  timeline.seek(first);
  const expected = returnAddresses();
  expect(expected.length).toBeGreaterThan(1);
  let calls = 0;
  for (let step = first; step <= Math.min(last, first + 2500); step++) {
    const view = timeline.view();
    const { pc } = view;
    const instruction = view.instructionAt(pc);
    const trap = trace.get<{ source: string }>("SELECT source FROM traps WHERE step = ?", step);
    if (trap?.source === "external") break;
    timeline.seek(step + 1);
    if (trap || instruction?.name === "call") {
      expected.unshift(trap?.source === "exception" ? pc : pc + (instruction?.length ?? 0));
      calls++;
    } else if (instruction?.name === "ret" || instruction?.name === "iret") {
      expected.shift();
    }
    expect(returnAddresses(), `at 0x${view.pc.toString(16)}`).toEqual(expected);
  }
  expect(calls).toBeGreaterThan(3);
  trace.close();
}

describe("a backtrace is right at every instruction, in prologues, epilogues and trap entry code too", () => {
  it("in the lab kernel", async () => {
    const { trace } = await recordScenario("pipe");
    for (const name of ["sbrk", "pipe"]) expectTrueStacks(trace, name);
  });

  for (const year of XV6_YEARS) {
    const tree = xv6Tree(`${year}-pipe`);
    it.skipIf(!tree)(`in xv6 of ${year}`, async () => {
      const { trace } = await recordFolder(tree as string, ["cat README | grep the"]);
      for (const name of ["sbrk", "pipe"]) expectTrueStacks(trace, name);
    });
  }
});

it("crosses a fault inside a system call, and then the call, into the right program", async () => {
  const trace = Trace.open((await recordScenario("read")).trace);
  const timeline = new Timeline(trace);
  timeline.seek(timeline.end);
  const frames = backtrace(timeline);
  expect(frames.flatMap(({ trap }) => trap?.name ?? [])).toEqual(["page fault", "syscall"]);
  expect(
    frames
      .filter(({ mode }) => mode === "user")
      .map((frame) => `${frame.image?.name} ${frame.function}`)
      .slice(0, 3),
  ).toEqual(["cat read", "cat copy_out", "cat main"]);
  trace.close();
});
