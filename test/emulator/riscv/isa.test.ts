// riscv-software-src/riscv-tests. FAULTLINE_RISCV_TESTS names a folder of its built programs, such as `rv64ui-p-add`.

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { ElfFile } from "../../../debuginfo/elf.js";
import { SymbolTable } from "../../../debuginfo/symbols.js";
import { ENGINES, reusedMachine } from "./guest.js";
import { RAM } from "./toolchain.js";

const FOLDER = process.env.FAULTLINE_RISCV_TESTS;
const SUITES = /^rv64(u[imac]|[sm]i)-[pv]-[\w-]+$/;
const NAMES = FOLDER ? readdirSync(FOLDER).filter((name) => SUITES.test(name)) : [];
const MAX_STEPS = 2_000_000;
/** A program ends by storing this to `tohost`, or twice the number of its failed case plus one. */
const PASSED = 1n;

describe.skipIf(!FOLDER)("riscv-tests", () => {
  it("are in the folder", () => {
    expect(NAMES).toContain("rv64ui-p-add");
  });

  describe.each(Object.keys(ENGINES))("in the %s", (engine) => {
    const start = reusedMachine(ENGINES[engine]);

    it.each(NAMES)("%s passes", (name) => {
      const elf = new ElfFile(readFileSync(join(FOLDER, name)));
      const { address } = new SymbolTable(elf).named("tohost");
      const machine = start();
      for (const { physicalAddress, bytes } of elf.segments) machine.memory.load(physicalAddress - RAM, bytes);
      const watch = { space: "physical", on: "write", address, length: 4, hit: () => machine.stop() };
      machine.watches.add(watch);
      machine.run(MAX_STEPS);
      machine.watches.remove(watch);
      expect(machine.inspect().physicalValue(address, 8)).toBe(PASSED);
    });
  });
});
