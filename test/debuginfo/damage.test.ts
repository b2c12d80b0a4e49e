import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { I386 } from "../../arch/x86/architecture.js";
import { DebugImage, describeForeignFile, MalformedImage } from "../../debuginfo/index.js";
import { describeType, ExpressionError, formatValue, readVariable } from "../../replay/expressions/index.js";
import { missing } from "../support/tools.js";
import { buildSample, instructionAddresses } from "./sample.js";

const RUNS = Number(process.env.FAULTLINE_FUZZ_RUNS ?? 150);
const CONTROL = /[^\n\P{Cc}]/u;

/** Asks everything that an image can be asked, and prints every variable that it names. */
function askEverything(image, addresses) {
  const readMemory = (_, length) => new Uint8Array(length).fill(0x1b, 0, 2);
  const frame = { register: () => 0x1000n, cfa: () => 0x2000, readMemory };
  const show = (variable, pc) => {
    const scope = { ...frame, arch: I386, images: [image], pc };
    expect(CONTROL.test(describeType(variable.type))).toBe(false);
    try {
      expect(CONTROL.test(formatValue(readVariable(variable, scope), scope))).toBe(false);
    } catch (error) {
      if (!(error instanceof ExpressionError)) throw error;
    }
  };
  for (const pc of addresses) {
    image.statementAt(pc);
    image.unwind(pc, frame, I386.registers);
    image.tailCallsBetween(pc, addresses[0]);
    image.entryValue(0, addresses[0], pc, frame);
    for (const depth of image.framesAt(pc).keys())
      for (const variable of image.variablesAt(pc, depth)) show(variable, pc);
  }
  for (const variable of image.globals()) show(variable);
  for (const info of [...image.functionsNamed("total"), ...image.functionsNamed("clamp")]) {
    image.addressAfterPrologue(info);
    if (info.type) describeType(info.type);
  }
  image.declaredSymbols();
  image.sourceFiles();
  image.addressesOfLine("code.c", 40);
  image.typeNamed("struct task");
  image.enumeratorNamed("DONE");
  image.globalNamed("shared_name", { file: "data.c" });
}

for (const command of [
  "gcc -O2 -gdwarf-2 -fno-asynchronous-unwind-tables",
  "gcc -O2 -gdwarf-5",
  "clang -O2 -gdwarf-5",
]) {
  describe.skipIf(missing(command.split(" ")[0], "ld", "objdump"))(`a damaged sample from ${command}`, () => {
    it("is refused or read with less, whichever bytes change", () => {
      const path = buildSample(command);
      const original = readFileSync(path);
      const addresses = instructionAddresses(path).filter((_, index) => index % 7 === 0);
      const tables = new DebugImage(original).elf.sections.filter(({ name }) => /debug|tab|eh_frame/.test(name));
      const headers = [
        { fileOffset: 0, size: 128 },
        { fileOffset: original.length - 800, size: 800 },
      ];
      const everything = { fileOffset: tables[1].fileOffset, size: original.length - tables[1].fileOffset };
      const patch = fc.record({
        region: fc.oneof(fc.constantFrom(...tables, ...headers), fc.constant(everything)),
        offset: fc.noBias(fc.nat()),
        bytes: fc.array(fc.oneof(fc.noBias(fc.nat(255)), fc.constantFrom(0, 1, 0x7f, 0x80, 0xff)), {
          minLength: 1,
          maxLength: 4,
        }),
      });
      let warned = 0;
      const property = fc.property(fc.array(patch, { minLength: 1, maxLength: 8 }), (patches) => {
        const damaged = Buffer.from(original);
        for (const { region, offset, bytes } of patches)
          Buffer.from(bytes).copy(damaged, region.fileOffset + (offset % region.size));
        describeForeignFile(damaged);
        let image: DebugImage;
        try {
          image = new DebugImage(damaged);
        } catch (error) {
          return error instanceof MalformedImage;
        }
        askEverything(image, addresses);
        if (image.warnings.length > 0) warned++;
        return true;
      });
      fc.assert(property, { seed: 1, numRuns: RUNS, endOnFailure: true });
      expect(warned).toBeGreaterThan(RUNS / 5);
    });

    it("keeps its symbols when .debug_info is overwritten, and says so", () => {
      const bytes = readFileSync(buildSample(command));
      const { fileOffset, size } = new DebugImage(bytes).elf.sectionNamed(".debug_info");
      const image = new DebugImage(bytes.fill(0x41, fileOffset, fileOffset + size));
      expect(image.framesAt(image.symbolNamed("total").address)).toEqual([{ function: "total", inlined: false }]);
      expect([image.hasDwarf, image.warnings]).toEqual([false, [".debug_info is cut short"]]);
    });
  });
}
