import { beforeAll, describe, expect, it } from "vitest";
import type { Timeline } from "../../../replay/timeline.js";
import { recordFolder, recordScenario } from "../../support/recordings.js";
import { missing } from "../../support/tools.js";
import { XV6_YEARS, xv6Tree } from "../../support/xv6.js";
import { addressOf, directClient, openTimeline, runGdb } from "./client.js";

const hex = (number) => number.toString(16);

/** Evenly spread. */
function some(rows, count) {
  expect(rows.length).toBeGreaterThan(0);
  return rows.filter((_, index) => index % Math.ceil(rows.length / count) === 0);
}

function cpuAt(timeline, step) {
  timeline.seek(step);
  return timeline.machine.cpu;
}

function registersAt(timeline) {
  const view = timeline.view();
  return { pc: view.pc, stack: view.stackPointer, result: view.generalRegister(timeline.trace.arch.registers.result) };
}

function served(timeline, condition) {
  return timeline.trace.all(`SELECT * FROM traps WHERE return_step IS NOT NULL AND ${condition}`);
}

function stepsOverTraps(timelineOf) {
  it.each([
    ["an interrupt", "source = 'external'"],
    ["a served page fault", "name LIKE '%page fault'"],
  ])("steps over %s, both ways", async (_, condition) => {
    const timeline = timelineOf();
    let checked = 0;
    for (const trap of some(served(timeline, condition), 12)) {
      timeline.seek(trap.step);
      const ask = directClient(timeline);
      const thread = `thread:${trap.cpu + 1};`;
      const before = registersAt(timeline);
      if ((await ask(`vCont;s:${trap.cpu + 1};c`)) !== `T05${thread}`) continue;
      expect(timeline.step).toBeGreaterThan(trap.return_step + 1);
      // The step just taken is the instruction that was put off, with the registers that it had.
      const after = timeline.step;
      const cpu = cpuAt(timeline, after - 1);
      expect(registersAt(timeline)).toEqual({ ...before, pc: trap.pc });

      const back = directClient(timeline);
      expect(await back("bs")).toBe(`T05thread:${cpu + 1};`);
      expect(timeline.step).toBeLessThan(trap.step);
      expect(timeline.machine.cpu).toBe(trap.cpu);
      checked++;
    }
    expect(checked).toBeGreaterThan(1);
  });
}

describe.each([
  ["x86", "gdb"],
  ["riscv", "gdb-multiarch"],
] as const)("a step, on the lab kernel for %s with two CPUs", (arch, gdb) => {
  let timeline: Timeline;
  beforeAll(async () => {
    timeline = openTimeline(
      await recordScenario("fixed", { cpus: 2, commands: ["cat README | grep the", "churn 3"] }, arch),
    );
  });

  stepsOverTraps(() => timeline);

  it("enters a system call", async () => {
    const [call] = served(timeline, "source = 'software'");
    timeline.seek(call.step);
    await directClient(timeline)("s");
    expect([timeline.step, timeline.view(call.cpu).mode]).toEqual([call.step + 1, "kernel"]);
  });

  it("undoes a step out of an interrupt handler", async () => {
    const [trap] = served(timeline, "source = 'external'");
    timeline.seek(trap.return_step);
    const ask = directClient(timeline);
    await ask("s");
    await ask("bs");
    expect(timeline.step).toBe(trap.return_step);
  });

  it("waits out the other CPU's turn, both ways", async () => {
    // The last step of a turn, by a CPU that goes on with plain code in its next one.
    const turns = [];
    const [first] = served(timeline, timeline.trace.arch.traps.isPageFaultSql);
    let previous = -1;
    timeline.observe(first.step, timeline.end, {
      beforeStep(instruction) {
        const { cpu, step } = timeline.machine;
        if (cpu !== previous) turns.push({ cpu, step, plain: instruction !== undefined });
        previous = cpu;
      },
    });
    const index = turns.findIndex((_, n) => n > 0 && turns[n + 1]?.plain);
    const [other, own] = turns.slice(index);
    timeline.seek(other.step);
    expect(await directClient(timeline)(`vCont;s:${own.cpu + 1};c`)).toBe(`T05thread:${own.cpu + 1};`);
    expect(timeline.step).toBe(own.step + 1);
    timeline.seek(own.step);
    await directClient(timeline)("bs");
    expect(timeline.step).toBe(other.step - 1);
  });

  it("does not lose a hit in the handler that gdb's own step past a breakpoint went over", async () => {
    const [fault] = served(timeline, timeline.trace.arch.traps.isPageFaultSql);
    const handler = addressOf(timeline, "serve_page_fault");
    timeline.seek(fault.step);
    const ask = directClient(timeline);
    for (const data of [`Z0,${hex(handler)},1`, `vCont;s:${fault.cpu + 1}`, `Z0,${hex(fault.pc)},1`]) await ask(data);
    await ask("vCont;c");
    expect(timeline.view().pc).toBe(handler);
    expect(timeline.step).toBeLessThan(fault.return_step);
  });

  it.skipIf(missing(gdb))("lets gdb finish a call that another CPU completes, and come back", async () => {
    await finishesAcrossCpus(timeline, "sys_wait");
  });

  it.skipIf(missing(gdb))("steps back in the thread that the user chose, whichever gdb read last", async () => {
    for (const thread of [1, 2]) {
      for (const detour of ["info threads", "thread apply all backtrace"]) {
        timeline.seek(served(timeline, timeline.trace.arch.traps.isPageFaultSql).at(-1).step);
        const replies = await runGdb(timeline, [`thread ${thread}`, detour, "reverse-stepi", "thread"]);
        expect(replies[3]).toContain(`Current thread is ${thread}`);
        expect(replies[2]).not.toContain("SIGTRAP");
      }
    }
  });
});

/** From the entry of a `wait` that returns on another CPU than it began on. */
async function finishesAcrossCpus(timeline, name) {
  const call = timeline.trace
    .all("SELECT * FROM syscalls WHERE name = 'wait' AND return_step IS NOT NULL")
    .find(({ step, return_step }) => cpuAt(timeline, step) !== cpuAt(timeline, return_step));
  timeline.seek(call.step);
  await timeline.runForward({ breakpoints: [addressOf(timeline, name)] });
  const cpu = timeline.machine.cpu;
  const [finish, there, , back, here] = await runGdb(timeline, [
    "finish",
    "thread",
    "reverse-stepi",
    "reverse-finish",
    "thread",
  ]);
  expect(finish).toContain(`Value returned is $1 = ${call.result}`);
  expect(there).toContain(`Current thread is ${cpu + 1}`);
  expect(here).toBe(there);
  expect(back).toContain("Run back to call of");
  expect(timeline.step).toBeGreaterThan(call.step);
  expect([timeline.machine.cpu, timeline.trace.kernel.currentPid(timeline.view())]).toEqual([cpu, call.pid]);
  expect(timeline.trace.syscallAt(call.pid, timeline.step).step).toBe(call.step);
}

for (const year of XV6_YEARS) {
  const tree = xv6Tree(`${year}-fixed`);
  describe.skipIf(!tree)(`a step, on xv6 of ${year} with two CPUs`, () => {
    let timeline: Timeline;
    beforeAll(async () => {
      const commands = ["cat README | grep the", "ls | wc", "ls | grep c | wc"];
      timeline = openTimeline(await recordFolder(tree, commands, { cpus: 2 }));
    });

    stepsOverTraps(() => timeline);

    it.skipIf(missing("gdb"))("lets gdb finish a call that another CPU completes, and come back", async () => {
      await finishesAcrossCpus(timeline, "wait");
    });

    it.skipIf(missing("gdb"))("keeps gdb's next and reverse-next in a function that the timer interrupts", async () => {
      const { debug } = timeline.trace.symbols.kernel;
      const ticks = served(timeline, "source = 'external' AND mode = 'kernel' AND pid IS NOT NULL");
      const inLoop = ticks.filter(({ pc }) => debug.symbolAt(pc)?.name === "mappages");
      for (const tick of some(inLoop, 3)) {
        timeline.seek(tick.step);
        // Going backward, gdb stops at each part of a line.
        const commands = ["next", ...Array(5).fill("reverse-next")].flatMap((command) => [
          command,
          "frame",
          "info threads",
        ]);
        const replies = await runGdb(timeline, commands);
        for (let at = 0; at < replies.length; at += 3) {
          expect(replies[at + 1]).toMatch(/^#0 .*\b(mappages|walkpgdir|setupkvm) \(/);
          expect(replies[at + 2]).toMatch(new RegExp(`^\\* .*pid ${tick.pid},`, "m"));
        }
        expect(timeline.step).toBeLessThan(tick.step);
      }
    });
  });
}
