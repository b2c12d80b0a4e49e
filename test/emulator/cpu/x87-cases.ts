/** Random x87 instructions, each with a state of the unit and an operand to start from. */

import { ARITHMETIC_FLAGS, ESI, IOPL } from "../../../emulator/x86/cpu/registers.js";
import { TRANSCENDENTALS, X87_FORMS } from "../../../emulator/x86/cpu/x87/forms.js";
import { DATA, DATA_SIZE, FINISH, PATCH_SIZE, X87_IMAGE_SIZE } from "./case-runner.js";
import { dwords, SELECTORS } from "./guest.js";

export const FORMS = X87_FORMS.filter(({ name }) => !(name in TRANSCENDENTALS));
export const RESULT_SIZE = X87_IMAGE_SIZE + PATCH_SIZE;
const ALL_MASKED = 0x7f;
const REGISTERS_AT = 28;

function bytesOf(bits, length) {
  return Array.from({ length }, (_, index) => Number((bits >> BigInt(index * 8)) & 0xffn));
}

/** Runs of ones and zeros make ties, and carries that go all the way up. */
function randomBits(random, count) {
  const noise = (BigInt(random.word()) << 32n) | BigInt(random.word());
  const cut = BigInt(random.pick([11, 40, 10, 39, random.below(65)]));
  const bits = random.pick([
    noise,
    noise,
    (noise >> cut) << cut,
    noise | ((1n << cut) - 1n),
    1n << cut,
    -1n << cut,
    0n,
  ]);
  return BigInt.asUintN(64, bits) >> BigInt(64 - count);
}

/** Mostly near 1; otherwise at the edge of some format's range, or special. `odd` allows what no x87 produces. */
function randomReal(random, bytes, odd) {
  const [fractionBits, bias] = { 4: [23, 127], 8: [52, 1023], 10: [63, 16383] }[bytes];
  const near = random.pick([
    0,
    0,
    0,
    0,
    15,
    31,
    63,
    127,
    -126,
    -149,
    1023,
    -1022,
    -1074,
    bias,
    -bias,
    bias >> 1,
    -bias >> 1,
  ]);
  const spread = random.pick([2, 2, 8, 70]);
  let exponent = Math.min(Math.max(bias + near + random.below(2 * spread + 1) - spread, 0), 2 * bias);
  let fraction = randomBits(random, fractionBits);
  if (random.oneIn(8)) [exponent, fraction] = [random.pick([0, 2 * bias + 1]), random.oneIn(2) ? 0n : fraction];
  const integerBit = bytes === 10 && (exponent !== 0) !== (odd && random.oneIn(40)) ? 1n << 63n : 0n;
  const upper = BigInt(exponent + random.below(2) * (2 * bias + 2)) << BigInt(bytes === 10 ? 64 : fractionBits);
  return bytesOf(upper | integerBit | fraction, bytes);
}

function randomControl(random, precisions = [3, 3, 2, 0]) {
  return ALL_MASKED | (random.pick(precisions) << 8) | (random.below(4) << 10);
}

/** What `fnsave` stores. Without `odd`, the form neither overflows the stack nor reads an empty register. */
function randomState(random, { name, modrm }, odd) {
  const top = random.below(8);
  let empty = /^(fld|fild|fbld|fxtract)/.test(name) ? 3 << (((top + 7) & 7) * 2) : 0;
  if (odd && random.oneIn(8))
    empty = [0, 2, 4, 6, 8, 10, 12, 14].reduce((all, at) => all | (random.oneIn(3) ? 3 << at : 0), 0);
  const status = (top << 11) | (random.word() & 0x4700) | (random.oneIn(8) ? random.below(0x40) : 0);
  const registers = Array.from({ length: 8 }, () => randomReal(random, 10, odd));
  if (random.oneIn(8)) registers[random.below(8)] = registers[0].with(9, registers[0][9] ^ (random.below(2) << 7));
  // QEMU applies precision control to an operand as it loads it, and to two instructions that should ignore it.
  const control = randomControl(random, odd || (modrm >= 0xc0 && !/^fprem|frndint/.test(name)) ? undefined : [3]);
  return [...dwords([control, status, empty, 0, 0, 0, 0]), ...registers.flat()];
}

function randomOperand(random, form, odd) {
  const { name, opcode } = form;
  if (name === "fldcw") return dwords([randomControl(random)]);
  if (name === "fldenv" || name === "frstor") return randomState(random, form, odd);
  if (name === "fbld") return [...bytesOf(BigInt(`0x${randomBits(random, 59)}`), 9), random.below(2) << 7];
  if (name.startsWith("fi")) return dwords([random.value(), random.pick([0, -1, random.value()])]);
  return randomReal(random, opcode === 0xdb ? 10 : opcode < 0xdc ? 4 : 8, odd);
}

/** The operand is at ESI, and so the same bytes run in 64-bit mode. */
export function randomX87Case(random, form, odd) {
  const instruction = [form.opcode, form.modrm < 0xc0 ? form.modrm | ESI : form.modrm];
  const target = DATA + DATA_SIZE / 2 - random.below(16);
  const patch = [...randomOperand(random, form, odd), ...Array(PATCH_SIZE).fill(0)].slice(0, PATCH_SIZE);
  return {
    form,
    instruction,
    code: [...instruction, ...FINISH],
    codeSize: 4,
    registers: Array(8).fill(0).with(ESI, target),
    eflags: (random.word() & ARITHMETIC_FLAGS) | IOPL,
    ss: SELECTORS.USER_DATA,
    target,
    patch,
    x87: randomState(random, form, odd),
  };
}

export function registerOf(state, index) {
  return Buffer.from(state.slice(REGISTERS_AT + index * 10, REGISTERS_AT + index * 10 + 10))
    .reverse()
    .toString("hex");
}

/** The parts of a result that the manual defines. `result` is the saved state and then the operand's bytes. */
export function summarize({ form }, result: Buffer, eflags, eax) {
  const { name } = form;
  const status = result.readUInt16LE(4);
  const tags = result.readUInt16LE(8);
  const memory = Buffer.from(result.subarray(X87_IMAGE_SIZE));
  // The reserved halves of the first three fields, and the pointers to the last instruction, differ between processors.
  if (name === "fnstenv" || name === "fnsave")
    for (const [from, to] of [
      [2, 4],
      [6, 8],
      [10, 28],
    ])
      memory.fill(0, from, to);
  const summary = {
    control: result.readUInt16LE(0),
    exceptions: status & 0x80ff,
    top: (status >> 11) & 7,
    c1: (status >> 9) & 1,
    codes: /^(fu?comp*|ficomp?|ftst|fxam|fprem1?|fldenv|frstor|fninit|fnsave)$/.test(name) ? status & 0x4500 : 0,
    tags,
    eflags: eflags & ARITHMETIC_FLAGS,
    ax: eax & 0xffff,
    memory: memory.toString("hex").replace(/(00)+$/, ""),
  };
  for (let index = 0; index < 8; index++) {
    const isEmpty = ((tags >> (((summary.top + index) & 7) * 2)) & 3) === 3;
    summary[`st${index}`] = isEmpty ? "empty" : registerOf(result, index);
  }
  return summary;
}
