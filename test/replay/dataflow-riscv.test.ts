import { beforeAll, describe, expect, it } from "vitest";
import { memoryUse } from "../../arch/dataflow.js";
import { Slicer } from "../../replay/dataflow/slicer.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { recordScenario } from "../support/recordings.js";

describe("the backward slice on RISC-V", () => {
  let slicer: Slicer;
  let trace: Trace;
  beforeAll(async () => {
    trace = Trace.open((await recordScenario("fixed", { cpus: 1, commands: ["crunch 1"] }, "riscv")).trace);
    slicer = new Slicer(new Timeline(trace));
    return () => trace.close();
  });

  it("accounts for every register that a step changes, a copy holds its source's value, and a branch goes as foretold", () => {
    const { history, dataflow, arch } = slicer;
    const wrong: number[] = [];
    const seen = { copies: 0, branches: 0 };
    // Unoptimised kernel code with the trampoline, and then the optimised program.
    for (const start of [
      trace.get("SELECT step FROM syscalls WHERE name = 'sbrk'").step - 100,
      Math.floor(trace.steps * 0.7),
    ]) {
      for (let step = start; step < start + 4000; step++) {
        const at = history.ahead(step);
        const stores = at.accesses.filter(({ write }) => write);
        const results = [
          ...at.after.map((value, register) => [value, at.before[register], dataflow.registerDefinition(at, register)]),
          ...stores.map((access) => [access.value, undefined, dataflow.memoryDefinition(at, memoryUse(at, access))]),
        ];
        for (const [value, was, definition] of results) {
          if (!definition && value !== was) wrong.push(step);
          if (definition?.how !== "copy") continue;
          const bits = 8 * (at.instruction.width || (at.instruction.name.endsWith("w") ? 4 : 8));
          if (BigInt.asUintN(bits, definition.sources[0].value ^ value) !== 0n) wrong.push(step);
          seen.copies++;
        }
        const next = history.ahead(step + 1);
        if (at.flow !== "branch") continue;
        const target = at.taken ? arch.instructions.targetOf(at.instruction, at.pc) : at.pc + at.instruction.length;
        if (next.pc !== target) wrong.push(step);
        seen.branches++;
      }
    }
    expect(wrong).toEqual([]);
    expect(seen.copies).toBeGreaterThan(1500);
    expect(seen.branches).toBeGreaterThan(300);
  });

  it("passes over the timer's two handlers, for a register that no column of traps holds", async () => {
    const first = trace.get("SELECT step FROM traps WHERE frame = 1 AND mode = 'user' AND pid > 2");
    const tick = trace.get("SELECT return_step FROM traps WHERE step > ? ORDER BY step LIMIT 1", first.step);
    const use = { kind: "register" as const, register: 15, step: tick.return_step + 1, cpu: 0, value: 0n, length: 8 };
    const definition = await slicer.definitionOf(use);
    expect(definition?.at.mode).toBe("user");
    expect(definition?.at.step).toBeLessThan(first.step);
  });
});
