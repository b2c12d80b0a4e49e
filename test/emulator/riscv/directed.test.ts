// What random cases cannot reach. Each case starts in machine mode and reports values; a trap reports its cause and value.

import { describe, expect, it } from "vitest";
import { outputOf } from "../cpu/guest.js";
import { MSIP, MTIMECMP } from "./bench.js";
import { ENGINES, machineFor, reusedMachine } from "./guest.js";
import { A, D, EMPTY_FRAME, PAGE, pte, R, ROOT, V, W, X } from "./monitor.js";
import { assemble, cannotBuild, cannotCompare, outputInQemu, POWER_OFF, RAM, SEND } from "./toolchain.js";

const INTERRUPT = 1n << 63n;
const show = (register) => `sd ${register}, (a1); addi a1, a1, 8`;
const showCsr = (csr) => `csrr t0, ${csr}; ${show("t0")}`;
const set = (csr, value) => `li t0, ${value}; csrw ${csr}, t0`;
const store = (address, value, size = "d") => `li t0, ${address}; li t1, ${value}; s${size} t1, (t0)`;
/** After a trap, or at the end of the code, the case goes on in machine mode. */
const attempt = (code) => `la s0, 9f; ${code}; 9:`;
const inMode = (mode, code, status = 0) =>
  attempt(`${set("mstatus", (mode << 11) | status)}; la t0, 8f; csrw mepc, t0; mret; 8: ${code}; ecall`);
const OPEN_PMP = `${set("pmpaddr7", -1)}; ${set("pmpcfg0", 0x1fn << 56n)}`;
const STCE = 1n << 63n;
const SV39 = `${store(ROOT + 16, pte(RAM, V | R | W | X | A | D))}; ${set("satp", (8n << 60n) | BigInt(ROOT / PAGE))}`;

function program(code) {
  return assemble(`
    la t0, trap; csrw mtvec, t0; li a0, ${RAM + 0x200000}; mv a1, a0; ${store(MTIMECMP, -1)}; ${OPEN_PMP}
    ${code}
    ${SEND}; ${POWER_OFF}
    .balign 4; trap: csrw mie, zero; ${showCsr("mcause")}; ${showCsr("mtval")}; jr s0`).image;
}

const valuesIn = (output) => [...new BigUint64Array(Uint8Array.from(output).buffer)].map((value) => value.toString(16));

const AS_IN_QEMU = {
  "the bits that registers keep": Object.entries({
    ...{ mscratch: -1, sscratch: -1, mcause: -1, scause: -1, mtval: -1, stval: -1, mepc: -2, sepc: -2, stvec: -3 },
    ...{ mcounteren: 7, scounteren: 7, mideleg: 0xaaa, medeleg: 0xb3ff, mie: 0xaaa, mip: 0xaaa, sie: -1, sip: -1 },
    ...{ sstatus: 0xc6122, mstatus: 0x7e79a2, stimecmp: -1, pmpaddr0: 0xffffffff },
  }).map(([csr, value]) => `${set(csr, value)}; ${showCsr(csr)}; csrw ${csr}, zero; ${showCsr(csr)}`),
  "modes that are reserved": [
    ...[0x1000, 0x2002, 0x3003].map((value) => `${set("stvec", value)}; ${showCsr("stvec")}`),
    ...[8n, 1n, 15n, 0n].map((mode) => `${set("satp", (mode << 60n) | 0x123400000080123n)}; ${showCsr("satp")}`),
  ],
  "the views that mideleg gives": [0, 0x20, 0x222].map(
    (
      delegated,
    ) => `${set("mideleg", delegated)}; ${set("mie", 0xaaa)}; ${set("mip", 0x222)}; ${showCsr("sie")}; ${showCsr("sip")}
      csrw sie, zero; csrw sip, zero; ${showCsr("mie")}; ${showCsr("mip")}`,
  ),
  "a locked PMP entry": [
    `${set("pmpaddr0", EMPTY_FRAME / 4)}; ${set("pmpaddr1", (EMPTY_FRAME + PAGE) / 4)}; li t0, 0x8900; csrs pmpcfg0, t0`,
    ...[-8, 0, PAGE - 8, PAGE].map((offset) =>
      attempt(`li t2, ${EMPTY_FRAME + offset}; ld t0, (t2); ${show("t0")}; sd t0, (t2)`),
    ),
    `csrw pmpaddr0, zero; csrw pmpaddr1, zero; csrw pmpcfg0, zero`,
    ...["pmpaddr0", "pmpaddr1", "pmpcfg0"].map(showCsr),
  ],
  "an address that no PMP entry covers": [
    `csrw pmpcfg0, zero; ${set("pmpaddr0", EMPTY_FRAME / 4)}; ${set("pmpcfg0", 0x0f)}`,
    ...[0, 1, 3].map((mode) => inMode(mode, `li t0, ${EMPTY_FRAME}; ld t0, (t0)`)),
  ],
  "who may use stimecmp": [0n, STCE].flatMap((config) =>
    [0, 2].map(
      (counters) => `${set("menvcfg", config)}; ${set("mcounteren", counters)}; ${inMode(1, "csrr t0, stimecmp")}`,
    ),
  ),
  "waking by each timer": [
    `${set("menvcfg", STCE)}; csrr t0, time; addi t0, t0, 1000; csrw stimecmp, t0; ${set("mie", 0x20)}`,
    `1: wfi; csrr t0, mip; beqz t0, 1b; ${show("t0")}; ${inMode(1, "j .")}; ${set("stimecmp", -1)}; ${showCsr("mip")}`,
    `csrr t1, time; addi t1, t1, 1000; li t0, ${MTIMECMP}; sd t1, (t0); ${set("mie", 0x80)}; ${inMode(0, "j .")}`,
  ],
  "a software interrupt": [
    store(MSIP, 1, "w"),
    set("mie", 8),
    showCsr("mip"),
    attempt("csrsi mstatus, 8; j ."),
    showCsr("mstatus"),
  ],
  "entries that are reserved or lead nowhere": [
    SV39,
    ...[
      ...[54n, 61n, 63n].map((bit) => pte(RAM, V | R) | (1n << bit)),
      pte(RAM, V | W),
      pte(0x90000000, V),
      pte(ROOT, V),
    ].map((entry) => `${store(ROOT, entry)}; sfence.vma; ${inMode(1, "ld t0, 0(zero)")}`),
  ],
  "sfence.vma for one address of a large page": [
    `${SV39}; ${store(ROOT, pte(RAM, V | R))}`,
    inMode(1, `li t2, 0x5000; ld t0, (t2); ${store(ROOT, 0)}; sfence.vma t1; ld t0, (t2)`),
  ],
  "a reservation": [
    `li t2, ${EMPTY_FRAME}; addi t3, t2, 64`,
    ...["", "sc.d t0, t2, (t2)", "lr.d t0, (t3)", attempt("ecall")].map(
      (between) => `lr.d t0, (t2); ${between}; sc.d t0, t2, (t2); ${show("t0")}`,
    ),
  ],
};

/** Where QEMU 7.2 does otherwise. The values are the specification's. */
const AS_SPECIFIED = {
  "the order of interrupts": [
    [store(MSIP, 1, "w"), store(MTIMECMP, 0), set("mip", 0x222)].concat(
      [0x2aa, 0x2a2, 0x222, 0x22, 0x20].map((enabled) => `${set("mie", enabled)}; ${inMode(1, "")}`),
    ),
    [3n, 7n, 9n, 1n, 5n].flatMap((code) => [INTERRUPT | code, 0]),
  ],
  "an atomic update of nothing": [[attempt("li t0, 0x90000000; amoadd.w t0, t0, (t0)")], [7, 0x90000000]],
  "a misaligned load from nothing": [[attempt("li t0, 0x90000001; lw t0, (t0)")], [5, 0x90000001]],
  "a misaligned sc with no reservation": [[attempt(`li t0, ${RAM + 2}; sc.w t0, t0, (t0)`)], [6, RAM + 2]],
  "the low bit of mepc": [[set("mepc", 3), showCsr("mepc")], [2]],
  "MPRV after a return": [
    [0, 1, 3].map(
      (mode) => `${inMode(mode, "", 1 << 17)}; csrr t0, mstatus; srli t0, t0, 17; andi t0, t0, 1; ${show("t0")}`,
    ),
    [8, 0, 0, 9, 0, 0, 11, 0, 1],
  ],
  "code that runs into a PMP entry within its page": [
    [
      `la t0, 7f; srli t0, t0, 2; csrw pmpaddr0, t0; li t0, 0x10; csrs pmpcfg0, t0`,
      inMode(1, "li t2, 0; addi t2, t2, 1; 7: addi t2, t2, 1"),
      `la t0, 7b; csrr t1, mtval; sub t0, t0, t1; sd t0, -8(a1); ${show("t2")}`,
    ],
    [1, 0, 1],
  ],
};

const MACHINES = Object.entries(ENGINES).map(([engine, options]) => [engine, reusedMachine(options)]);

function expectInEveryEngine(image, expected) {
  for (const [engine, start] of MACHINES) expect(valuesIn(outputOf(start(image), 1e6)), engine).toEqual(expected);
}

describe.skipIf(cannotCompare)("the hart and QEMU", () => {
  it.each(Object.keys(AS_IN_QEMU))("agree on %s", (name) => {
    const image = program(AS_IN_QEMU[name].join("\n"));
    const expected = valuesIn(outputInQemu(image));
    expect(expected.length).toBeGreaterThan(1);
    expectInEveryEngine(image, expected);
  });
});

describe.skipIf(cannotBuild)("the hart", () => {
  it.each(Object.keys(AS_SPECIFIED))("follows the specification in %s", (name) => {
    const [code, expected] = AS_SPECIFIED[name];
    expectInEveryEngine(
      program(code.join("\n")),
      expected.map((value) => value.toString(16)),
    );
  });

  it("lets every mode reach everything while no PMP entry is switched on", () => {
    expectInEveryEngine(program(`csrw pmpcfg0, zero; ${inMode(0, show("zero"))}`), ["0", "8", "0"]);
  });

  it("stops at floating point once that is switched on", () => {
    const machine = machineFor(program(`${set("mstatus", 1 << 13)}; .word 0x00002007`));
    machine.run(1000);
    expect(machine.ending).toEqual({ kind: "unsupported", what: expect.stringContaining("floating-point") });
  });
});
