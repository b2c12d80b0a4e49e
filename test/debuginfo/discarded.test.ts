import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { folderWith } from "../cli/folders.js";
import { missing } from "../support/tools.js";
import { instructionAddresses, openImage, run } from "./sample.js";

const unused = (name: string) => `int ${name}(int n) { ${"sink += n; ".repeat(40)}return n; }\n`;
const SOURCES = {
  "before.c": `extern volatile int sink;\n${unused("unused_before")}`,
  "kept.c": `volatile int sink;
int spare = 1;
${unused("unused_above")}int twin(int n) { sink = n; return 1; }
__attribute__((noinline)) int first(int n) { sink = n; return 2; }
${unused("unused_below")}int main(void) { return first(sink) + 1; }
`,
  "after.S": `.section .text.unused, "ax"\n.globl spare_label\nspare_label:\n${"nop\n".repeat(300)}`,
  "start.S": '.text\n.globl start\nstart:\ncall main\njmp start\n.section .note.GNU-stack, "", @progbits\n',
};

function link(command: string, entry: string) {
  const [compiler, ...flags] = command.split(" ");
  const cwd = folderWith(SOURCES);
  const common = "-m32 -fno-pic -ffunction-sections -fdata-sections -fno-asynchronous-unwind-tables".split(" ");
  run(compiler, [...common, ...flags, "-c", ...Object.keys(SOURCES)], { cwd });
  const objects = ["start.o", "before.o", "kept.o", "after.o"];
  const options = "-m elf_i386 -N -Ttext 0 --gc-sections -z noexecstack --no-warn-rwx-segments".split(" ");
  run("ld", [...options, "-e", entry, "-o", "program", ...objects], { cwd });
  return join(cwd, "program");
}

describe.skipIf(missing("gcc", "clang", "ld", "nm", "objdump"))("a program linked with --gc-sections", () => {
  const builds = ["gcc -O0 -gdwarf-2", "gcc -O2 -gdwarf-4", "gcc -O0 -gdwarf-5", "gcc -O2 -gdwarf-5", "clang -O1 -g"];
  const PLACES = { first: /^kept.c:5$/, main: /^kept.c:7$/, start: /^start.S:[45]$/ };

  it.each(builds.flatMap((command) => ["main", "start"].map((entry) => [command, entry])))(
    "keeps its names and lines under %s, entered at %s",
    (command, entry) => {
      const path = link(command, entry);
      const image = openImage(path);
      const symbols = [...run("nm", ["-nS", path]).matchAll(/^(\w+) (?:(\w+) )?T (\w+)$/gm)].map(
        ([, start, size = "7", name]) => ({ start: Number.parseInt(start, 16), size: Number.parseInt(size, 16), name }),
      );
      expect(symbols[0].start).toBe(0);
      for (const pc of instructionAddresses(path)) {
        const symbol = symbols.find(({ start, size }) => pc >= start && pc < start + size);
        if (!symbol) continue;
        const [frame] = image.framesAt(pc);
        expect(frame.function).toBe(symbol.name);
        expect(`${frame.file}:${frame.line}`).toMatch(PLACES[symbol.name]);
      }
      expect(["unused_above", "twin"].flatMap((name) => image.functionsNamed(name))).toEqual([]);
      expect(image.addressesOfLine("kept.c", 3).map(({ line }) => line)).toEqual([5]);
      expect(image.globalNamed("spare")?.address).toBeUndefined();
      expect(image.unwindRuleAt(image.symbolNamed("main").address)?.cfa).toMatchObject({ offset: 4 });
      expect(image.warnings).toEqual([]);
    },
  );
});
