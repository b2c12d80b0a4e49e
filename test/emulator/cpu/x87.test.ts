import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it } from "vitest";
import { ElfFile } from "../../../debuginfo/elf.js";
import { AF, OF, SF } from "../../../emulator/x86/cpu/registers.js";
import { DENORMAL } from "../../../emulator/x86/cpu/x87/float.js";
import { C0, C3 } from "../../../emulator/x86/cpu/x87/unit.js";
import { QEMU } from "../../support/qemu.js";
import { missing } from "../../support/tools.js";
import { assemble } from "./assembler.js";
import { FINISHED, imageOfCases, parseReports } from "./case-runner.js";
import {
  dwords,
  ENTRY,
  hex,
  imageOf,
  inFolder,
  machineFor,
  outputInQemu,
  outputOf,
  POWER_OFF,
  ROUNDS,
} from "./guest.js";
import { Random } from "./random-instructions.js";
import { FORMS, RESULT_SIZE, randomX87Case, registerOf, summarize } from "./x87-cases.js";

const SEEDS = Array.from({ length: ROUNDS }, (_, seed) => seed);
const source = (name) => fileURLToPath(new URL(name, import.meta.url));

/** A form that comes in eight, one for each register, needs fewer cases than one that stands alone. */
function casesFor(random, forms, perInstruction, odd) {
  return forms.flatMap((form) => {
    const isOneOfEight = form.modrm >= 0xc0 && forms.filter(({ name }) => name === form.name).length >= 8;
    return Array.from({ length: perInstruction / (isOneOfEight ? 8 : 1) }, () => randomX87Case(random, form, odd));
  });
}

function summariesOf(cases, output) {
  const reports = parseReports(output, RESULT_SIZE);
  expect(reports.map(({ words }) => words.vector)).toEqual(cases.map(() => FINISHED));
  return reports.map(({ words, extra }, index) => summarize(cases[index], extra, words.eflags, words.eax));
}

function expectAgreement(cases, ours, theirs, ignoredBits) {
  const found = cases.flatMap((item, index) => {
    const [here, there] = [ours[index], theirs[index]];
    const ignored = ignoredBits(item.form.name, here);
    const differs = (field) =>
      field in ignored ? (here[field] ^ there[field]) & ~ignored[field] : here[field] !== there[field];
    const show = (value) => (typeof value === "number" ? hex(value) : value);
    const values = Object.keys(here)
      .filter(differs)
      .map((field) => `${field} ${show(here[field])}, not ${show(there[field])}`);
    if (values.length === 0) return [];
    const { form, x87, patch } = item;
    const other =
      form.modrm < 0xc0
        ? Buffer.from(patch.slice(0, 10)).reverse().toString("hex")
        : registerOf(x87, /prem|scale|pp/.test(form.name) ? 1 : form.modrm & 7);
    const state = Buffer.from(x87.slice(0, 10)).toString("hex");
    return `${form.name} ${hex(form.opcode * 256 + form.modrm)}: ${values.join("; ")} (${state} ${registerOf(x87, 0)} ${other})`;
  });
  expect(found.slice(0, 45), `${found.length} of ${cases.length}`).toEqual([]);
}

describe("random x87 instructions", () => {
  it.skipIf(missing(QEMU)).each(SEEDS)("give QEMU's results (seed %i)", (seed) => {
    const random = new Random(seed);
    // QEMU does not track which registers are empty when it pushes ST(7).
    const forms = FORMS.filter(({ opcode, modrm }) => opcode !== 0xd9 || modrm !== 0xc7);
    const cases = casesFor(random, forms, 16, false);
    const image = imageOfCases(random, cases, RESULT_SIZE);
    const [ours, theirs] = [outputOf(machineFor(image)), outputInQemu(image)].map((output) =>
      summariesOf(cases, output),
    );
    // QEMU does not say in C1 which way it rounded, does not flag denormal operands, keeps three flags in fcomi,
    // and gets the quotient of fprem1 wrong. An invalid fprem has no quotient.
    expectAgreement(cases, ours, theirs, (name, { st0 }) => ({
      exceptions: DENORMAL,
      eflags: /comi/.test(name) ? OF | SF | AF : 0,
      c1: /^(fxam|fprem)$/.test(name) ? 0 : 1,
      codes: name === "fprem1" || (name === "fprem" && /^[7f]fff/.test(st0)) ? C0 | C3 : 0,
    }));
  });

  const hasNoUnit = process.arch !== "x64" || process.platform !== "linux" || missing("gcc");
  it.skipIf(hasNoUnit).each(SEEDS)(
    "give the results of the host's own unit, stack faults included (seed %i)",
    (seed) => {
      const random = new Random(seed);
      const cases = casesFor(random, FORMS, 64, true);
      const records = cases.map(({ x87, patch, instruction, eflags }) =>
        Buffer.from([...x87, ...patch, ...instruction, 0, 0, ...dwords([eflags, 0])]),
      );
      const output = inFolder((cwd) => {
        execFileSync("gcc", ["-O1", "-mno-red-zone", "-o", "host", source("x87-host.c")], { cwd });
        return execFileSync(join(cwd, "host"), { input: Buffer.concat(records), maxBuffer: 1 << 26 });
      });
      const theirs = records.map(({ length }, index) => {
        const record = output.subarray(index * length, (index + 1) * length);
        return summarize(
          cases[index],
          record.subarray(0, RESULT_SIZE),
          record.readUInt32LE(length - 8),
          record.readUInt32LE(length - 4),
        );
      });
      const ours = summariesOf(cases, outputOf(machineFor(imageOfCases(random, cases, RESULT_SIZE))));
      // C1 is undefined after these, but for fcomi and fcmov, where Intel clears it and AMD does not.
      expectAgreement(cases, ours, theirs, (name) => ({
        c1: /^(ffree|fnop|fldcw|fnst|fnclex|fu?comi|fcmov)/.test(name) ? 1 : 0,
      }));
    },
  );
});

describe.skipIf(missing(QEMU, "gcc", "clang", "ld"))("compiled floating-point code", () => {
  it.each(["gcc -O0", "gcc -O2", "clang -O0", "clang -O2"])("prints what it does in QEMU, built by %s", (command) => {
    const [compiler, level] = command.split(" ");
    const elf = inFolder((cwd) => {
      const flags = "-m32 -march=i686 -ffreestanding -fno-pic -fno-math-errno -fno-stack-protector -w -c".split(" ");
      execFileSync(compiler, [level, ...flags, source("x87-program.c")], { cwd });
      execFileSync("ld", "-m elf_i386 -e run -Ttext-segment 0x110000 -o program x87-program.o".split(" "), { cwd });
      return new ElfFile(readFileSync(join(cwd, "program")));
    });
    // Like xv6, it uses the unit as the boot loader left it.
    const { bytes } = assemble(`mov esp, 0x110000; call ${elf.entry}; ${POWER_OFF}`, ENTRY);
    const image = imageOf([[ENTRY, bytes], ...elf.segments.map((part) => [part.physicalAddress, part.bytes])]);
    const reference = outputInQemu(image);
    expect(reference.length).toBeGreaterThan(10_000);
    expect(outputOf(machineFor(image), 1e7).toString("hex")).toBe(reference.toString("hex"));
  });
});
