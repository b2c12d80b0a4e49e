import { Code, Decoder, DecoderOptions, RflagsBits } from "iced-x86";
import { describe, expect, it } from "vitest";
import { DEBUG, PAGE_FAULT, PAGE_FAULT_WRITE } from "../../../emulator/x86/cpu/fault.js";
import {
  AF,
  ARITHMETIC_FLAGS,
  CF,
  DF,
  ESP,
  IOPL,
  OF,
  PF,
  RF,
  SF,
  TF,
  ZF,
} from "../../../emulator/x86/cpu/registers.js";
import { QEMU } from "../../support/qemu.js";
import { missing } from "../../support/tools.js";
import {
  DATA,
  DATA_SIZE,
  FINISH,
  FINISHED,
  GDT_SIZE,
  imageOfCases,
  parseReports,
  SEGMENT_BASES,
  STACK_16,
  startOf,
} from "./case-runner.js";
import {
  ALL_REGIONS,
  ALL_THREADED,
  dwords,
  hex,
  machineFor,
  outputInQemu,
  outputOf,
  ROUNDS,
  SELECTORS,
} from "./guest.js";
import {
  BRANCHES,
  movesFor,
  RANDOM_ROWS,
  Random,
  randomInstruction,
  SEGMENT_LOADS,
  variantsOf,
} from "./random-instructions.js";

const VARIANTS = RANDOM_ROWS.flatMap(variantsOf);
/** What may come before another instruction: it neither branches nor changes how the next one runs. */
const STRAIGHT = VARIANTS.filter(
  ({ row }) => !BRANCHES.has(row.name) && !SEGMENT_LOADS.has(row.name) && row.name !== "popf",
);
const CASES_PER_VARIANT = 4;
const JUMP_TO_NEXT = [0xeb, 0];
const MAX_LEAD_IN = 5;

/** Which flags the instruction reads, defines and leaves undefined, according to iced-x86's copy of the manual. */
function flagEffects(bytes, codeSize, name) {
  const decoder = new Decoder(codeSize * 8, Uint8Array.from(bytes), DecoderOptions.None);
  const instruction = decoder.decode();
  const convert = (bits) =>
    Object.entries({ OF, SF, ZF, AF, CF, PF }).reduce(
      (all, [flag, bit]) => all | (bits & RflagsBits[flag] ? bit : 0),
      0,
    );
  const [reads, modifies, undefines] = [
    instruction.rflagsRead,
    instruction.rflagsModified,
    instruction.rflagsUndefined,
  ].map(convert);
  const countIsOne = /_1$/.test(Code[instruction.code]);
  instruction.free();
  decoder.free();
  // With a count of zero, these leave an undefined flag undefined.
  const mayDoNothing = /^(sh|sar|ro|rc|cmps|scas)/.test(name);
  // OF is defined only for a count of one, even when a longer rotation comes full circle.
  const alsoOpen = /^r[co][lr]/.test(name) && !countIsOne ? OF : 0;
  return { reads, defines: mayDoNothing ? 0 : modifies, undefines: undefines | alsoOpen };
}

/** A few random instructions and then one of `variant`. A branch runs alone under TF, which shows where it went. */
function randomCase(random, variant, isPlain) {
  const codeSize = random.oneIn(6) ? 2 : 4;
  const place = {
    codeSize,
    bases: SEGMENT_BASES,
    address: () =>
      DATA + (!isPlain && random.oneIn(12) ? DATA_SIZE - random.below(8) : DATA_SIZE / 2 + random.below(64) - 32),
    selector: () => (isPlain ? SELECTORS.USER_DATA : random.below(GDT_SIZE + 16)),
  };
  const registers = Array.from({ length: 8 }, () => random.value());
  registers[ESP] = DATA + DATA_SIZE / 2 + random.below(256);
  const ss = random.oneIn(8) ? STACK_16 : SELECTORS.USER_DATA;
  const branches = BRANCHES.has(variant.row.name);
  const eflags = (random.word() & (ARITHMETIC_FLAGS | DF)) | IOPL | (branches ? TF : 0);
  const code = [];
  /** For each offset at which the case may end: the instruction there, and the flags that are undefined before it. */
  const endings = [];
  let unknown = 0;
  const append = (instruction, name) => {
    const { reads, defines, undefines } = flagEffects(instruction.bytes, codeSize, name);
    if (reads & unknown) return false;
    // Unless it starts a block, cmpxchg8b spoils the flags in QEMU.
    if (name === "cmpxchg8b") code.push(...JUMP_TO_NEXT);
    code.push(...movesFor(instruction.registers, codeSize));
    endings[code.length] = { name, unknown };
    code.push(...instruction.bytes);
    unknown = (unknown & ~defines) | undefines;
    return true;
  };
  for (let count = isPlain || branches ? 0 : random.below(MAX_LEAD_IN + 1); count > 0; count--) {
    const lead = random.pick(STRAIGHT);
    append(randomInstruction(random, lead, place), lead.row.name);
  }
  const last = randomInstruction(random, variant, place);
  if (branches) {
    for (const [register, value] of last.registers) registers[register] = value;
    last.registers.clear();
  }
  if (!append(last, variant.row.name)) return randomCase(random, variant, isPlain);
  code.push(...FINISH);
  endings[code.length] = { name: "", unknown };
  const target = Math.min(last.target, DATA + DATA_SIZE - 112);
  return { variant, code, codeSize, registers, eflags, ss, endings, target, patch: dwords(last.data ?? []) };
}

/** What the manual leaves open, or QEMU 7.2 gets wrong. The directed cases hold us to the manual in the latter. */
function ignoredBits(here, { name, unknown }) {
  // QEMU does not set RF in the frame of a fault.
  const ignored = { eflags: RF | unknown };
  if (here.vector !== PAGE_FAULT) return ignored;
  // It reports a read when an instruction that reads and then writes meets an absent page.
  if (!/^(mov|push|pop|stos|call|set|enter)/.test(name)) ignored.error = here.error & PAGE_FAULT_WRITE;
  // It loses the flags when an instruction that reads them faults.
  if (/^(rc|setcc)/.test(name)) ignored.eflags = -1;
  // It keeps the registers that `popa` has loaded before a fault.
  if (name === "popa") for (const register of ["ecx", "edx", "ebx", "ebp", "esi", "edi"]) ignored[register] = -1;
  // The order of these instructions' several accesses is open, and so is what they have stored before a fault.
  if (/^(pusha|popa|enter|s[gi]dt)/.test(name)) Object.assign(ignored, { cr2: -1, memory: -1 });
  return ignored;
}

function disagreements(cases, ours, theirs, ignore) {
  expect(ours.length).toBe(cases.length);
  expect(theirs.length).toBe(cases.length);
  return cases.flatMap((item, index) => {
    const [here, there] = [ours[index].words, theirs[index].words];
    const offset = here.eip - startOf(item, index);
    const ignored = ignore(here, item.endings[offset] ?? { name: "", unknown: 0 });
    const fields = Object.keys(here).filter((field) => (here[field] ^ there[field]) & ~ignored[field]);
    if (fields.length === 0) return [];
    const code = `${item.codeSize * 8}-bit ${Buffer.from(item.code).toString("hex")}, ss ${hex(item.ss)}`;
    const values = fields.map((field) => `${field} ${hex(here[field])}, not ${hex(there[field])}`);
    return `vector ${here.vector} at +${offset} ${item.endings[offset]?.name}: ${values.join("; ")} (${code})`;
  });
}

describe.skipIf(missing(QEMU))("random programs from the instruction table", () => {
  const completed = new Set();

  it.each(Array.from({ length: ROUNDS }, (_, seed) => seed))("end as they do in QEMU (seed %i)", (seed) => {
    const random = new Random(seed);
    const cases = VARIANTS.flatMap((variant) =>
      Array.from({ length: CASES_PER_VARIANT }, (_, index) => randomCase(random, variant, index < 2)),
    );
    const image = imageOfCases(random, cases);
    const reference = parseReports(outputInQemu(image));
    for (const [index, { variant }] of cases.entries()) {
      if ([FINISHED, DEBUG].includes(reference[index].words.vector)) completed.add(variant);
    }
    // At the usual threshold each case is interpreted, and only the kernel around it is translated.
    const [interpreted, ...translated] = [{}, ALL_THREADED, ALL_REGIONS].map((options) =>
      parseReports(outputOf(machineFor(image, options))),
    );
    const found = disagreements(cases, interpreted, reference, ignoredBits);
    expect(found.slice(0, 40), `${found.length} of ${cases.length}`).toEqual([]);
    // Between our own engines even the undefined flags agree.
    for (const reports of translated)
      expect(disagreements(cases, reports, interpreted, () => ({})).slice(0, 40)).toEqual([]);
  });

  it("run every row to completion, in each operand size and addressing form", () => {
    const describe = ({ row, size, form }) => `${row.name} ${hex(row.opcode)} size ${size} form ${form}`;
    expect(VARIANTS.filter((variant) => !completed.has(variant)).map(describe)).toEqual([]);
  });
});
