import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { memoryUse } from "../../arch/dataflow.js";
import { FLAGS, memoryDefinition, registerDefinition } from "../../arch/x86/effects.js";
import { BadInput } from "../../base/bad-input.js";
import { originOf } from "../../replay/dataflow/index.js";
import { Slicer } from "../../replay/dataflow/slicer.js";
import type { SyscallRow, TrapRow } from "../../replay/rows.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { recordScenario } from "../support/recordings.js";

describe("the backward slice", { timeout: 120_000 }, () => {
  let trace: Trace;
  let timeline: Timeline;
  let sbrk: SyscallRow;

  beforeAll(async () => {
    trace = Trace.open((await recordScenario("fixed", { cpus: 2, commands: ["crunch 1"] })).trace);
    timeline = new Timeline(trace);
    sbrk = trace.get("SELECT * FROM syscalls WHERE name = 'sbrk'") as SyscallRow;
  }, 120_000);
  afterAll(() => trace.close());

  it("follows a system call's argument through the trap frame into the program, and leaves the cursor alone", async () => {
    timeline.seek(sbrk.step);
    await timeline.runForward({ breakpoints: [trace.symbols.kernel?.debug.symbolNamed("sys_sbrk")?.address ?? 0] });
    const { step } = timeline;
    const address = timeline.view().readNumber(timeline.view().registers().esp + 4) ?? 0;
    const hops = await originOf(timeline, { address, length: 4 });
    expect(timeline.step).toBe(step);
    expect(new Set(hops.map(({ value }) => value))).toEqual(new Set([BigInt(sbrk.arg0)]));
    expect(hops[0].mode).toBe("kernel");
    expect(hops.at(-1)).toMatchObject({ mode: "user", file: "user/lib/malloc.c", image: "sh" });
    expect(hops.at(-1)?.how).not.toBe("copy");
  });

  it("follows a result back into the system call", async () => {
    const { cpu } = new Slicer(timeline).history.at(sbrk.return_step ?? 0);
    timeline.seek((sbrk.return_step ?? 0) + 1);
    expect((await originOf(timeline, { register: "eax" }, { cpu })).map((hop) => hop.function)).toContain("sys_sbrk");
  });

  it("passes over an interrupt's handler, for registers and for flags", async () => {
    const tick = trace.get(
      "SELECT * FROM traps WHERE source = 'external' AND mode = 'user' AND return_step",
    ) as TrapRow;
    const slicer = new Slicer(timeline);
    const { cpu } = slicer.history.at(tick.return_step ?? 0);
    const use = { kind: "register" as const, step: (tick.return_step ?? 0) + 1, cpu, value: 0n, length: 4 };
    for (const register of [0, FLAGS]) {
      const definition = await slicer.definitionOf({ ...use, register });
      expect(definition?.at.mode).toBe("user");
      expect(definition?.at.step).toBeLessThan(tick.step);
    }
  });

  it("accounts for every register that a step changes, and a copy holds its source's value", async () => {
    const { history } = new Slicer(timeline);
    const wrong: number[] = [];
    let copies = 0;
    // Unoptimised kernel code with a trap, and then the optimised program.
    for (const start of [sbrk.step - 100, Math.floor(trace.steps * 0.7)]) {
      for (let step = start; step < start + 5000; step++) {
        const at = history.ahead(step);
        const isWord = at.instruction?.a.width === 4 && at.instruction.b.width === 4 && at.instruction.repeat === 0;
        const results = [
          ...at.after.map((value, register) => ({
            value,
            was: at.before[register],
            definition: registerDefinition(at, register),
          })),
          ...at.accesses
            .filter(({ write }) => write)
            .map((access) => ({
              value: access.value,
              was: undefined,
              definition: memoryDefinition(at, memoryUse(at, access)),
            })),
        ];
        for (const { value, was, definition } of results) {
          if (!definition && value !== was) wrong.push(step);
          if (definition?.how !== "copy" || !isWord) continue;
          copies++;
          if (definition.sources[0].value !== value) wrong.push(step);
        }
      }
    }
    expect(wrong).toEqual([]);
    expect(copies).toBeGreaterThan(2000);
  });

  it("refuses a place that holds no value", async () => {
    timeline.seek(sbrk.step);
    await expect(originOf(timeline, { address: 0x7000_0000, length: 4 })).rejects.toThrow(BadInput);
    await expect(originOf(timeline, { register: "cr3" })).rejects.toThrow("general register");
  });
});
