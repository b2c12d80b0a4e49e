import { readdirSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { programsOnDisk } from "../../recorder/kernel/disk-programs.js";
import { readKernelFolder } from "../../recorder/kernel/kernel-folder.js";
import { SourceFolder } from "../../recorder/sources/source-folder.js";
import { staleSources } from "../../recorder/sources/stale-sources.js";
import { SymbolFolder } from "../../replay/gdb/index.js";
import { Trace } from "../../replay/trace.js";
import { folderWith, labFolder } from "../cli/folders.js";
import { buildSample, openImage, run } from "../debuginfo/sample.js";
import { faultline } from "../support/cli.js";
import { recordFolder } from "../support/recordings.js";
import { missing } from "../support/tools.js";

const FIVE_LINES = "// one\n// two\n// three\n// four\n// five\n";
const [WRITTEN, LINKED, PACKED] = [1000, 2000, 3000];

const date = (folder: string, file: string, seconds: number) => utimesSync(join(folder, file), seconds, seconds);
const filesOf = (folder: string) => readdirSync(folder, { recursive: true, encoding: "utf8" }).sort();

function edit(folder: string, file: string, change: (text: string) => string, seconds: number) {
  writeFileSync(join(folder, file), change(readFileSync(join(folder, file), "latin1")), "latin1");
  date(folder, file, seconds);
}

/** The lab as `make` would leave it, with each program beside the disk. */
function builtFolder() {
  const folder = labFolder("eager");
  for (const file of filesOf(folder)) date(folder, file, WRITTEN);
  for (const { name, bytes } of programsOnDisk(readFileSync(join(folder, "fs.img")))) {
    writeFileSync(join(folder, `_${name}`), bytes);
    date(folder, `_${name}`, LINKED);
  }
  date(folder, "kernel", LINKED);
  date(folder, "fs.img", PACKED);
  return folder;
}

/** What the trace alone says. */
async function warningsOf(folder: string) {
  const result = await recordFolder(folder, [], { maxSteps: 1000 });
  const trace = Trace.open(result.trace);
  const { warnings } = trace;
  trace.close();
  expect(result.warnings).toEqual(warnings);
  return warnings.map((warning) => warning.split(", so ")[0]);
}

describe("a stale build", () => {
  it.each([
    ["include/layout.h", "include/layout.h is newer than the kernel that ran"],
    ["kernel.ld", "kernel.ld is newer than the kernel that ran"],
    ["user/program.ld", "user/program.ld is newer than the programs that ran"],
    ["user/cat.c", "user/cat.c is newer than the programs that ran"],
  ])("is told when %s was written between linking and making the disk", async (file, warning) => {
    const folder = builtFolder();
    date(folder, file, LINKED + 0.5);
    expect(await warningsOf(folder)).toEqual([warning]);
  });

  it("is told of a header that holds only macros, and of none that nothing includes", async () => {
    const folder = folderWith({ "include/sizes.h": "#define SIZE 1\n", "unused.h": "" }, builtFolder());
    edit(folder, "include/layout.h", (text) => `${text}#include "sizes.h"\n`, WRITTEN);
    expect(await warningsOf(folder)).toEqual(["include/sizes.h is newer than the kernel that ran"]);
  });

  it("is not claimed once the one program that changed is on the disk again", async () => {
    const folder = builtFolder();
    for (const [index, file] of ["user/cat.c", "_cat", "fs.img"].entries()) date(folder, file, 4000 + index);
    expect(await warningsOf(folder)).toEqual([]);
  });

  it("is told when a program was built again and the disk was not", async () => {
    const folder = builtFolder();
    edit(folder, "_cat", (bytes) => bytes.replace("\x55\x89\xe5", "\x55\x90\x90"), PACKED + 0.5);
    expect(await warningsOf(folder)).toEqual(["_cat is newer than the disk image"]);
  });

  it("goes by the text in a slow copy, whose times say nothing", async () => {
    const folder = builtFolder();
    const copy = () => {
      for (const [index, file] of filesOf(folder).entries()) date(folder, file, 5000 + index / 10);
    };
    copy();
    expect(await warningsOf(folder)).toEqual([]);
    edit(folder, "copyvm.c", (text) => FIVE_LINES + text, 0);
    copy();
    expect(await warningsOf(folder)).toEqual(["kernel/copyvm.c does not match the kernel that ran"]);
  });

  it.skipIf(missing("gdb"))("is told by info, replay and gdb", async () => {
    const folder = builtFolder();
    edit(folder, "copyvm.c", (text) => FIVE_LINES + text, 4000);
    const { trace: path } = await recordFolder(folder, [], { maxSteps: 1000 });
    const warning = "kernel/copyvm.c is newer than the kernel";
    expect(faultline(["info", path]).stdout).toContain(warning);
    expect(JSON.parse(faultline(["info", path, "--json"]).stdout).warnings[0]).toContain(warning);
    expect(faultline(["replay", path, "-x", "list copyvm.c:1"]).stderr).toContain(warning);
    const trace = Trace.open(path);
    const symbols = new SymbolFolder(trace);
    const list = (file: string) =>
      run("sh", ["-c", 'gdb -nx -batch -x "$1" -ex "$2" 2>&1', "sh", symbols.writeScript(), `list ${file}:1`]);
    expect(list("copyvm.c")).toContain("Source file is more recent than executable");
    expect(list("exec.c")).not.toContain("more recent");
    symbols.remove();
    trace.close();
  });
});

describe.skipIf(missing("gcc", "clang", "ld"))("a source with no useful time", () => {
  function staleIn(command: string, change: (folder: string) => void) {
    const path = buildSample(command);
    const folder = dirname(path);
    for (const file of filesOf(folder)) date(folder, file, WRITTEN);
    change(folder);
    const image = { part: "kernel", debug: openImage(path), builtAt: LINKED * 1000 } as const;
    return staleSources([image], new SourceFolder(folder)).map(({ file }) => file);
  }

  it.each(["gcc -O0 -gdwarf-2", "gcc -O2 -gdwarf-5", "clang -O2 -gdwarf-4"])(
    "shows moved lines under %s",
    (command) => {
      const inLastFunction = (text: string) => text.replace("  int kept =", `${FIVE_LINES}  int kept =`);
      expect(staleIn(command, (folder) => edit(folder, "code.c", (text) => `${text}\n// end\n`, 0))).toEqual([]);
      expect(staleIn(command, (folder) => edit(folder, "code.c", inLastFunction, 0))).toEqual(["code.c"]);
      expect(staleIn(command, (folder) => edit(folder, "data.c", (text) => text.replace("\n\n", "\n"), 0))).toEqual([
        "data.c",
      ]);
    },
  );

  it("is judged by its checksum where there is one", () => {
    const stale = staleIn("clang -O2 -gdwarf-5", (folder) => {
      edit(folder, "code.c", (text) => text.replace("= 11", "= 12"), 0);
      edit(folder, "data.c", (text) => text.replaceAll("\n", "\r\n"), 4000);
    });
    expect(stale).toEqual(["code.c"]);
  });

  it("may declare its names through macros", () => {
    const cwd = folderWith({
      "make.h": "#define counter(x) int x##_count;\n",
      "a.c": '#include "make.h"\ncounter(a)\ncounter(b)\nint sum(void) { return a_count + b_count; }\n',
    });
    run("gcc", ["-m32", "-g", "-nostdlib", "-static", "-e", "sum", "-o", "a", "a.c"], { cwd });
    const image = { part: "kernel", debug: openImage(join(cwd, "a")), builtAt: Date.now() } as const;
    expect(staleSources([image], new SourceFolder(cwd))).toEqual([]);
  });
});

describe("a file system that we do not know", () => {
  const { programs } = readKernelFolder(labFolder("eager")).guest;
  const [cat, ls] = ["cat", "ls"].map((name) => Buffer.from(programs.find((one) => one.name === name).bytes));
  const blocksOf = (bytes: Buffer, size: number) =>
    Array.from({ length: Math.ceil(bytes.length / size) }, (_, index) =>
      bytes.subarray(index * size, (index + 1) * size),
    );
  const scattered = (bytes: Buffer, size: number) =>
    Buffer.concat(blocksOf(bytes, size).flatMap((block) => [Buffer.concat([block], 512), Buffer.alloc(512, 7)]));

  it.each([
    ["scatters its blocks", 512],
    ["keeps a link in each block", 508],
  ])("has its symbols from the folder when it %s", (_, size) => {
    const folder = labFolder("eager");
    const disk = Buffer.concat([Buffer.alloc(1024), scattered(cat, size)]);
    const { guest, warnings } = readKernelFolder(folderWith({ "fs.img": disk, "bin/cat": cat, "bin/ls": ls }, folder));
    expect(guest.programs.map(({ name, bytes }) => [name, cat.equals(bytes)])).toEqual([["cat", true]]);
    expect([warnings, guest.stale]).toEqual([[], []]);
  });
});
