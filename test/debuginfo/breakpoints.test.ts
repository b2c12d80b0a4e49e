import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { missing } from "../support/tools.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";
import { askGdb, buildSample, instructionAddresses, openImage } from "./sample.js";

const hex = (address) => address.toString(16);

function compareBreakpoints(path, places, addressesOf) {
  const listing = askGdb(path, [...places.map((place) => `break ${place}`), "info breakpoints"]);
  const rows = [...listing.pop().matchAll(/^(\d+)\S*\s.*? 0x0*([\da-f]+) /gm)];
  const differences = places.flatMap((place, index) => {
    const number = /Breakpoint (\d+) at/.exec(listing[index])?.[1];
    const theirs = rows
      .filter((row) => row[1] === number)
      .map((row) => row[2])
      .sort()
      .join();
    const ours = [...new Set(addressesOf(place))].map(hex).sort().join();
    return ours === theirs ? [] : [`${place}: ${ours}, but gdb says ${theirs}`];
  });
  expect(rows.length).toBeGreaterThan(5);
  expect(differences.slice(0, 8), `${differences.length} of ${places.length} differ`).toEqual([]);
}

function agreesWithGdb(pathOf, files) {
  it("breaks on each function where gdb does", () => {
    const image = openImage(pathOf());
    const code = instructionAddresses(pathOf()).flatMap((pc) => image.inlineStackAt(pc).filter((info) => info.type));
    const names = [...new Set(code.map((info) => info.name))];
    compareBreakpoints(pathOf(), names, (name) =>
      image.functionsNamed(name).map((info) => image.addressAfterPrologue(info)),
    );
  });

  it("breaks on each line where gdb does", () => {
    const image = openImage(pathOf());
    const lines = (file) => readFileSync(join(dirname(pathOf()), file), "latin1").split("\n");
    const places = files.flatMap((file) => lines(file).map((_, index) => `${file}:${index + 1}`));
    compareBreakpoints(pathOf(), places, (place) => {
      const [file, line] = place.split(":");
      return image.addressesOfLine(file, Number(line)).map(({ address }) => address);
    });
  });

  it("gives each instruction the line that gdb does", () => {
    const image = openImage(pathOf());
    const addresses = instructionAddresses(pathOf());
    const answers = askGdb(
      pathOf(),
      addresses.map((pc) => `info line *${pc}`),
    );
    const differences = addresses.flatMap((pc, index) => {
      const row = image.statementAt(pc);
      const ours = row ? `Line ${row.line} of "${row.file}"` : "No line number";
      return answers[index].replace(/"[^"]*\//, '"').startsWith(ours)
        ? []
        : [`${hex(pc)}: ${ours}, but gdb says ${answers[index]}`];
    });
    expect(differences.slice(0, 5), `${differences.length} differ`).toEqual([]);
  });
}

for (const command of ["gcc -O0 -gdwarf-2", "gcc -O2 -gdwarf-5", "clang -O0 -gdwarf-5", "clang -O2 -gdwarf-4"]) {
  describe.skipIf(missing(command.split(" ")[0], "ld", "objdump", "gdb"))(`the sample from ${command}`, () => {
    let path: string;
    agreesWithGdb(() => (path ??= buildSample(command)), ["code.c", "sample.h", "start.S"]);
  });
}

for (const year of XV6_YEARS) {
  const tree = xv6Tree(`${year}-eager`);
  describe.skipIf(!tree || missing("objdump", "gdb"))(`xv6 ${year}`, () => {
    agreesWithGdb(() => join(tree, "kernel"), ["vm.c", "proc.c", "sysproc.c", "trap.c", "x86.h", "trapasm.S"]);
  });
}
