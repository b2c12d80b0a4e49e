import { beforeAll, describe, expect, it } from "vitest";
import { INSTRUCTION_TABLE } from "../../../emulator/x86/cpu/table.js";
import { QEMU } from "../../support/qemu.js";
import { missing } from "../../support/tools.js";
import { buildDirected, fact, parseNotes, SYMBOLS } from "./directed-kernel.js";
import { PAGING } from "./directed-paging.js";
import { PROTECTION } from "./directed-protection.js";
import { SYSTEM } from "./directed-system.js";
import { TRAPS } from "./directed-traps.js";
import { ALL_REGIONS, ALL_THREADED, hex, machineFor, outputInQemu, outputOf } from "./guest.js";
import { isDirected } from "./random-instructions.js";

const CASES = [...PAGING, ...PROTECTION, ...TRAPS, ...SYSTEM];
const MAX_STEPS = 1e6;
const { image, expected } = buildDirected(CASES);

function imageOfCase(source) {
  return buildDirected([fact("", source, "0")]).image;
}

describe("the CPU", () => {
  const seen = new Set();
  let notes = [];
  beforeAll(() => {
    const machine = machineFor(image);
    machine.observe({
      beforeStep: (step) => step && seen.add(step.opcode).add(`${step.opcode}/${(step.modrm >> 3) & 7}`),
    });
    notes = parseNotes(outputOf(machine, MAX_STEPS));
  });

  for (const [index, { fact }] of CASES.entries()) it(fact, () => expect(notes[index]).toEqual(expected[index]));

  it("does the same when everything is translated", () => {
    const machine = machineFor(image, ALL_REGIONS);
    expect(parseNotes(outputOf(machine, MAX_STEPS))).toEqual(expected);
    expect(machine.translations).toBeGreaterThan(CASES.length);
  });

  it("does the same when everything is threaded", () => {
    const machine = machineFor(image, ALL_THREADED);
    expect(parseNotes(outputOf(machine, MAX_STEPS))).toEqual(expected);
    expect(machine.threadedSteps).toBeGreaterThan(10 * CASES.length);
  });

  it("has been through every row that random programs leave out", () => {
    const unseen = INSTRUCTION_TABLE.filter(isDirected).filter(
      ({ opcode, extension }) => !seen.has(extension === undefined ? opcode : `${opcode}/${extension}`),
    );
    expect(unseen.map(({ name, opcode }) => `${name} ${hex(opcode)}`)).toEqual([]);
  });

  it.each([
    ["fsin", "fld1; fsin"],
    ["unmasked x87 exception", "mov word [FRAME0], 0x37b; fldcw [FRAME0]; fld1; fdiv [FRAME1]"],
    ["beyond the i686", "db 0x0f, 0x57, 0xc0"],
    ["PAE", "mov eax, 0x20; mov cr4, eax"],
    ["hardware breakpoints", "mov eax, 1; mov dr7, eax"],
    ["alignment checking", "mov eax, cr0; or eax, 0x40000; mov cr0, eax; push 0x40002; popf; user"],
    ["model-specific register", "mov ecx, 0x174; wrmsr"],
  ])("stops as unsupported, and does not blame the guest: %s", (what, source) => {
    const machine = machineFor(imageOfCase(source));
    const vectors = [];
    machine.listeners.add({ trapped: ({ vector }) => vectors.push(vector) });
    machine.run(MAX_STEPS);
    expect(machine.ending).toEqual({ kind: "unsupported", what: expect.stringContaining(what) });
    expect(vectors).toEqual([]);
  });
});

const { PF, DF, GP, UD } = SYMBOLS;
const TRIPLE_FAULTS = [
  ["an overflow of the kernel's stack", "mov esp, PAGE1; push eax", [PF, PF, DF, PF]],
  ["an empty IDT", "lidt [FRAME0]; db 0x0f, 0x0b", [UD, GP, GP, DF, GP]],
  ["a directory that does not map the kernel", "mov eax, DIRECTORY2; mov cr3, eax; nop", [PF, PF, DF, PF]],
].map(([cause, source, vectors]) => [cause, imageOfCase(`mov al, 33; mov dx, 0x3f8; out dx, al; ${source}`), vectors]);

describe.each(TRIPLE_FAULTS)("%s", (_cause, image, vectors) => {
  it("ends in a triple fault", () => {
    const machine = machineFor(image);
    const raised = [];
    machine.listeners.add({ trapped: ({ vector }) => raised.push(vector) });
    expect(outputOf(machine, MAX_STEPS).toString()).toBe("!");
    expect(machine.ending).toEqual({ kind: "triple-fault" });
    expect(raised).toEqual(vectors);
  });

  it.skipIf(missing(QEMU))("resets QEMU at the same point", () => expect(outputInQemu(image).toString()).toBe("!"));
});

it.skipIf(missing(QEMU))("QEMU leaves the manual's values too, in all but the cases that say why not", () => {
  const cases = CASES.filter(({ qemu }) => !qemu);
  const { image, expected } = buildDirected(cases);
  const named = (notes) => cases.map(({ fact }, index) => `${fact}: ${notes[index]}`);
  expect(named(parseNotes(outputInQemu(image)))).toEqual(named(expected));
});
