// The machine runs a loop that fills memory in bulk. Under an observer it takes each step, which is the reference here.

import { createHash } from "node:crypto";
import { beforeAll, describe, expect, it } from "vitest";
import { PC_HIGH } from "../../../emulator/riscv/cpu/registers.js";
import { ALL_THREADED, ROUNDS } from "../cpu/guest.js";
import { Random } from "../cpu/random-instructions.js";
import {
  expectSameHistory,
  expectSameList,
  expectSameReports,
  history,
  INTERPRETER,
  logWrites,
  recorderOf,
  stateOf,
} from "../translator/history.js";
import { MTIME, MTIMECMP } from "./bench.js";
import { machineFor, reusedMachine } from "./guest.js";
import { A, D, PAGE, pte, R, V, W, X } from "./monitor.js";
import { assemble, cannotBuild, compile, POWER_OFF, RAM } from "./toolchain.js";

const ENGINES = [INTERPRETER, ALL_THREADED, { hotThreshold: 2 }];
const TABLES = RAM + 0x100000;
const LEAVES = TABLES + 2 * PAGE;
/** From virtual address 0 on, in no physical order. The last page is the stack. */
const FRAMES = [5, 2, 3, 7, 0, 1, 4].map((index) => RAM + 0x200000 + index * PAGE);
const STACK_TOP = FRAMES.length * PAGE;
const [ABSENT_PAGE, READ_ONLY_PAGE] = [2, 4];

/** Runs `main` in supervisor mode. Its ecall ends the run, and `handler` takes other traps in machine mode. */
function paged(main, handler, codeRights = R | W | X) {
  const rights = (page) => (page === ABSENT_PAGE ? 0 : page === READ_ONLY_PAGE ? V | R : V | R | W);
  const entries = [
    [TABLES, pte(TABLES + PAGE, V)],
    [TABLES + 16, pte(RAM, V | codeRights | A | D)],
    [TABLES + PAGE, pte(LEAVES, V)],
    ...FRAMES.map((frame, page) => [LEAVES + 8 * page, pte(frame, rights(page))]),
  ];
  return assemble(`
    ${entries.map(([at, value]) => `li t0, ${at}; li t1, ${value}; sd t1, (t0)`).join("\n")}
    li t0, ${(8n << 60n) | BigInt(TABLES / PAGE)}; csrw satp, t0; li sp, ${STACK_TOP}
    la t0, trap; csrw mtvec, t0; la t0, main; csrw mepc, t0; li t0, 0x800; csrw mstatus, t0; mret
    trap: csrr s10, mcause; addi s10, s10, -9; bnez s10, 1f; ${POWER_OFF}; 1: ${handler}; mret
    main: ${main}`);
}

/** Makes the page writable, or gives up the call. */
const SERVE_FAULT = `
  csrr s10, mtval; li s11, ${STACK_TOP}; bgeu s10, s11, 2f
  srli s10, s10, 12; slli s10, s10, 3; li s11, ${LEAVES}; add s10, s10, s11
  ld s11, (s10); ori s11, s11, ${V | R | W}; sd s11, (s10); sfence.vma; mret
  2: csrw mepc, s9; li sp, ${STACK_TOP}`;

/** Each sets `n` bytes from `to` on to `c`. The first is what a teaching kernel has. */
const FILLS = {
  indexed: "char *p = to; for (int i = 0; i < n; i++) p[i] = c;",
  countingDown: "char *p = to; while (n--) *p++ = c;",
  toEnd: "for (char *p = to, *end = p + n; p < end; p++) *p = c;",
  byWords: "for (long *p = to, word = (c & 255) * 0x0101010101010101ul; n >= 8; n -= 8) *p++ = word;",
};
const SOURCE = Object.entries(FILLS)
  .map(([name, body]) => `void ${name}(void *to, int c, unsigned n) { ${body} }`)
  .join("\n");

const call = (name, [to, value, length]) =>
  `la s9, 9f; li a0, ${to}; li a1, ${value}; li a2, ${length}; call ${name}; 9:`;

/** Nothing; one round; across a page's end; into an absent page; into a read-only one. */
const SHORT = [
  [64, 1, 0],
  [72, 2, 8],
  [PAGE - 16, 0x1ff, 24],
  [2 * PAGE - 8, 5, 24],
  [4 * PAGE - 16, 0, 24],
];
const LONG = [
  [0, 1, 3 * PAGE],
  [PAGE, 0, PAGE],
  [PAGE + 8, 7, 80],
  [3 * PAGE - 8, 0, 2 * PAGE + 16],
  [3 * PAGE, 5, PAGE],
];

function observed(machine) {
  machine.observe({ beforeStep: () => {} });
  return machine;
}

const interpreting = reusedMachine(INTERPRETER);
const stepByStep = (image) => observed(interpreting(image));
const translating = reusedMachine({ hotThreshold: 20 });

function dataOf(machine) {
  return Buffer.concat(FRAMES.map((frame) => machine.inspect().readPhysical(frame, PAGE)));
}

const EDGE = 96;
/** The entries, and the bytes about each page's ends. */
const EDGES = [LEAVES, ...FRAMES.flatMap((frame) => [frame, frame + PAGE - EDGE])];

/** Those, the general registers and the program counter: all that the short calls change. */
function glance(machine) {
  const hash = createHash("sha1").update(machine.words.subarray(0, PC_HIGH + 1));
  const bytes = new Uint8Array(EDGE);
  for (const address of EDGES) {
    machine.memory.copyOut(address - RAM, bytes);
    hash.update(bytes);
  }
  return `${machine.step} ${hash.digest("hex")}`;
}

describe.skipIf(cannotBuild).each(["-O0", "-O1", "-O2", "-Os"])("fill loops compiled with %s", (level) => {
  let functions: string;
  const program = (names, calls) =>
    paged(
      `${names.flatMap((name) => calls.map((each) => call(name, each))).join("\n")}\necall\n${functions}`,
      SERVE_FAULT,
    );
  beforeAll(() => {
    functions = compile(SOURCE, level);
  });

  it.each(Object.keys(FILLS))("are in the same state wherever they are cut (%s)", (name) => {
    const { image } = program([name], SHORT);
    const reference = stepByStep(image);
    const start = reference.snapshot();
    const glances = [glance(reference)];
    while (reference.run(reference.step + 1) === "reached") glances.push(glance(reference));
    const ending = stateOf(reference);
    const machine = translating(image);
    // Every step ends a piece, and pieces of each length start at many places in a round.
    for (const stride of [1, 7, 17, 101]) {
      machine.restore(start);
      const seen = [];
      while (machine.run(machine.step + stride) === "reached") seen.push(glance(machine));
      expectSameList(
        seen,
        glances.filter((_, step) => step > 0 && step % stride === 0),
      );
      expect(stateOf(machine)).toEqual(ending);
    }
    if (name !== "indexed") return;
    const fromStart = glances.map((_, step) => {
      machine.restore(start);
      machine.run(step);
      return glance(machine);
    });
    expectSameList(fromStart, glances);
  });

  it.each(Object.keys(FILLS))("set the right bytes, at a fraction of the cost (%s)", (name) => {
    const machine = machineFor(program([name], LONG).image, INTERPRETER);
    machine.run(1e7);
    const expected = Buffer.alloc(STACK_TOP - PAGE);
    for (const [to, value, length] of LONG) expected.fill(value, to, to + length);
    expect(machine.ending).toEqual({ kind: "off" });
    expect(dataOf(machine).subarray(0, expected.length).equals(expected)).toBe(true);
    // A doubleword of two different halves, or one too large for a number, is left to the translator.
    if (name !== "byWords") expect(machine.executor.savedWork).toBeGreaterThan(machine.step * 0.75);
  });

  it("show the same steps to watches, breakpoints and the write log", () => {
    const { image, symbols } = program(["indexed"], LONG);
    const [slow, ...others] = [undefined, ...ENGINES].map((options, index) => {
      const machine = options ? machineFor(image, options) : observed(machineFor(image, INTERPRETER));
      const hits = [];
      const record = recorderOf(machine, hits);
      machine.watches.add({ space: "physical", on: "write", address: FRAMES[0] + 1000, length: 3, hit: record });
      machine.watches.add({ space: "virtual", on: "access", address: 3 * PAGE - 1, length: 2, hit: record });
      const writes = logWrites(machine, [FRAMES[3] - RAM]);
      const before = history(machine, [9000], new Random(index));
      const everywhere = Array.from(
        { length: (symbols.countingDown - symbols.indexed) / 2 },
        (_, at) => symbols.indexed + 2 * at,
      );
      for (const address of everywhere) {
        machine.setBreakpoints([address], () => void record("breakpoint"));
        machine.run(machine.step + 150);
      }
      machine.setBreakpoints([], () => false);
      machine.listeners.clear();
      return { hits, writes, before, after: history(machine, [20_000, 1e7], new Random(index)) };
    });
    expect(slow.hits.length).toBeGreaterThan(20);
    expect(slow.writes.filter((write) => write.includes("filling")).length).toBeGreaterThanOrEqual(3);
    expectSameReports(others, slow);
    for (const fast of others) {
      expectSameHistory(fast.before, slow.before);
      expectSameHistory(fast.after, slow.after);
    }
  });

  it("come to the same end when they run over their stack, the end of RAM, their page table and their own code", () => {
    const calls = [
      [STACK_TOP - 200, 0, 200],
      [STACK_TOP - 60, 1, 40],
      [RAM + 2 ** 27 - 40, 1, 80],
      [LEAVES - 8, 0, 24],
    ];
    const mishaps = calls.map((each) => call("indexed", each));
    for (const main of [...mishaps, "la s9, 9f; la a0, indexed - 40; li a1, 1; li a2, 200; call indexed; 9:"]) {
      const { image } = paged(`${main}; ecall; .zero 64\n${functions}`, SERVE_FAULT);
      const reference = history(stepByStep(image), [600, 3000]);
      expectSameHistory(history(translating(image), [600, 3000]), reference);
    }
  });
});

/** A loop of the instructions that a fill may have. Most are fills, or nearly; a fault or the timer ends the others. */
function randomLoop(random) {
  const [size, width] = random.pick(Object.entries({ b: 1, h: 2, w: 4, d: 8 }));
  const register = () => random.pick(["a1", "a2", "a3", "a3", "a4", "a4", "a5", "a5"]);
  const operand = () => random.pick(["zero", "a0", register(), register()]);
  const slot = () => `${-8 * (1 + random.below(2))}(sp)`;
  const small = () => random.pick([0, 0, 1, -1, 2, width, 32]);
  const edge = () => random.pick([0n, 0n, 0n, 0n, 2n ** 31n, 2n ** 32n, -(2n ** 31n), 2n ** 53n, -(2n ** 63n)]);
  const extra = () =>
    random.pick([
      `${random.pick(["addi", "addiw", "andi"])} ${register()}, ${operand()}, ${small()}`,
      ((same) => `${random.pick(["addi", "addiw"])} ${same}, ${same}, ${small()}`)(register()),
      `${random.pick(["add", "sub", "addw", "subw"])} ${register()}, ${operand()}, ${operand()}`,
      `${random.pick(["slli", "srli", "srai"])} ${register()}, ${operand()}, ${random.pick([1, 3, 32])}`,
      `slli a5, ${operand()}, 32; ${random.pick(["srli", "srai"])} a5, a5, 32`,
      `${random.pick(["lb", "lbu", "lh", "lw", "lwu", "ld"])} ${register()}, ${slot()}`,
      ((at, kind) => `l${kind} a4, ${at}; addi a4, a4, ${small()}; s${kind} a4, ${at}`)(
        slot(),
        random.pick([..."bhwd"]),
      ),
    ]);
  const body = [`s${size} ${random.pick(["a1", "a1", "zero"])}, (a0)`, `addi a0, a0, ${width}`];
  for (let count = random.below(4); count > 0; count--) body.splice(random.below(body.length + 1), 0, extra());
  const start = random.pick([PAGE, 2 * PAGE, STACK_TOP]) - width * random.below(60);
  const near = (value) => edge() + BigInt(value + random.below(60) - 30);
  const limit = random.oneIn(2) ? start + width * random.below(40) : near(0);
  const test = random.oneIn(2) ? random.pick(["a0, a2", "a2, a0"]) : `${operand()}, ${operand()}`;
  return `la s9, 9f; li a0, ${start}; li a2, ${limit}; ${["a1", "a3", "a4", "a5"].map((name) => `li ${name}, ${near(0)}`).join("; ")}
    sd a3, -8(sp); sd a4, -16(sp)
    8: ${body.join("; ")}; ${random.pick(["bne", "bne", "blt", "bltu", "bge", "bgeu"])} ${test}, 8b; ebreak; 9:`;
}

/** Only its first round changes a3. */
const NARROWS_ONCE = `la s9, 9f; li a0, 0; li a2, 20; li a3, ${2 ** 32 + 1}
  8: sb a1, (a0); addi a0, a0, 1; mv a5, a3; sext.w a3, a3; bne a0, a2, 8b; ebreak; 9:`;

describe.skipIf(cannotBuild)("random loops that resemble fills", () => {
  it.each(Array.from({ length: ROUNDS }, (_, seed) => seed))("end as they do step by step (seed %i)", (seed) => {
    const random = new Random(seed);
    const loops = [NARROWS_ONCE, ...Array.from({ length: 600 }, () => randomLoop(random))];
    const next = `csrw mepc, s9; li s10, ${MTIME}; ld s11, (s10); addi s11, s11, 30; li s10, ${MTIMECMP}; sd s11, (s10)
      li s10, 0x80; csrw mie, s10`;
    const { image } = paged(`la s9, 9f; ebreak; 9: ${loops.join("\n")}\necall`, next, R | X);
    const bulk = machineFor(image, INTERPRETER);
    const [slow, fast] = [observed(machineFor(image, INTERPRETER)), bulk].map((machine) => {
      const ends = [];
      const trapped = () => ends.push(`${loops[ends.length - 1]}\n${glance(machine)}`);
      machine.listeners.add({ trapped });
      machine.run(1e7);
      return { ends, state: stateOf(machine) };
    });
    expectSameList(fast.ends, slow.ends);
    expect(fast.state).toEqual(slow.state);
    expect(bulk.ending).toEqual({ kind: "off" });
    expect(bulk.executor.interpretedSteps).toBeLessThan(bulk.step * 0.9);
  });
});
