/** Random instances of the rows of the instruction table, with register values that make them do something. */
import { EAX, EBP, EBX, ECX, EDI, EDX, ESI, ESP } from "../../../emulator/x86/cpu/registers.js";
import { INSTRUCTION_TABLE, LOCKABLE } from "../../../emulator/x86/cpu/table.js";
import { littleEndian, opcodeBytes, SEGMENT_PREFIXES } from "./assembler.js";

/** A seeded xorshift generator. */
export class Random {
  private state: number;

  constructor(seed) {
    this.state = Math.imul(seed + 1, 0x9e3779b9) | 1;
  }

  word() {
    this.state ^= this.state << 13;
    this.state ^= this.state >>> 17;
    this.state ^= this.state << 5;
    return Math.imul(this.state, 0x2545f491) >>> 0;
  }

  below(limit) {
    return Math.floor((this.word() / 2 ** 32) * limit);
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  /** A word that is often small, or near a power of two, where carries and overflows happen. */
  value() {
    if (this.oneIn(3)) return this.word();
    if (this.oneIn(3)) return (this.below(80) - 40) >>> 0;
    const edge = 2 ** this.pick([4, 7, 8, 15, 16, 31, 32, this.below(32)]) + this.below(3) - 1;
    return (this.oneIn(4) ? edge ^ (this.word() << 16) : edge) >>> 0;
  }
}

const names = (text) => new Set(text.split(" "));
/** These need ring 0, a device or a second code segment, or differ between processors. Directed cases run them. */
const DIRECTED = names(
  "in out ins outs callFar jmpFar retFar int int3 into iret lldt ltr lgdt lidt lmsw invlpg clts wbinvd readControl " +
    "writeControl readDebug writeDebug rdmsr wrmsr rdtsc cpuid hlt",
);
export const BRANCHES = names("jcc jmp call ret loop loope loopne jecxz");
export const SEGMENT_LOADS = names("movSegment popSegment loadFarPointer");
const SELECTOR_READERS = new Set([...SEGMENT_LOADS, "lar", "lsl", "verr", "verw"]);
const STRINGS = names("movs cmps stos lods scas");

/** QEMU 7.2 also lacks the second encoding of `test`, and some of the no-ops at 0x0f18. */
export function isDirected({ name, extension, opcode }) {
  return DIRECTED.has(name) || (name === "test" && extension === 1) || opcode === 0x0f18;
}

export const RANDOM_ROWS = INSTRUCTION_TABLE.filter((row) => !isDirected(row) && row.name !== "x87");

/** Each operand size with each way of addressing that the row has. A form is "register" or an address size. */
export function variantsOf(row) {
  const has = (pattern) => row.operands.some((code) => pattern.test(code));
  const addresses = has(/^(E[a-z]|M|[OXYB][bv])$/) || /^loop|jecxz/.test(row.name);
  const forms = [...(addresses ? [4, 2] : []), ...(has(/^E[a-z]$/) || !addresses ? ["register"] : [])];
  // The manual leaves a 16-bit bswap undefined.
  return (row.name === "bswap" ? [4] : [4, 2]).flatMap((size) => forms.map((form) => ({ row, size, form })));
}

/** ModR/M without its reg field and what follows it, with register values that lead to `target`. */
function aim(random, addressSize, target, registers) {
  const mod = random.below(3);
  const rm = addressSize === 4 && random.oneIn(3) ? ESP : random.below(8);
  const bytes = [(mod << 6) | rm];
  let [base, index, scale] = [rm, undefined, 1];
  if (addressSize === 2) {
    [base, index] = [[EBX, EBX, EBP, EBP, ESI, EDI, EBP, EBX][rm], [ESI, EDI, ESI, EDI][rm]];
  } else if (rm === ESP) {
    bytes.push(random.below(256));
    [base, index, scale] = [bytes[1] & 7, (bytes[1] >> 3) & 7, 1 << (bytes[1] >> 6)];
    if (index === ESP) index = undefined;
  }
  if (mod === 0 && base === EBP && (addressSize === 4 || index === undefined)) base = undefined;
  const width = base === undefined || mod === 2 ? addressSize : mod;
  const indexValue = index === undefined ? 0 : base === ESP ? random.below(8) : random.value();
  if (index !== undefined) registers.set(index, indexValue);
  const rest = target - Math.imul(indexValue, scale);
  let displacement = width === 0 ? 0 : width === 1 || base === ESP ? random.below(256) - 128 : random.word();
  if (base === undefined) displacement = rest;
  else if (base === index) registers.set(base, Math.floor(((target - displacement) >>> 0) / (scale + 1)));
  else registers.set(base, (rest - displacement) ^ (addressSize === 2 ? random.word() << 16 : 0));
  return [...bytes, ...littleEndian(displacement, width)];
}

/**
 * `place` gives `address()`, a linear address worth accessing, `selector()`, `bases`, of the six segments, and
 * `codeSize`. Returns the bytes, the `registers` to set first, and perhaps words of `data` to put at `target`.
 */
export function randomInstruction(random, { row, size, form }, place) {
  const { name, operands } = row;
  const addressSize = form === "register" ? place.codeSize : form;
  const registers = new Map();
  const prefixes = [];
  if (size !== place.codeSize) prefixes.push(0x66);
  if (addressSize !== place.codeSize) prefixes.push(0x67);
  // QEMU lets a store through CS pass.
  const override = random.oneIn(3) ? random.pick(operands[0]?.[0] === "G" ? [0, 1, 2, 3, 4, 5] : [0, 2, 3, 4, 5]) : -1;
  if (override >= 0) prefixes.push(SEGMENT_PREFIXES[override]);
  if (LOCKABLE.has(name) && form !== "register" && operands[0][0] !== "G" && random.oneIn(6)) prefixes.push(0xf0);
  const target = place.address();
  const offset = target - (place.bases[override] ?? 0);
  const upper = () => (addressSize === 2 ? random.word() << 16 : 0);

  let reg = row.extension ?? (operands.includes("Sw") ? random.pick([0, 2, 3, 4, 5]) : random.below(8));
  if (name === "mov" && operands.includes("Sw")) reg = random.below(6);
  let data: number[] | undefined;
  if (/^bt/.test(name) && operands[1] === "Gv" && reg !== ESP) registers.set(reg, random.below(1024) - 512);
  if (/div$/.test(name) && !random.oneIn(4)) {
    const low = operands[0] === "Eb" ? random.below(0x400) : random.value();
    if (random.oneIn(2)) data = [random.word() | 0x40];
    registers.set(EAX, low).set(EDX, name === "idiv" ? (low << (32 - size * 8)) >> 31 : random.below(3));
  }
  if (/^loop|jecxz/.test(name)) registers.set(ECX, random.pick([0, 1, 2, 0x10000, 0x10001, random.word()]));
  if (name === "leave" || name === "enter") registers.set(EBP, place.address());
  if (name === "xlat") registers.set(EBX, (offset - 128) ^ upper());
  if (name === "bound") data = size === 4 ? [-0x7fffff00, 0x7fffff00] : [0x7f008100];
  if (/^cmpxchg/.test(name) && random.oneIn(2)) {
    data = [random.value(), random.value()];
    registers.set(EAX, data[0]).set(EDX, data[1]);
  }
  if (SELECTOR_READERS.has(name)) data = Array(2).fill(place.selector() * 0x10001);
  if (name === "popSegment") registers.set(ESP, target);
  if (STRINGS.has(name)) {
    registers
      .set(ESI, offset ^ upper())
      .set(EDI, (random.oneIn(2) ? target + random.below(9) - 4 : place.address()) ^ upper());
    if (!random.oneIn(3)) {
      prefixes.push(/cmps|scas/.test(name) ? random.pick([0xf2, 0xf3]) : 0xf3);
      registers.set(ECX, random.pick([0, 1, random.below(8), random.below(70)]) ^ upper());
    }
  }

  const bytes = opcodeBytes(row.opcode);
  if (operands.some((code) => /^(E[a-z]|M)$/.test(code))) {
    const rest = form === "register" ? [0xc0 | random.below(8)] : aim(random, addressSize, offset, registers);
    if (form === "register" && SELECTOR_READERS.has(name)) registers.set(rest[0] & 7, data[0]);
    bytes.push(rest[0] | (reg << 3), ...rest.slice(1));
  }
  for (const code of operands) {
    const width = { b: 1, s: 1, w: 2, v: size }[code[1]];
    if (name === "enter") bytes.push(...littleEndian(random.below(code === "Iw" ? 64 : 40), width));
    // QEMU takes the count of bytes that `ret` releases as signed.
    else if (name === "ret") bytes.push(...littleEndian(random.value() & 0x7fff, width));
    else if (/^[IJ]/.test(code)) bytes.push(...littleEndian(random.value(), width));
    else if (code[0] === "O") bytes.push(...littleEndian(offset, addressSize));
  }
  if (random.oneIn(2)) prefixes.reverse();
  return { bytes: [...prefixes, ...bytes], registers, target, data };
}

/** The `mov` instructions that set registers. They leave the flags alone. */
export function movesFor(registers, codeSize = 4) {
  const prefix = codeSize === 4 ? [] : [0x66];
  return [...registers].flatMap(([register, value]) => [...prefix, 0xb8 + register, ...littleEndian(value, 4)]);
}
