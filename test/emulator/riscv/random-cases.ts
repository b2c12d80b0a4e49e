/** Random cases for the monitor. They are written as text, so their encodings are the assembler's. */
import { Random } from "../cpu/random-instructions.js";
import {
  A,
  D,
  DATA,
  DATA_PAGES,
  EMPTY_FRAME,
  G,
  HIGH_ALIAS,
  LARGE_FRAME,
  MACHINE,
  PAGE,
  programOf,
  pte,
  R,
  REACH,
  ROOT,
  STUB_FRAME,
  SUPERVISOR,
  U,
  USER,
  USER_ALIAS,
  V,
  W,
  WINDOW,
  WINDOW_GIGA,
  WINDOW_MEGA,
  WINDOW_STUB,
  X,
} from "./monitor.js";
import { RAM } from "./toolchain.js";

const words = (text) => text.split(" ");
const WITH_REGISTER = words(
  "add sub sll slt sltu xor srl sra or and addw subw sllw srlw sraw mul mulh mulhsu mulhu div divu rem remu mulw divw divuw remw remuw",
);
const UPDATES = words("amoswap amoadd amoxor amoand amoor amomin amomax amominu amomaxu");
const WIDTHS = { b: 1, h: 2, w: 4, d: 8 };
const TP = 4;
const NOTHING = 0x90000000;

const [SIE, MIE, SPIE, MPIE, SPP, MPRV, SUM, MXR, TVM, TW, TSR] = [1, 3, 5, 7, 8, 17, 18, 19, 20, 21, 22].map(
  (bit) => 1 << bit,
);
const MPP_SHIFT = 11;
const SUPERVISOR_INTERRUPTS = 0x222;
const MACHINE_TIMER = 0x80;
/** The exceptions that the specification lets machine mode delegate. */
const EXCEPTIONS = 0xb3ff;
const SV39 = 8n << 60n;

/** The bits that a case may write in each CSR without upsetting the monitor. */
const CHANGEABLE = {
  ...{ mscratch: -1, sscratch: -1, mcause: -1, scause: -1, mtval: -1, stval: -1, mepc: -2, sepc: -2 },
  ...{ mcounteren: 7, scounteren: 7, sstatus: SIE | SPIE | SPP | SUM | MXR },
};
const STATUS_CHANGEABLE = SIE | MIE | SPIE | MPIE | SPP | MPRV | SUM | MXR | TVM | TSR;
const READ_ONLY = words("mhartid mvendorid 0x3ff 0x5c0 0x7c0 0x8ff 0xcc0 fcsr pmpcfg1");
const READABLE = words("mstatus mie mip sie sip medeleg mideleg mtvec stvec satp pmpcfg0 pmpaddr1 menvcfg");

function doubleword(random) {
  if (random.oneIn(4)) return BigInt(random.value() | 0);
  if (random.oneIn(8)) return random.pick([0n, -1n, -(2n ** 63n), 2n ** 63n - 1n, -(2n ** 31n), 2n ** 32n]);
  return BigInt.asIntN(64, (BigInt(random.value()) << 32n) | BigInt(random.value()));
}

/** Writes one case. If it is `lively` it may also depend on time, and on what QEMU does differently. */
class CaseWriter {
  private labels = 0;
  private readonly reserved = new Set([TP]);
  private readonly mode;
  private readonly isPaged;
  private readonly status;
  /** One at most, since QEMU 7.2 has its own order among several. */
  private readonly interrupt;
  /** The share of its instructions that may trap. Translated code gets furthest in a calm case. */
  private readonly isCalm;
  /** Whether a page of the window is mapped to where nothing is. */
  private readonly hasHole;
  private readonly hasPmp;

  constructor(
    private readonly random,
    private readonly index,
    private readonly lively,
  ) {
    this.mode = random.pick([USER, SUPERVISOR, MACHINE]);
    this.isPaged = !random.oneIn(4);
    this.isCalm = random.oneIn(2);
    this.hasPmp = !this.isCalm && random.oneIn(3);
    this.hasHole = !this.isCalm && random.oneIn(4);
    const flags = random.word() & (SIE | SPIE | MPIE | SPP | SUM | MXR | TVM | TW);
    this.status = flags | (random.oneIn(6) ? TSR : 0) | (this.mode << MPP_SHIFT);
    this.interrupt = lively ? SUPERVISOR_INTERRUPTS : random.pick([0x2, 0x20, 0x200]);
  }

  write() {
    const { random, index, interrupt } = this;
    const [exit, cause] = random.pick([
      ["ebreak", 8],
      ["unimp", 4],
      ["ecall", 0x300],
    ]);
    const body = this.sequence(8 + random.below(24), 2);
    const last = !this.lively && random.oneIn(4) ? this.trapReturn() : "";
    // The supervisor's handler needs sret.
    const delegable = this.status & TSR ? 0 : -1;
    const csrs = {
      ...this.protection(),
      satp: this.isPaged ? SV39 | BigInt(ROOT / PAGE) : 0,
      medeleg: random.word() & EXCEPTIONS & ~cause & delegable,
      mideleg: random.word() & SUPERVISOR_INTERRUPTS & delegable,
      mie: (random.word() & SUPERVISOR_INTERRUPTS) | (this.lively ? MACHINE_TIMER : 0),
      mip: random.oneIn(4) ? interrupt : 0,
      mtvec: `m_vectors + ${random.below(2)}`,
      stvec: `s_vectors + ${random.below(2)}`,
      mcounteren: random.below(8),
      scounteren: random.below(8),
      mstatus: this.status,
      mepc: `case${index} + ${this.aliasFor(this.mode)}`,
    };
    return { csrs, entries: this.entries(), code: `case${index}: ${body}\n${last}\nend${index}: ${exit}` };
  }

  private aliasFor(mode) {
    if (!this.isPaged || mode === MACHINE) return 0;
    return mode === USER ? USER_ALIAS : this.random.pick([0, HIGH_ALIAS]);
  }

  private entries() {
    const { random } = this;
    const leaf = (frame) => {
      const usual = V | R | W | X | (this.mode === SUPERVISOR ? 0 : U) | (random.word() & (G | A | D));
      if (this.isCalm || random.oneIn(2)) return pte(frame, usual);
      const flags = (random.word() & 0x3ff) | (random.oneIn(8) ? 0 : V);
      return pte(flags & (R | W | X) ? frame : EMPTY_FRAME, flags);
    };
    const large = (frame) => leaf(!this.isCalm && random.oneIn(6) ? frame + PAGE : frame);
    const small = [0, 1, 2, 3].map(() =>
      leaf(this.hasHole && random.oneIn(3) ? NOTHING : DATA + PAGE * random.below(DATA_PAGES)),
    );
    return [...small, leaf(STUB_FRAME), leaf(STUB_FRAME), large(LARGE_FRAME), large(RAM)];
  }

  /** Four PMP entries about the data, none locked. The monitor's last entry allows the rest. */
  private protection() {
    const { random } = this;
    const csrs = { pmpcfg0: 0, pmpaddr0: 0, pmpaddr1: 0, pmpaddr2: 0, pmpaddr3: 0 };
    if (!this.hasPmp) return csrs;
    const near = () => (DATA + PAGE * random.below(DATA_PAGES + 1)) / 4 + (random.oneIn(2) ? 0 : random.below(16) - 8);
    const [OFF, TOR, NA4, NAPOT] = [0, 8, 16, 24];
    const [low, high] = [near(), near()].sort((a, b) => a - b);
    const entries = [
      random.oneIn(2) ? [NA4, near()] : [NAPOT, random.pick([DATA + PAGE, STUB_FRAME, ROOT + 2 * PAGE]) / 4 + 0x1ff],
      [OFF, low],
      [TOR, high + 1],
      [NAPOT, near() | random.pick([0, 1, 3])],
    ];
    for (const [entry, [kind, address]] of entries.entries()) {
      csrs[`pmpaddr${entry}`] = address;
      csrs.pmpcfg0 |= (kind | random.pick([0, 1, 3, 4, 5, 7])) << (8 * entry);
    }
    return csrs;
  }

  private label() {
    return `.L${this.index}_${this.labels++}`;
  }

  private source() {
    return `x${this.random.below(32)}`;
  }

  /** A register to write, from x`first` on. */
  private target(first = 0, count = 32 - first) {
    const number = first + this.random.below(count);
    return this.reserved.has(number) ? this.target(first, count) : `x${number}`;
  }

  /** One of those that compressed instructions can name. */
  private popular() {
    return this.target(8, 8);
  }

  private signed(bits) {
    const { random } = this;
    const half = 2 ** (bits - 1);
    return random.oneIn(4) ? random.pick([-half, half - 1, -1, 0, 1]) : random.below(2 * half) - half;
  }

  private sequence(length, depth) {
    const { random } = this;
    const calm = [
      this.arithmetic,
      this.arithmetic,
      this.arithmetic,
      this.compressed,
      this.access,
      this.access,
      this.atomic,
      this.jump,
    ];
    const nested = depth > 0 ? [this.branch, this.loop] : [];
    const kinds = [
      ...calm,
      ...calm,
      ...nested,
      ...(this.isCalm ? [] : [this.csr, this.csr, this.csr, this.system, this.call]),
    ];
    return Array.from({ length }, () => (random.oneIn(300) ? this.patch : random.pick(kinds)).call(this, depth)).join(
      "\n",
    );
  }

  private arithmetic() {
    const { random } = this;
    const [rd, rs] = [this.target(), this.source()];
    if (random.oneIn(2)) return `${random.pick(WITH_REGISTER)} ${rd}, ${rs}, ${this.source()}`;
    return random.pick([
      `${random.pick(words("addi slti sltiu xori ori andi addiw"))} ${rd}, ${rs}, ${this.signed(12)}`,
      `${random.pick(words("slli srli srai"))} ${rd}, ${rs}, ${random.below(64)}`,
      `${random.pick(words("slliw srliw sraiw"))} ${rd}, ${rs}, ${random.below(32)}`,
      `${random.pick(words("lui auipc"))} ${rd}, ${this.signed(20) & 0xfffff}`,
    ]);
  }

  private compressed() {
    const { random } = this;
    return random.pick([
      `c.${random.pick(words("addi addiw li"))} ${this.target(1)}, ${this.signed(6) || 1}`,
      `c.${random.pick(words("sub xor or and subw addw"))} ${this.popular()}, ${this.popular()}`,
      `c.${random.pick(words("mv add"))} ${this.target(1)}, x${1 + random.below(31)}`,
      `c.${random.pick(words("srli srai slli"))} ${this.popular()}, ${1 + random.below(63)}`,
      `c.andi ${this.popular()}, ${this.signed(6)}`,
      `c.lui ${this.target(3)}, ${(this.signed(6) || 1) & 0xfffff}`,
      `c.addi16sp sp, ${16 * (this.signed(6) || 1)}`,
      `c.addi4spn ${this.popular()}, sp, ${4 + 4 * random.below(255)}`,
    ]);
  }

  /** Near the end of a page, by any of the ways that lead to the data. */
  private address(width, mayBeMisaligned, mayMissRam = true) {
    const { random } = this;
    const direct = DATA + this.aliasFor(this.mode);
    const windows = [WINDOW, WINDOW_MEGA + DATA - LARGE_FRAME, WINDOW_GIGA + DATA - RAM];
    const isTranslated = this.isPaged && this.mode !== MACHINE;
    const usual = isTranslated ? [direct, ...windows] : [direct];
    const stray = [DATA, DATA + USER_ALIAS, ...windows, WINDOW + 2 ** 39, -WINDOW];
    const chosen = random.pick(!this.isCalm && random.oneIn(4) ? stray : usual);
    const base = mayMissRam || (isTranslated && !this.hasHole) ? chosen : direct;
    const edge = this.isCalm && base === WINDOW ? 1 + random.below(DATA_PAGES) : random.below(DATA_PAGES + 1);
    const offset = random.oneIn(3) ? -random.below(8) : random.below(2 * REACH - 16) - REACH + 8;
    return base + PAGE * edge + (mayBeMisaligned ? offset : offset & -width);
  }

  private access() {
    const { random } = this;
    const [size, width] = random.pick(Object.entries(WIDTHS));
    // The pieces in which PMP sees a misaligned access are up to the hart.
    const address = this.address(width, !(this.hasPmp && !this.lively) && random.oneIn(4));
    const isStore = random.oneIn(2);
    const name = isStore ? `s${size}` : `l${size}${width < 8 && random.oneIn(2) ? "u" : ""}`;
    const form = /^[ls][wd]$/.test(name) ? random.below(3) : 0;
    // The monitor resumes four bytes after a trap.
    const [base, offset, text] = [
      [this.target(1), this.signed(12), `${name} ${isStore ? this.source() : this.target()}, @`],
      [this.popular(), width * random.below(32), `c.${name} ${this.popular()}, @; c.nop`],
      ["sp", width * random.below(64), `c.${name}sp ${this.target(1)}, @; c.nop`],
    ][form];
    return `li ${base}, ${address - offset}; ${text.replace("@", `${offset}(${base})`)}`;
  }

  private atomic() {
    const { random } = this;
    const size = random.pick(["w", "d"]);
    const suffix = `.${size}${random.pick(["", ".aq", ".rl", ".aqrl"])}`;
    const base = this.target(1);
    // QEMU gives an update outside RAM a load's fault.
    const address = this.address(WIDTHS[size], !this.isCalm && random.oneIn(8), this.lively);
    const start = `li ${base}, ${address}`;
    const operands = () => `${this.target()}, ${this.source()}, (${base})`;
    if (!random.oneIn(4)) return `${start}; ${random.pick(UPDATES)}${suffix} ${operands()}`;
    const reserve = `${start}; lr${suffix} ${this.target()}, (${base})`;
    // QEMU does not check the alignment of an sc that fails anyway.
    if (address % WIDTHS[size] !== 0 && !this.lively) return reserve;
    return `${random.oneIn(4) ? "" : reserve}; ${start}; sc${suffix} ${operands()}`;
  }

  private branch(depth) {
    const { random } = this;
    const label = this.label();
    const test = random.oneIn(4)
      ? `c.${random.pick(["beqz", "bnez"])} ${this.popular()}`
      : `${random.pick(words("beq bne blt bge bltu bgeu"))} ${this.source()}, ${this.source()}`;
    return `${test}, ${label}\n${this.sequence(1 + random.below(3), depth - 1)}\n${label}:`;
  }

  private loop(depth) {
    const [label, counter] = [this.label(), 16 + depth];
    this.reserved.add(counter);
    const body = this.sequence(1 + this.random.below(5), depth - 1);
    this.reserved.delete(counter);
    const rounds = 2 + this.random.below(this.lively ? 12 : 3);
    return `li x${counter}, ${rounds}; ${label}: ${body}\naddi x${counter}, x${counter}, -1; bgtz x${counter}, ${label}`;
  }

  private jump() {
    const { random } = this;
    const [label, base, offset] = [this.label(), this.target(1), this.signed(12)];
    const jump = random.pick([
      `jal ${this.target()}, ${label}`,
      `c.j ${label}`,
      `la ${base}, ${label} + ${random.below(2) - offset}; jalr ${this.target()}, ${offset}(${base})`,
      `la ${base}, ${label}; c.${random.pick(["jr", "jalr"])} ${base}`,
    ]);
    return `${jump}; ${this.arithmetic()}; ${label}:`;
  }

  /** Calls the stub, whose first instruction lies in two pages, or its second instruction. */
  private call() {
    const base = this.target(1);
    return `li ${base}, ${WINDOW_STUB + PAGE + this.random.pick([-2, 2])}; jalr ${base}`;
  }

  /** Rewrites the immediate of an instruction just ahead or just behind. */
  private patch() {
    const { random } = this;
    const [label, fence] = [this.label(), this.lively && random.oneIn(2) ? "" : "fence.i"];
    // Under MPRV, QEMU lets a store use the translation of a fetch.
    const untranslated = this.mode === MACHINE && !this.lively ? `li t0, ${MPRV}; csrc mstatus, t0` : "";
    const store = `${untranslated}; la t0, ${label}; andi t1, ${this.source()}, -16; ori t1, t1, 5; sh t1, 2(t0); ${fence}`;
    const patched = `${label}: addi a0, a0, 0`;
    return random.oneIn(2) ? `${store}; ${patched}` : `${patched}; ${store}`;
  }

  private csr() {
    const { random, interrupt } = this;
    const [rd, operand] = [this.target(), this.target(1)];
    const operation = random.pick(["csrrw", "csrrs", "csrrc"]);
    const change = (how, csr, mask) =>
      `li ${operand}, ${doubleword(random) & BigInt(mask)}; ${how} ${rd}, ${csr}, ${operand}`;
    const flip = random.pick(["csrrs", "csrrc"]);
    const counter = random.pick(["cycle", "time", "instret"]);
    return random.pick([
      change(operation, ...random.pick(Object.entries(CHANGEABLE))),
      change(flip, "mstatus", STATUS_CHANGEABLE),
      change(flip, random.pick(["mip", "sip"]), interrupt),
      change(flip, random.pick(["mie", "sie", "mideleg"]), SUPERVISOR_INTERRUPTS),
      `${operation}i ${rd}, ${random.pick(["mscratch", "sscratch"])}, ${random.below(32)}`,
      `${flip}i ${rd}, sstatus, ${SIE}`,
      `${flip} ${rd}, ${random.pick(READ_ONLY)}, x0`,
      `li ${operand}, 1; ${operation} ${rd}, ${random.pick(READ_ONLY)}, ${operand}`,
      `csrr ${rd}, ${random.pick(READABLE)}`,
      `csrr ${this.lively ? rd : "x0"}, ${counter}`,
    ]);
  }

  private system() {
    const { random, mode } = this;
    const illegal = [
      ".word -1",
      ".half 0; c.nop",
      ".half 0x8000; c.nop",
      ".half 0x6101; c.nop",
      ".word 0x00002007",
      ".word 0xfe000033",
    ];
    const mayWait = this.lively || mode === USER || (mode === SUPERVISOR && this.status & TW);
    return random.pick([
      ...["ecall", "ebreak", "c.ebreak; c.nop", "fence", "fence.i", `sfence.vma ${this.source()}, ${this.source()}`],
      ...[random.pick(illegal), ...(mayWait ? ["wfi"] : [])],
    ]);
  }

  /** Leaves for the case's end in another mode, if this one may. */
  private trapReturn() {
    const { random } = this;
    const m = random.pick(["m", "s"]);
    const mode = random.pick(m === "m" ? [USER, SUPERVISOR, MACHINE] : [USER, SUPERVISOR]);
    const [field, shift] = m === "m" ? [3, MPP_SHIFT] : [1, 8];
    return `csrw sie, zero; csrw mie, zero; li t0, ${MPRV}; csrc mstatus, t0
      la t0, end${this.index}; li t1, ${2 ** 30 - 1}; and t0, t0, t1; li t1, ${RAM + this.aliasFor(mode)}; add t0, t0, t1
      csrw ${m}epc, t0; li t0, ${field << shift}; csrc ${m}status, t0; li t0, ${mode << shift}; csrs ${m}status, t0; ${m}ret`;
  }
}

export function randomProgram(seed, { count, runs, lively = false }) {
  const random = new Random(seed);
  const cases = Array.from({ length: count }, (_, index) => new CaseWriter(random, index, lively).write());
  return { cases, ...programOf(cases, () => doubleword(random), { runs, endless: lively }) };
}
