import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { bytesOfInteger, elfLength, integerOfBytes, memberNamed, wordOfAddress } from "../../debuginfo/index.js";
import { missing } from "../support/tools.js";
import { addressOfHex, buildSample, openImage, run, TARGETS } from "./sample.js";

const numbered = (prefix: string, first: number, last: number) =>
  Array.from({ length: last - first + 1 }, (_, index) => prefix + (first + index));

/** Registers by DWARF number, from each machine's ABI. */
const MACHINES = {
  "x86-64": {
    names: ["rax", "rdx", "rcx", "rbx", "rsi", "rdi", "rbp", "rsp", ...numbered("r", 8, 15)],
    stackPointer: 7,
  },
  riscv64: {
    names: [..."zero ra sp gp tp t0 t1 t2 s0 s1".split(" "), ...numbered("a", 0, 7), ...numbered("s", 2, 11)],
    stackPointer: 2,
  },
};
const CFA = 0x7fff_0000_1000;
const STACK = 0x7fff_0000_0000n;
/** Every register and every word of memory has a value of its own. Those in memory need all 64 bits. */
const frame = {
  register: (number: number) => STACK + BigInt(number) * 0x10000n,
  readMemory: (address: number, length: number) => bytesOfInteger(contentsOf(address), length),
  cfa: () => CFA,
};
const contentsOf = (address: number) => 0xffff_8000_0000_0001n + BigInt(address);

for (const [machine, { names, stackPointer }] of Object.entries(MACHINES)) {
  const target = TARGETS[machine];
  describe.skipIf(missing(`${target.tools}gcc`, `${target.tools}readelf`))(`the ${machine} sample`, () => {
    function build(flags: string) {
      const path = buildSample(`gcc ${flags}`, [], undefined, target);
      const readelf = (option: string) => run(`${target.tools}readelf`, ["-W", option, path], { stdio: "pipe" });
      return { path, image: openImage(path), readelf };
    }

    it("has the entry, segments, sections and symbols that readelf lists", () => {
      const { path, image, readelf } = build("-O2");
      const listed = (option: string, pattern: RegExp) => [...readelf(option).matchAll(pattern)];
      expect(elfLength(readFileSync(path))).toBe(readFileSync(path).length);
      expect(image.entry).toBe(addressOfHex(listed("-h", /Entry point address: +0x(\w+)/g)[0][1]));
      expect(image.segments.map((one) => [one.virtualAddress, one.memorySize, one.executable])).toEqual(
        listed("-l", /LOAD +\w+ 0x(\w+) \w+ \w+ (\w+) ..(.)/g).map(([, at, size, x]) => [
          addressOfHex(at),
          Number(size),
          x === "E",
        ]),
      );
      expect(image.elf.sections.slice(1).map(({ name, address, size }) => [name, address, size])).toEqual(
        listed("-S", /\] (\.\S+) +\S+ +(\w{16}) \w+ (\w+)/g).map(([, name, at, size]) => [
          name,
          addressOfHex(at),
          addressOfHex(size),
        ]),
      );
      expect(image.symbols.map(({ name, address, size }) => [name, address, size])).toEqual(
        listed("-s", /: (\w{16}) +(\d+) (?:FUNC|OBJECT|NOTYPE) +\w+ +\w+ +(?:\d+|ABS) (\w\S*)/g).map(
          ([, at, size, name]) => [name, addressOfHex(at), Number(size)],
        ),
      );
    });

    it.each([2, 3, 4, 5])("has globals with 8-byte pointers under DWARF %i", (version) => {
      const { image } = build(`-O0 -gdwarf-${version}`);
      const [tasks, current] = ["tasks", "current"].map((name) => image.globalNamed(name));
      const task = image.typeNamed("struct task");
      expect([tasks.address, tasks.type.size]).toEqual([
        image.symbolNamed("tasks").address,
        image.symbolNamed("tasks").size,
      ]);
      expect(memberNamed(task, "parent")).toMatchObject({ offset: 8, type: { kind: "pointer", size: 8 } });
      const stored = integerOfBytes(image.elf.readInitialMemory(current.address, current.type.size));
      expect(stored).toBe(wordOfAddress(tasks.address + task.size, 8));
      expect(image.declaredSymbols().find(({ name }) => name === "calls.0")).toMatchObject({
        file: "code.c",
        line: 30,
      });
    });

    it.each([
      "-O0 -fasynchronous-unwind-tables",
      "-O2 -fasynchronous-unwind-tables",
      "-O2 -fno-asynchronous-unwind-tables",
    ])("unwinds by every row that readelf has at %s", (flags) => {
      const { image, readelf } = build(flags);
      const tables = readelf("--debug-dump=frames-interp")
        .split("\n\n")
        .filter((table) => / FDE .*\n +LOC/.test(table));
      let rows = 0;
      for (const table of tables) {
        const [[, , ...columns], ...lines] = table
          .trim()
          .split("\n")
          .slice(1)
          .map((line) => line.trim().split(/ +/));
        for (const [at, rule, ...cells] of lines) {
          const [base, offset] = rule.split("+");
          const cfa = Number(frame.register(names.indexOf(base))) + Number(offset);
          const caller = image.unwind(addressOfHex(at), frame, { stackPointer, calleeSaved: [] });
          expect([caller.cfa, caller.registers.get(stackPointer)]).toEqual([cfa, BigInt(cfa)]);
          for (const [index, name] of columns.entries()) {
            const saved = cells[index] === "u" ? undefined : contentsOf(cfa + Number(cells[index].slice(1)));
            if (name !== "ra") expect(caller.registers.get(names.indexOf(name))).toBe(saved);
            else expect(wordOfAddress(caller.returnAddress, 8)).toBe(saved ?? frame.register(names.indexOf("ra")));
          }
          rows++;
        }
      }
      expect(rows).toBeGreaterThan(20);
    });

    /** Where readelf's words for an expression put a variable. Undefined for the forms that are not compared. */
    function placeOf(text: string) {
      const [, register] = /^DW_OP_reg(\d+) \(\w+\)$/.exec(text) ?? [];
      if (register) return { kind: "register", register: Number(register) };
      const [, base, offset] = /^DW_OP_breg(\d+) \(\w+\): (-?\d+); DW_OP_stack_value$/.exec(text) ?? [];
      if (base) return { kind: "value", bytes: bytesOfInteger(frame.register(Number(base)) + BigInt(offset), 8) };
      const [, slot] = /^DW_OP_fbreg: (-?\d+)$/.exec(text) ?? [];
      return slot && { kind: "memory", address: CFA + Number(slot) };
    }

    it.each([2, 3, 4, 5])("has a variable wherever readelf's location lists have one, under DWARF %i", (version) => {
      const { image, readelf } = build(`-O2 -gdwarf-${version}`);
      const items = [...readelf("--debug-dump=loc").matchAll(/(\w{16}) (\w{16}) \((.*)\)$/gm)].flatMap(
        ([, from, to, text]) => {
          const place = placeOf(text);
          return place && from < to ? [{ ends: [addressOfHex(from), addressOfHex(to) - 1], place }] : [];
        },
      );
      const placesAt = (pc: number) =>
        image.framesAt(pc).flatMap((_, depth) => image.variablesAt(pc, depth).map((one) => one.locate(pc, frame)));
      // A list may reach beyond the block of its variable, which is then not in scope.
      const inOuterBlock = items.filter(({ ends }) => ends.every((pc) => image.functionAt(pc)?.name !== "total"));
      for (const { ends, place } of inOuterBlock) for (const pc of ends) expect(placesAt(pc)).toContainEqual(place);
      expect(inOuterBlock.length).toBeGreaterThan(10);
      expect(image.warnings).toEqual([]);
    });

    it("has its locals at readelf's offsets from the frame", () => {
      const { image, readelf } = build("-O0");
      const { address } = image.symbolNamed("split");
      const entries = readelf("--debug-dump=info").split("Abbrev Number");
      for (const name of ["seed", "both", "wide"]) {
        const [, text] = /\((DW_OP_fbreg.*)\)/.exec(
          entries.find((entry) => new RegExp(`name .* ${name}\n`).test(entry)),
        );
        expect(
          image
            .variablesAt(address)
            .find((one) => one.name === name)
            .locate(address, frame),
        ).toEqual(placeOf(text));
      }
    });
  });
}
