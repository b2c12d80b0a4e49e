/**
 * The machine-mode program that runs random cases. It sets a case's CSRs and page-table entries, runs it several times
 * with different registers, steps over whatever traps, and reports. `tp` always points to the hart's own record.
 */
import { MTIME, MTIMECMP } from "./bench.js";
import { assemble, POWER_OFF, RAM, SEND } from "./toolchain.js";

export const [USER, SUPERVISOR, MACHINE] = [0, 1, 3];
export const PAGE = 0x1000;
/** A 2 MiB frame. Cases reach only the bytes within REACH of the four page ends from DATA on. */
export const LARGE_FRAME = RAM + 0x400000;
export const DATA = LARGE_FRAME + PAGE;
export const DATA_PAGES = 3;
export const REACH = 40;
export const EMPTY_FRAME = LARGE_FRAME + 0x10000;
/** A function starts in the last two bytes of this frame, and goes on in its first. */
export const STUB_FRAME = LARGE_FRAME + 0x11000;
export const ROOT = LARGE_FRAME + 0x20000;
const [MIDDLE, LEAVES] = [ROOT + PAGE, ROOT + 2 * PAGE];
const RECORDS = LARGE_FRAME + 0x30000;

/** Under Sv39, RAM is also at these offsets from its own address: for user mode, and at the very top. */
export const USER_ALIAS = 0x80000000;
export const HIGH_ALIAS = -0x100000000;
/** Pages whose entries each case chooses. Without translation, nothing is at these addresses. */
export const WINDOW = 0x2000000000;
export const WINDOW_STUB = WINDOW + 8 * PAGE;
export const WINDOW_MEGA = WINDOW + 0x200000;
export const WINDOW_GIGA = WINDOW + 0x40000000;
const ENTRIES = [...[0, 1, 2, 3, 8, 9].map((index) => LEAVES + 8 * index), MIDDLE + 8, ROOT + 8 * 129];

export const [V, R, W, X, U, G, A, D] = [1, 2, 4, 8, 16, 32, 64, 128];
export const pte = (frame, flags) => (BigInt(frame / PAGE) << 10n) | BigInt(flags);

const FIXED_ENTRIES = [
  [ROOT + 8 * 2, pte(RAM, V | R | W | X | A | D)],
  [ROOT + 8 * 4, pte(RAM, V | R | W | X | U | A | D)],
  [ROOT + 8 * 510, pte(RAM, V | R | W | X | G | A | D)],
  [ROOT + 8 * 128, pte(MIDDLE, V)],
  [MIDDLE, pte(LEAVES, V)],
];

/** What a case sets, in this order. mepc is where it starts. */
const CSRS =
  "pmpaddr0 pmpaddr1 pmpaddr2 pmpaddr3 pmpcfg0 satp medeleg mideleg mie mip mtvec stvec mcounteren scounteren mstatus mepc".split(
    " ",
  );
const CASE_BYTES = 8 * (CSRS.length + ENTRIES.length + 1);
const POOL_VALUES = 1024;

const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const REGISTERS = upTo(32).filter((number) => number !== 0 && number !== 4);
const TRAP_FIELDS = ["vector", "cause", "epc", "tval", "status"];
/** Registers, the trap and the entries are as the last run left them. The hashes cover all runs. */
export const REPORT = [
  ...REGISTERS.map((number) => `x${number}`),
  ...TRAP_FIELDS,
  ...ENTRIES.map((_, index) => `entry${index}`),
  ...["finalStatus", "registerHash", "trapHash", "memoryHash"],
];
const FIELDS = [...REPORT, "case", "run", "end", "mt5", "mt6", "st5", "st6"];
const field = (name) => `${8 * FIELDS.indexOf(name)}(tp)`;

/** Mixes t5 into a hash, and spoils t5 and t6. */
const mix = (hash) =>
  `ld t6, ${field(hash)}; add t6, t6, t5; slli t5, t6, 13; xor t6, t6, t5; srli t5, t6, 7; xor t6, t6, t5; sd t6, ${field(hash)}`;

const eachDataWord = (body) => `
  li a0, ${DATA - REACH}; li a2, ${DATA_PAGES + 1}
  1: addi a1, a0, ${2 * REACH}
  2: ${body}; addi a0, a0, 8; bne a0, a1, 2b
  li a1, ${PAGE - 2 * REACH}; add a0, a0, a1; addi a2, a2, -1; bnez a2, 1b`;

/** `m` is "m" or "s". An exception resumes four bytes on, a failed fetch at ra; an interrupt is masked. */
function handler(m, first = "", last = "") {
  // For a misaligned load from nothing, QEMU gives an aligned address.
  const tval = `csrr t5, ${m}tval; csrr t6, ${m}cause; addi t6, t6, -5; bnez t6, 5f; andi t5, t5, -8; csrw ${m}tval, t5; 5:`;
  const log = TRAP_FIELDS.map(
    (name) => `${{ vector: "", tval }[name] ?? `csrr t5, ${m}${name};`} sd t5, ${field(name)}; ${mix("trapHash")}`,
  );
  return `
  .balign 64
  ${m}_vectors: ${upTo(12)
    .map((vector) => `j ${m}_${vector}`)
    .join("; ")}
  ${upTo(12)
    .map((vector) => `${m}_${vector}: sd t5, ${field(`${m}t5`)}; li t5, ${vector}; j 1f`)
    .join("\n")}
  1: sd t6, ${field(`${m}t6`)}
  ${first}
  ${log.join("\n")}
  csrr t5, ${m}cause; bltz t5, 2f
  mv t6, ra; addi t5, t5, -1; beqz t5, 3f; addi t5, t5, -11; beqz t5, 3f
  csrr t6, ${m}epc; addi t6, t6, 4
  3: csrw ${m}epc, t6; j ${m}_return
  2: li t6, 1; sll t6, t6, t5; csrc ${m}ie, t6
  ${m}_return: ld t5, ${field(`${m}t5`)}; ld t6, ${field(`${m}t6`)}; ${last}; ${m}ret`;
}

const REARM = `li t5, ${MTIME}; ld t6, (t5); addi t6, t6, 71; csrr t5, mhartid; slli t5, t5, 3
  sd t6, ${field("vector")}; li t6, ${MTIMECMP}; add t5, t5, t6; ld t6, ${field("vector")}; sd t6, (t5)`;

/** QEMU keeps the translations made under MPRV when mret changes MPP. */
const FLUSH_FOR_MPRV = "sfence.vma";

const AT_MACHINE_TRAP = `
  sd t5, ${field("x30")}
  csrr t5, mepc; ld t6, ${field("end")}; xor t5, t5, t6; slli t5, t5, 34; beqz t5, finish
  csrr t5, mcause; slli t5, t5, 1; addi t5, t5, -14; bnez t5, 4f; csrr t5, mcause; bgez t5, 4f
  ${REARM}; j m_return
  4: ld t5, ${field("x30")}`;

/**
 * A case has `csrs` by name, `entries`, and `code` that starts at the label `case<index>` and ends with a trap into
 * machine mode at `end<index>`. If `endless`, every hart runs the cases round and round, and nothing is reported.
 */
export function programOf(cases, pool, { runs, endless }) {
  const rows = cases.map(
    ({ csrs, entries }, index) => `.dword ${[`end${index}`, ...entries, ...CSRS.map((csr) => csrs[csr])]}`,
  );
  return assemble(`
  csrr t0, mhartid; ${endless ? "" : "beqz t0, 2f; 1: wfi; j 1b; 2:"}
  slli t0, t0, 10; li tp, ${RECORDS}; add tp, tp, t0
  ${FIXED_ENTRIES.map(([at, value]) => `li t0, ${at}; li t1, ${value}; sd t1, (t0)`).join("\n")}
  la t0, stub; li t1, ${STUB_FRAME}; li t2, ${STUB_FRAME + PAGE - 2}
  lh t3, (t0); sh t3, (t2); lh t3, 2(t0); sh t3, (t1); lh t3, 4(t0); sh t3, 2(t1); fence.i
  li t0, -1; csrw pmpaddr15, t0; li t0, 0x1f << 56; csrw pmpcfg2, t0
  li t0, ${MTIMECMP}; li t1, -1; sd t1, (t0)
  ${endless ? REARM : ""}
  csrr t0, mhartid; li t1, 7; mul t0, t0, t1; sd t0, ${field("case")}

  next_case:
  ${[...TRAP_FIELDS, "registerHash", "trapHash", "memoryHash", "run"].map((name) => `sd zero, ${field(name)}`).join("; ")}
  ${["mscratch", "sscratch", "sepc", "scause", "stval", "mcause", "mtval"].map((csr) => `csrw ${csr}, zero`).join("; ")}
  call pool_place; ${eachDataWord("ld t0, (t6); sd t0, (a0); addi t6, t6, 8")}

  next_run:
  ld t0, ${field("case")}; li t1, ${CASE_BYTES}; mul t0, t0, t1; la s0, cases; add s0, s0, t0
  ld t0, (s0); sd t0, ${field("end")}
  ${ENTRIES.map((at, index) => `ld t0, ${8 + 8 * index}(s0); li t1, ${at}; sd t0, (t1)`).join("\n")}
  csrw pmpcfg0, zero
  ${CSRS.map((csr, index) => `ld t0, ${8 * (1 + ENTRIES.length + index)}(s0); csrw ${csr}, t0`).join("\n")}
  sfence.vma
  call pool_place
  ${REGISTERS.map((number) => `ld x${number}, ${8 * number}(t6)`).join("; ")}
  mret

  pool_place:
  ld t0, ${field("case")}; ld t1, ${field("run")}; li t2, 37; mul t0, t0, t2; li t2, 101; mul t1, t1, t2; add t0, t0, t1
  li t1, ${POOL_VALUES - 64}; remu t0, t0, t1; slli t0, t0, 3; la t6, pool; add t6, t6, t0; ret

  finish:
  ld t5, ${field("mt5")}; ld t6, ${field("mt6")}
  ${REGISTERS.map((number) => `sd x${number}, ${field(`x${number}`)}`).join("; ")}
  csrr t5, mstatus; sd t5, ${field("finalStatus")}; ${mix("trapHash")}
  csrw mstatus, zero; csrw pmpcfg0, zero
  mv a0, tp; addi a1, tp, ${8 * REGISTERS.length}
  1: ld t5, (a0); ${mix("registerHash")}; addi a0, a0, 8; bne a0, a1, 1b
  ld t0, ${field("run")}; addi t0, t0, 1; sd t0, ${field("run")}; li t1, ${runs}; bne t0, t1, next_run
  ${ENTRIES.map((at, index) => `li t1, ${at}; ld t0, (t1); sd t0, ${field(`entry${index}`)}`).join("\n")}
  ${eachDataWord(`ld t5, (a0); ${mix("memoryHash")}`)}
  ${endless ? "" : `mv a0, tp; addi a1, tp, ${8 * REPORT.length}; ${SEND}`}
  ld t0, ${field("case")}; addi t0, t0, 1; li t1, ${cases.length}; remu t0, t0, t1; sd t0, ${field("case")}
  ${endless ? "j next_case" : `bnez t0, next_case; ${POWER_OFF}`}

  stub: addi a0, a0, 1; c.jr ra; c.nop
  ${handler("m", AT_MACHINE_TRAP, endless ? "" : FLUSH_FOR_MPRV)}
  ${handler("s")}
  .balign ${PAGE}
  ${cases.map(({ code }) => code).join("\n")}
  cases_end: .balign ${PAGE}
  cases: ${rows.join("\n")}
  pool: .dword ${upTo(POOL_VALUES).map(pool)}`);
}

export function parseReports(output) {
  const values = new BigUint64Array(Uint8Array.from(output).buffer, 0, output.length >> 3);
  return upTo(Math.floor(values.length / REPORT.length)).map((index) =>
    values.subarray(index * REPORT.length, (index + 1) * REPORT.length),
  );
}
