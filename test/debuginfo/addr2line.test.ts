import { readdirSync } from "node:fs";
import { join, normalize } from "node:path";
import { describe, expect, it } from "vitest";
import { missing } from "../support/tools.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";
import { buildSample, instructionAddresses, openImage, run, TARGETS } from "./sample.js";

/** For each address, its frames as `function path:line`. */
function askAddr2line(program, path, addresses) {
  const input = addresses.map((address) => `0x${BigInt.asUintN(64, BigInt(address)).toString(16)}\n`).join("");
  const answers = run(program, ["-a", "-f", "-i", "-e", path], { input })
    .split(/^0x[\da-f]+\n/m)
    .slice(1);
  return answers.map((answer) =>
    [...answer.matchAll(/(.*)\n(.*):(\d+|\?).*\n/g)].map(([, name, file, line]) =>
      Number(line) ? `${name} ${normalize(file)}:${line}` : name,
    ),
  );
}

/** Compares every instruction, and returns how many there are. */
function compareAll(path, peers = ["addr2line"], tools = "") {
  const image = openImage(path);
  const paths = new Map(image.sourceFiles().map((source) => [source.file, source.path]));
  const addresses = instructionAddresses(path, tools);
  const expected = peers.map((peer) => askAddr2line(tools + peer, path, addresses));
  const differences = addresses.flatMap((pc, index) => {
    const frames = image
      .framesAt(pc)
      .map(({ function: name = "??", file, line }) => (line ? `${name} ${paths.get(file)}:${line}` : name));
    const ours = frames.join(" < ") || "??";
    const theirs = expected.map((answers) => answers[index].join(" < "));
    return theirs.includes(ours) ? [] : [`${pc.toString(16)}: ${ours}, but expected ${theirs.join(" or ")}`];
  });
  expect(differences.slice(0, 5), `${differences.length} differences in ${path}`).toEqual([]);
  expect(image.warnings).toEqual([]);
  expect(addresses.length).toBeGreaterThan(100);
  return addresses.length;
}

for (const compiler of ["gcc", "clang"]) {
  describe.skipIf(missing(compiler, "ld", "objdump", "addr2line"))(`frames of the sample from ${compiler}`, () => {
    const builds = ["-O0", "-Og", "-O2"].flatMap((level) =>
      [2, 3, 4, 5].map((version) => `${level} -gdwarf-${version}`),
    );
    builds.push(
      "-O2 -gdwarf-2 -gstrict-dwarf",
      "-O2 -gdwarf-4 -ffunction-sections",
      "-O2 -gdwarf-5 -ffunction-sections",
    );

    it.for(builds)("agree with addr2line at %s", async (flags, { annotate }) => {
      await annotate(`${compareAll(buildSample(`${compiler} ${flags}`))} instructions`);
    });

    it.each(["zlib-gabi", "zlib-gnu"])("agree with addr2line when compressed as %s", (style) => {
      compareAll(buildSample(`${compiler} -O2`, [`--compress-debug-sections=${style}`]));
    });
  });
}

for (const [machine, compiler] of [
  ["x86-64", "gcc"],
  ["x86-64", "clang"],
  ["riscv64", "gcc"],
]) {
  const target = TARGETS[machine];
  const { tools } = target;
  describe.skipIf(missing(tools + compiler, `${tools}addr2line`))(
    `frames of the ${machine} sample from ${compiler}`,
    () => {
      const builds = ["-O0", "-O2"].flatMap((level) => [2, 3, 4, 5].map((version) => `${level} -gdwarf-${version}`));

      it.for([...builds, "-O2 -gdwarf-5 -ffunction-sections"])(
        "agree with addr2line at %s",
        async (flags, { annotate }) => {
          const path = buildSample(`${compiler} ${flags}`, [], undefined, target);
          await annotate(`${compareAll(path, undefined, tools)} instructions`);
        },
      );

      it("agree with addr2line when compressed", () => {
        compareAll(
          buildSample(`${compiler} -O2`, ["--compress-debug-sections=zlib-gabi"], undefined, target),
          undefined,
          tools,
        );
      });
    },
  );
}

for (const name of [...XV6_YEARS.map((year) => `${year}-eager`), "2020-var-clang"]) {
  const tree = xv6Tree(name);
  // GNU addr2line 2.40 loses the inlined calls whose ranges clang gives by index, and LLVM's names no
  // function in padding. There, each answer has to be that of one of the two.
  const peers = name.endsWith("clang") ? ["addr2line", "llvm-addr2line"] : ["addr2line"];
  describe.skipIf(!tree || missing("objdump", ...peers))(`frames of xv6 ${name}`, () => {
    it("agree with addr2line in the kernel", async ({ annotate }) => {
      await annotate(`${compareAll(join(tree, "kernel"), peers)} instructions`);
    });

    it("agree with addr2line in every program", async ({ annotate }) => {
      const programs = readdirSync(tree).filter((file) => file.startsWith("_"));
      expect(programs).toContain("_sh");
      const count = programs.reduce((sum, program) => sum + compareAll(join(tree, program), peers), 0);
      await annotate(`${count} instructions in ${programs.length} programs`);
    });
  });
}
