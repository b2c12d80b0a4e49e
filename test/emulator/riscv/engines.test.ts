import { describe, expect, it } from "vitest";
import { ALL_THREADED, ROUNDS } from "../cpu/guest.js";
import { Random } from "../cpu/random-instructions.js";
import { diskImage } from "../devices/bench.js";
import {
  expectSameHistory,
  expectSameReports,
  history,
  INTERPRETER,
  logWrites,
  recorderOf,
  stateOf,
} from "../translator/history.js";
import { BUFFER, MTIMECMP, offer, request, startDisk } from "./bench.js";
import { ENGINES, machineFor } from "./guest.js";
import { DATA, HIGH_ALIAS, PAGE, ROOT, USER_ALIAS, WINDOW, WINDOW_STUB } from "./monitor.js";
import { randomProgram } from "./random-cases.js";
import { assemble, cannotBuild, RAM } from "./toolchain.js";

const STEPS = 180_000;
const MARKS = [STEPS / 3, (2 * STEPS) / 3, STEPS];
const SETUPS = Array.from({ length: 2 * ROUNDS }, (_, seed) => ({ seed, cpus: [1, 3, 2, 1][seed % 4] }));

/** Sets breakpoints, watches and the write log, the same for the same seed, and returns what they report. */
function watchClosely(machine, seed, { case0, cases_end }) {
  const random = new Random(seed);
  const hits = [];
  const record = recorderOf(machine, hits);
  const inCode = () => case0 + 2 * random.below((cases_end - case0) / 2) + random.pick([0, USER_ALIAS, HIGH_ALIAS]);
  machine.setBreakpoints([WINDOW_STUB + PAGE - 2, ...Array.from({ length: 150 }, inCode)], () => {
    const view = machine.inspect();
    record(
      "breakpoint",
      Array.from({ length: 32 }, (_, number) => view.generalRegister(number)),
    );
    return random.oneIn(4);
  });
  const storesOnly = [["physical", "write", DATA + PAGE - 6]];
  // These make JavaScript serve every TLB miss, so half the runs have none.
  const others = [
    ["physical", "access", DATA + 2 * PAGE + 1],
    ["virtual", "write", WINDOW + PAGE - 3],
    ["virtual", "read", DATA + HIGH_ALIAS + PAGE],
    ["virtual", "access", DATA + USER_ALIAS + 2 * PAGE - 8],
  ];
  for (const [space, on, address] of [...storesOnly, ...(seed % 2 ? others : [])]) {
    const hit = (access) => {
      record(space, on, access);
      if (random.oneIn(8)) machine.stop();
    };
    machine.watches.add({ space, on, address, length: 1 + random.below(8), hit });
  }
  const logged = [ROOT, ROOT + 2 * PAGE, DATA + 2 * PAGE].map((address) => address - RAM);
  return { hits, writes: logWrites(machine, logged) };
}

function inspectEverything(machine) {
  const view = machine.inspect();
  for (const address of [view.pc, WINDOW + PAGE - 2, WINDOW_STUB + PAGE - 2, DATA + HIGH_ALIAS]) {
    view.read(address, 8);
    view.instructionAt(address);
    view.walk(address);
  }
  view.tlbEntries();
  machine.takeCoverage();
}

describe.skipIf(cannotBuild)("the RISC-V interpreter and translator", () => {
  const totals = { interrupts: 0, hits: 0, writes: 0 };

  describe.each(SETUPS)("on random program $seed, harts $cpus", ({ seed, cpus }) => {
    let program: ReturnType<typeof randomProgram>;
    let reference: ReturnType<typeof history>;
    const start = (options) => machineFor(program.image, { cpus, seed, ...options });

    it("give the same events and states, however the run is divided", () => {
      program = randomProgram(1000 + seed, { count: 30, runs: 5, lively: true });
      reference = history(start(INTERPRETER), MARKS);
      expect(reference.states[2].state.step).toBe(STEPS);
      const eager = start({ hotThreshold: 1 + (seed & 1) });
      expectSameHistory(history(eager, MARKS, new Random(seed)), reference);
      expectSameHistory(history(start({ hotThreshold: 12 }), MARKS), reference);
      const threaded = start(ALL_THREADED);
      expectSameHistory(history(threaded, MARKS, new Random(seed)), reference);
      expect(threaded.threadedSteps).toBeGreaterThan(STEPS / 10);
      expect(eager.translations).toBeGreaterThan(0);
      totals.interrupts += reference.events.filter((event) => event.includes('"external"')).length;
    });

    it("are not disturbed by breakpoints, watches, the write log or inspection, and report the same hits", () => {
      const [slow, ...others] = [INTERPRETER, ALL_THREADED, { hotThreshold: 3 }].map((options) => {
        const machine = start(options);
        const reports = watchClosely(machine, seed, program.symbols);
        expectSameHistory(
          history(machine, MARKS, new Random(seed), () => inspectEverything(machine)),
          reference,
        );
        return reports;
      });
      expectSameReports(others, slow);
      totals.hits += slow.hits.length;
      totals.writes += slow.writes.length;
    });

    it("go on the same way after a restore, in another machine, and under an observer that sees each step once", () => {
      const machine = start({ hotThreshold: 3 });
      machine.run(MARKS[0]);
      const snapshot = machine.snapshot();
      machine.run(MARKS[1]);
      machine.restore(snapshot);
      let steps = 0;
      machine.observe({ beforeStep: () => steps++, access: () => {} });
      machine.run(MARKS[1]);
      expect(stateOf(machine)).toEqual(reference.states[1]);
      expect(steps).toBe(MARKS[1] - MARKS[0]);
      machine.observe(undefined);
      const other = start({ hotThreshold: 3 });
      other.restore(machine.snapshot());
      for (const each of [machine, other]) {
        each.run(MARKS[2]);
        expect(stateOf(each)).toEqual(reference.states[2]);
      }
    });
  });

  it("have, in those programs, been interrupted, stopped and logged", () => {
    for (const [name, total] of Object.entries(totals)) expect(total, name).toBeGreaterThan(100);
  });

  it("skip loops that wait for a lock or a tick, and no loop that reads the time", () => {
    const { image } = assemble(`
      la t0, tick; csrw mtvec, t0; li t0, 0x80; csrw mie, t0; csrsi mstatus, 8; li s0, ${DATA}; li s1, 1
      1: amoswap.w t0, s1, (s0); bnez t0, 1b
      li s2, 0; 2: beqz s2, 2b
      csrr t0, time; addi t1, t0, 2000; 3: csrr t0, time; sltu t0, t0, t1; bnez t0, 3b
      ld t0, 8(s0); addi t0, t0, 1; sd t0, 8(s0); sw zero, (s0); wfi; j 1b
      .balign 4; tick: li s2, 1; csrr t5, mhartid; slli t5, t5, 3; li t6, ${MTIMECMP}; add t5, t5, t6
      csrr t6, time; li t4, 15001; add t6, t6, t4; sd t6, (t5); mret`);
    for (const cpus of [1, 2]) {
      const fast = machineFor(image, { cpus });
      const marks = [300_001, 700_000];
      expectSameHistory(history(fast, marks), history(machineFor(image, { cpus, ...INTERPRETER }), marks));
      expect(fast.skippedSteps).toBeGreaterThan(0);
      expect(fast.inspect().physicalWord(DATA + 8)).toBeGreaterThan(0);
    }
  });

  it("show the disk's DMA to a watch within the step that asks for it, and forget the code that it overwrites", () => {
    const disk = diskImage(4);
    disk.set(assemble("addi a0, a0, 100; ret").image, 1024);
    const stores = [startDisk(false), request(0, 2), offer(0)].flat().map(({ address, value, width }) => {
      return `li t0, ${address}; li t1, ${value}; s${{ 1: "b", 2: "h", 4: "w", 8: "d" }[width]} t1, (t0)`;
    });
    const calls = `li s1, 20; 1: jalr s0; addi s1, s1, -1; bnez s1, 1b`;
    const { image, symbols } = assemble(`
      li s0, ${BUFFER}; ld t0, old; sd t0, (s0); ${calls}; ${stores.join("\n")}; notified: ${calls}; j .
      .balign 8; old: addi a0, a0, 1; ret`);
    for (const options of Object.values(ENGINES)) {
      const machine = machineFor(image, { disks: [undefined, disk], ...options });
      const hits = [];
      const hit = ({ physical, length }) => hits.push([machine.instructionAddress, physical, length]);
      machine.watches.add({ space: "physical", on: "write", address: BUFFER + 500, length: 1, hit });
      machine.run(2000);
      expect(hits).toEqual([[symbols.notified - 4, BUFFER, 1024]]);
      expect(machine.inspect().register("a0")).toBe(2020n);
    }
  });

  it("run random bytes alike in machine mode, and never throw", () => {
    const random = new Random(7);
    const { image, symbols } = assemble(`
      la t0, skip; csrw mtvec, t0; la t0, junk
      ${Array.from({ length: 31 }, (_, index) => `addi x${index + 1}, t0, ${24 * index}`).join("; ")}; j junk
      skip: csrr t0, mepc; andi t0, t0, 0x3fe; addi t0, t0, 2; la t1, junk; add t0, t0, t1; jr t0
      .balign ${PAGE}; junk: .zero 1024`);
    const machines = [INTERPRETER, ALL_THREADED, { hotThreshold: 2 }].map((options) => machineFor(image, options));
    const snapshot = machines[0].snapshot();
    for (let attempt = 0; attempt < 20 * ROUNDS; attempt++) {
      const junk = Uint8Array.from({ length: 1024 }, () => random.below(256));
      const [slow, ...others] = machines.map((machine) => {
        machine.restore(snapshot);
        machine.memory.load(symbols.junk - RAM, junk);
        machine.listeners.clear();
        return history(machine, [1500]);
      });
      for (const fast of others) expectSameHistory(fast, slow);
    }
  });
});
