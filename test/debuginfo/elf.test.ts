import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { I386_ELF } from "../../arch/x86/abi.js";
import { I386 } from "../../arch/x86/architecture.js";
import { DebugImage, describeForeignFile, elfLength, MalformedImage } from "../../debuginfo/index.js";
import { missing } from "../support/tools.js";
import { buildSample, openImage, run } from "./sample.js";

/** The System V ABI's ELF header and one program header, for a segment of four bytes and four more of zeros. */
function tinyElf({ wordClass = 1, machine = 3, type = 2 } = {}) {
  const bytes = Buffer.alloc(88);
  bytes.set([0x7f, 0x45, 0x4c, 0x46, wordClass, 1, 1]);
  const halfWords = { 16: type, 18: machine, 40: 52, 42: 32, 44: 1 };
  const words = {
    24: 0x10000c,
    28: 52,
    52: 1,
    56: 84,
    60: 0x80100000,
    64: 0x100000,
    68: 4,
    72: 8,
    76: 5,
    84: 0x04030201,
  };
  for (const [offset, value] of Object.entries(halfWords)) bytes.writeUInt16LE(value, Number(offset));
  for (const [offset, value] of Object.entries(words)) bytes.writeUInt32LE(value, Number(offset));
  return bytes;
}

describe("an ELF file", () => {
  it("gives its entry, its segments and the memory that they make", () => {
    const image = new DebugImage(tinyElf());
    expect(describeForeignFile(tinyElf())).toBeUndefined();
    expect(image.entry).toBe(0x10000c);
    expect(image.segments).toMatchObject([
      { virtualAddress: 0x80100000, physicalAddress: 0x100000, memorySize: 8, executable: true, writable: false },
    ]);
    expect([...image.elf.readInitialMemory(0x80100002, 4)]).toEqual([3, 4, 0, 0]);
    expect(image.elf.readInitialMemory(0x80100006, 4)).toBeUndefined();
    expect([image.hasDwarf, image.symbols, image.framesAt(0x80100000), image.warnings]).toEqual([false, [], [], []]);
  });

  it.each([
    ["a 64-bit RISC-V ELF file", tinyElf({ wordClass: 2, machine: 243 })],
    ["a 32-bit RISC-V ELF file", tinyElf({ machine: 243 })],
    ["a 64-bit x86-64 ELF file", tinyElf({ wordClass: 2, machine: 62 })],
    ["a 32-bit ARM ELF file", tinyElf({ machine: 40 })],
    ["an object file that is not linked yet", tinyElf({ type: 1 })],
    ["a truncated ELF file (30 bytes)", tinyElf().subarray(0, 30)],
    ["a truncated or damaged ELF file (its headers point past its 87 bytes)", tinyElf().subarray(0, 87)],
    ["not an ELF file", Buffer.from("#!/bin/sh\n")],
    ["empty", Buffer.alloc(0)],
  ])("is refused when it is %s", (description, bytes) => {
    expect(describeForeignFile(bytes, I386_ELF)).toBe(description);
    expect(() => new DebugImage(bytes, I386_ELF)).toThrow(MalformedImage);
  });

  it("is measured inside a bigger buffer", () => {
    const buffer = Buffer.concat([Buffer.alloc(7), tinyElf(), Buffer.alloc(100)]);
    expect([elfLength(buffer, 7), elfLength(buffer, 6)]).toEqual([88, undefined]);
  });
});

describe.skipIf(missing("gcc", "ld", "nm", "objcopy"))("the sample", () => {
  const without = (option) => {
    const path = buildSample("gcc -O2");
    run("objcopy", [option, path]);
    return openImage(path);
  };

  it("has the length of its file, and the symbols and declarations that nm lists", () => {
    const path = buildSample("gcc -O0");
    expect(elfLength(Buffer.concat([readFileSync(path), Buffer.alloc(64)]))).toBe(readFileSync(path).length);
    const listed = [...run("nm", ["-l", "--defined-only", path]).matchAll(/^(\w+) . (\S+)(?:\t.*\/(.*))?$/gm)];
    const symbols = openImage(path).declaredSymbols();
    const pairs = listed.map(([, address, name]) => [name, Number.parseInt(address, 16)]);
    expect(symbols.map(({ name, address }) => [name, address]).sort()).toEqual(pairs.sort());
    const declared = listed
      .filter(([, , , place]) => /\.c:[1-9]/.test(place))
      .map(([, , name, place]) => `${name} ${place}`);
    expect(declared.length).toBeGreaterThan(40);
    expect(symbols.map(({ name, file, line }) => `${name} ${file}:${line}`)).toEqual(expect.arrayContaining(declared));
  });

  it("falls back on symbols without DWARF", () => {
    const image = without("--strip-debug");
    const { address } = image.symbolNamed("total");
    expect(image.hasDwarf).toBe(false);
    expect(image.framesAt(address + 5)).toEqual([{ function: "total", inlined: false }]);
    expect(image.functionsNamed("total").map((info) => image.addressAfterPrologue(info))).toEqual([address]);
  });

  // gcc 13 has dropped stabs.
  it.skipIf(spawnSync("gcc", ["-gstabs", "-w", "-E", "-xc", "/dev/null"]).status !== 0)(
    "reads lines from stabs",
    () => {
      const path = buildSample("gcc -O0 -g0 -gstabs");
      const image = openImage(path);
      const { address, size } = image.symbolNamed("total");
      const pcs = Array.from({ length: size }, (_, offset) => address + offset);
      const expected = run("addr2line", ["-s", "-e", path, ...pcs.map((pc) => pc.toString(16))]);
      const places = pcs.map((pc) => image.lineAt(pc));
      expect(places.map(({ file, line }) => `${file}:${line}\n`).join("")).toBe(expected);
      expect(image.addressesOfLine(places[0].file, places[0].line)).toMatchObject([{ address }]);
      expect([image.hasStabs, image.hasDwarf]).toEqual([true, false]);
    },
  );

  it("still unwinds when stripped", () => {
    const { address } = openImage(buildSample("gcc -O2")).symbolNamed("total");
    const image = without("--strip-all");
    // By the ABI, at a function's entry the return address is on top of the stack and EAX is the callee's.
    const frame = {
      register: (number) => ({ 0: 9n, 3: 7n, 4: 0x1000n })[number],
      readMemory: () => Uint8Array.of(0x34, 0x12, 0, 0),
    };
    expect(image.symbols).toEqual([]);
    expect(image.unwind(address, frame, I386.registers)).toEqual({
      cfa: 0x1004,
      returnAddress: 0x1234,
      registers: new Map([
        [3, 7n],
        [4, 0x1004n],
        [8, 0x1234n],
      ]),
      savedAt: new Map([[8, 0x1000]]),
    });
    expect(image.unwind(image.entry, frame, I386.registers)).toBeUndefined();
  });

  it("lists an inlined copy's variables once, and its parameters in the order of the source", () => {
    const image = openImage(buildSample("gcc -O2"));
    const [copy] = image.functionsNamed("clamp");
    const variables = image.variablesAt(copy.entry, image.inlineStackAt(copy.entry).indexOf(copy));
    expect(copy).toMatchObject({ inlined: true, file: "sample.h", callFile: "code.c" });
    expect(variables.map(({ name, kind }) => `${kind} ${name}`)).toEqual([
      "local excess",
      "parameter value",
      "parameter limit",
    ]);
  });

  it.each([".", "/a folder/é", "C:\\os"])("names its files alike when it was built in %s", (folder) => {
    const path = buildSample("gcc -O0", [], folder);
    const image = openImage(path);
    expect(
      image
        .sourceFiles()
        .map(({ file }) => file)
        .sort(),
    ).toEqual(["code.c", "data.c", "sample.h", "start.S"]);
    expect(image.sourceFiles()[0].directory).toBe(folder.replace("\\", "/"));
  });
});
