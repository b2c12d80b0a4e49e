import { describe, expect, it } from "vitest";
import { PAGE_FAULT } from "../../../emulator/x86/cpu/fault.js";
import { EMITTERS } from "../../../emulator/x86/translator/blocks.js";
import { assemble } from "../cpu/assembler.js";
import { ALL_THREADED, ENTRY, imageOf, machineFor, ROUNDS } from "../cpu/guest.js";
import { Random } from "../cpu/random-instructions.js";
import {
  expectSameHistory,
  expectSameReports,
  history,
  INTERPRETER,
  logWrites,
  recorderOf,
  stateOf,
} from "./history.js";
import { LAYOUT, randomImage, START } from "./programs.js";

const STEPS = 300_000;
const MARKS = [STEPS / 3, (2 * STEPS) / 3, STEPS];
const SETUPS = Array.from({ length: 4 * ROUNDS }, (_, seed) => ({
  seed,
  ring: seed & 1 ? 3 : 0,
  cpus: seed & 2 ? 2 : 1,
}));

/** Sets breakpoints, watches and the write log, the same for the same seed, and returns what they report. */
function watchClosely(machine, seed) {
  const random = new Random(seed);
  const hits = [];
  const record = recorderOf(machine, hits);
  const addresses = Array.from({ length: 12 }, () => START + random.below(0x400));
  machine.setBreakpoints([START, ...addresses], () => {
    record("breakpoint", machine.inspect().registers());
    return random.oneIn(4);
  });
  const { DATA, DATA_FRAMES, COUNTERS, LAZY, TABLE, USER_STACKS } = LAYOUT;
  // While a watch is virtual or sees reads, every TLB miss is served by JavaScript. Half the runs have none.
  const ranges = [
    ["virtual", "write", COUNTERS + 5],
    ["virtual", "read", LAZY - 24],
    ["physical", "write", DATA_FRAMES + 0xfe0],
    ["physical", "access", DATA_FRAMES + 0x2004],
    ["virtual", "access", random.pick([DATA + 0x1004, USER_STACKS + 0x7f8, START])],
  ];
  for (const [space, on, address] of ranges.filter(
    ([space, on]) => (seed % 4) % 3 === 0 || (space === "physical" && on === "write"),
  )) {
    const hit = (access) => {
      record(space, on, access);
      if (random.oneIn(8)) machine.stop();
    };
    machine.watches.add({ space, on, address, length: 1 + random.below(8), hit });
  }
  const logged = [TABLE, TABLE + 0x1000, DATA_FRAMES + 0x1000, DATA_FRAMES + 0x10000];
  const writes = logWrites(machine, logged, () => random.oneIn(20));
  return { hits, writes };
}

function inspectEverything(machine) {
  const view = machine.inspect();
  for (const address of [view.pc, LAYOUT.DATA + 0xffe, LAYOUT.LAZY, LAYOUT.USER_STACKS + 0x1000]) {
    view.read(address, 8);
    view.instructionAt(address);
    view.walk(address);
  }
  view.tlbEntries();
  machine.takeCoverage();
}

describe("the interpreter and the translator", () => {
  const emitted = new Set();
  for (const emitter of new Set(Object.values(EMITTERS))) {
    const { emit } = emitter;
    emitter.emit = (out, instruction) => {
      emitted.add(instruction.name);
      emit(out, instruction);
    };
  }
  const totals = { skipped: 0, interrupts: 0, pageFaults: 0, complete: 0, hits: 0, writes: 0 };

  describe.each(SETUPS)("on random program $seed, ring $ring, CPUs $cpus", ({ seed, ring, cpus }) => {
    const start = (options) => machineFor(randomImage(new Random(seed), { ring, cpus }), { cpus, seed, ...options });
    let reference: ReturnType<typeof history>;

    it("give the same events and states, however the run is divided", () => {
      reference = history(start(INTERPRETER), MARKS);
      const eager = start({ hotThreshold: 1 + ((seed ^ (seed >> 2)) & 1) });
      expectSameHistory(history(eager, MARKS, new Random(seed)), reference);
      const patient = start({ hotThreshold: 12 });
      expectSameHistory(history(patient, MARKS), reference);
      const threaded = start(ALL_THREADED);
      expectSameHistory(history(threaded, MARKS, new Random(seed)), reference);
      expect(threaded.threadedSteps).toBeGreaterThan(threaded.step / 10);
      expect(eager.translations).toBeGreaterThan(0);
      totals.skipped += patient.skippedSteps;
      totals.complete += patient.step === STEPS ? 1 : 0;
      totals.interrupts += reference.events.filter((event) => event.includes('"external"')).length;
      totals.pageFaults += reference.events.filter((event) => event.includes(`"vector":${PAGE_FAULT},`)).length;
    });

    it("are not disturbed by breakpoints, watches, the write log or inspection, and report the same hits", () => {
      const [slow, ...others] = [INTERPRETER, ALL_THREADED, { hotThreshold: 5 }].map((options) => {
        const machine = start(options);
        const reports = watchClosely(machine, seed);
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

    it("go on the same way after a restore, and under an observer that sees each step once", () => {
      const machine = start({ hotThreshold: 5 });
      machine.run(MARKS[0]);
      const snapshot = machine.snapshot();
      machine.run(MARKS[1]);
      machine.restore(snapshot);
      let steps = 0;
      machine.observe({ beforeStep: () => steps++, access: () => {} });
      machine.run(MARKS[1]);
      expect(stateOf(machine)).toEqual(reference.states[1]);
      expect(steps).toBe(machine.step - snapshot.state.step);
      machine.observe(undefined);
      machine.run(MARKS[2]);
      expect(stateOf(machine)).toEqual(reference.states[2]);
    });
  });

  it("have, in those programs, used every emitter, faulted, been interrupted and skipped idle loops", () => {
    expect(Object.keys(EMITTERS).filter((name) => !emitted.has(name))).toEqual([]);
    expect(totals.complete).toBeGreaterThanOrEqual(SETUPS.length * 0.75);
    for (const total of ["skipped", "interrupts", "pageFaults", "hits", "writes"])
      expect(totals[total], total).toBeGreaterThan(100);
  });
});

describe("random bytes as code", () => {
  it.each(SETUPS)("run the same in every engine under a kernel (seed $seed)", ({ seed, ring, cpus }) => {
    const image = randomImage(new Random(seed), { ring, cpus, junk: true });
    const [slow, ...others] = [INTERPRETER, ALL_THREADED, { hotThreshold: 2 }].map((options) =>
      history(machineFor(image, { cpus, ...options }), [50_000]),
    );
    for (const fast of others) expectSameHistory(fast, slow);
  });

  // Each attempt ends within a few instructions, so one machine is restored again and again.
  it.each(["real", "protected"])("never throw out of run, in %s mode with every privilege", (mode) => {
    const random = new Random(mode.length);
    const toRealMode = `lgdt [gdtr]; jmpf 0x7000, 8; gdtr: dw 15; dd gdtr; db 0, 0; dd 0xffff, 0x9a00`;
    const junkAt = 0x7010;
    const machine = machineFor(
      imageOf([[ENTRY, assemble(mode === "real" ? toRealMode : `jmp ${junkAt}`, ENTRY).bytes]]),
      { hotThreshold: 2 },
    );
    machine.memory.load(
      0x7000,
      Uint8Array.from(assemble(`bits 16; mov eax, 0x10; mov cr0, eax; jmpf ${junkAt}, 0`, 0x7000).bytes),
    );
    const snapshot = machine.snapshot();
    let steps = 0;
    for (let attempt = 0; attempt < 1500 * ROUNDS; attempt++) {
      machine.restore(snapshot);
      machine.memory.load(
        junkAt,
        Uint8Array.from({ length: 256 }, () => (random.oneIn(16) ? 0x0f : random.below(256))),
      );
      // Few steps, because one step of a stray `rep` is up to 256 pages.
      expect(["reached", "ended", "asleep"]).toContain(machine.run(24));
      steps += machine.step;
    }
    expect(steps).toBeGreaterThan(1500 * ROUNDS * 4);
  });
});
