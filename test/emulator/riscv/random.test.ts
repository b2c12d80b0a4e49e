import { describe, expect, it } from "vitest";
import { ATOMIC_UPDATES, BRANCHES, CSR_OPERATIONS, LOADS, STORES } from "../../../emulator/riscv/cpu/instruction.js";
import { outputOf, ROUNDS } from "../cpu/guest.js";
import { ENGINES, machineFor } from "./guest.js";
import { parseReports, REPORT } from "./monitor.js";
import { randomProgram } from "./random-cases.js";
import { cannotCompare, outputInQemu } from "./toolchain.js";

/** More rounds give more programs, and at first more runs of each, which cost less. */
const SIZE = { count: 400, runs: 4 * Math.min(ROUNDS, 8) };
const MAX_STEPS = 5_000_000 * SIZE.runs;
/** With one hart, QEMU makes an atomic update of a load and a store, and so reports a load's faults. */
const QEMU_HARTS = 2;

/** The first few cases that differ, each with its code. */
function disagreements(cases, ours, theirs) {
  const found = cases.flatMap(({ csrs, entries, code }, index) => {
    const fields = REPORT.flatMap((name, at) => {
      const [here, there] = [ours, theirs].map((reports) => reports[index]?.[at].toString(16));
      return here === there && here !== undefined ? [] : `${name} ${here}, not ${there}`;
    });
    if (fields.length === 0) return [];
    const setup = Object.entries({ ...csrs, ...entries }).map(([name, value]) => `${name} ${value.toString(16)}`);
    return `${fields.join("; ")}\n${setup.join(", ")}\n${code}`;
  });
  return found.slice(0, 2).map((text) => `One of ${found.length}: ${text}`);
}

describe.skipIf(cannotCompare)("random RISC-V programs", () => {
  const [operations, causes] = [new Set(), new Set()];
  let instructions = 0;

  /** Counts what the cases themselves do. */
  function takeCensus(machine, { case0, cases_end }) {
    machine.listeners.add({ trapped: ({ source, vector }) => causes.add(source === "external" ? -vector : vector) });
    machine.observe({
      beforeStep(instruction) {
        const offset = (machine.instructionAddress - case0) & (2 ** 30 - 1);
        if (!instruction || offset >= cases_end - case0) return;
        instructions++;
        operations.add(instruction.name);
      },
    });
  }

  it.each(Array.from({ length: ROUNDS }, (_, seed) => seed))("end as they do in QEMU (seed %i)", (seed) => {
    const { cases, image, symbols } = randomProgram(seed, SIZE);
    const reference = parseReports(outputInQemu(image, { harts: QEMU_HARTS }));
    for (const [engine, options] of Object.entries(ENGINES)) {
      const machine = machineFor(image, options);
      if (engine === "interpreter") takeCensus(machine, symbols);
      expect(disagreements(cases, parseReports(outputOf(machine, MAX_STEPS)), reference), engine).toEqual([]);
      expect(machine.ending).toEqual({ kind: "off" });
    }
  });

  it("have run every operation, and raised every exception and supervisor interrupt", () => {
    console.log(`${instructions} random instructions agreed with QEMU in each engine`);
    const named = [...LOADS, ...STORES, ...BRANCHES, ...ATOMIC_UPDATES, ...CSR_OPERATIONS];
    expect(named.filter((name) => !operations.has(name))).toEqual([]);
    // RV64I has 52, Zicsr 6, Zifencei 1, M 13, A 11 in both widths, and the privileged set 4; then `float` and `illegal`.
    expect(operations.size).toBe(89);
    expect([...causes].sort((a, b) => a - b)).toEqual([-9, -5, -1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 11, 12, 13, 15]);
  });
});
