import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll } from "vitest";
import { DebugImage } from "../../debuginfo/index.js";

const SAMPLE_FOLDER = fileURLToPath(new URL("sample", import.meta.url));

const COMMON_FLAGS = "-ffreestanding -fno-pic -fno-stack-protector -fno-common -g -w".split(" ");
const LINK_FLAGS = "-n -e start --no-warn-rwx-segments".split(" ");

/** `tools` is the prefix of the machine's gcc and binutils. The 64-bit builds lie above 4 GB. */
export const TARGETS = {
  i386: { tools: "", compile: "-m32", link: "-m elf_i386 -Ttext 0x100000" },
  "x86-64": { tools: "", compile: "-m64 -mcmodel=kernel", link: "-m elf_x86_64 -Ttext 0xffffffff80100000" },
  riscv64: { tools: "riscv64-unknown-elf-", compile: "-mcmodel=medany", link: "-Ttext 0x3f80000000" },
};

const scratch = mkdtempSync(join(tmpdir(), "faultline-sample-"));
afterAll(() => rmSync(scratch, { recursive: true }));

export function run(program, args, options = {}) {
  return execFileSync(program, args, { encoding: "latin1", maxBuffer: 1 << 28, timeout: 120_000, ...options });
}

export function openImage(path) {
  return new DebugImage(readFileSync(path));
}

/** Builds the sample with a command such as `gcc -O2 -gdwarf-5`, and returns the path of the executable. */
export function buildSample(command, linkFlags = [], recordedFolder = undefined, target = TARGETS.i386) {
  const [compiler, ...flags] = command.split(" ");
  const cwd = mkdtempSync(join(scratch, "build-"));
  // Compiling copies in place gives relative names, as a kernel's Makefile does.
  for (const name of ["start.S", "code.c", "data.c", "sample.h"])
    writeFileSync(join(cwd, name), readFileSync(join(SAMPLE_FOLDER, name)));
  // Only gcc's assembler takes `%gs:4` for a name.
  const perCpu = compiler === "gcc" && target === TARGETS.i386 ? ["-DPER_CPU"] : [];
  if (recordedFolder) flags.push(`-fdebug-prefix-map=${realpathSync(cwd)}=${recordedFolder}`);
  run(
    target.tools + compiler,
    [...target.compile.split(" "), ...COMMON_FLAGS, ...perCpu, ...flags, "-c", "start.S", "code.c", "data.c"],
    { cwd },
  );
  run(
    `${target.tools}ld`,
    [...target.link.split(" "), ...LINK_FLAGS, ...linkFlags, "-o", "sample", "start.o", "code.o", "data.o"],
    { cwd },
  );
  return join(cwd, "sample");
}

/** What gdb prints for each command, errors included. */
export function askGdb(path, commands) {
  const mark = "<<next>>";
  const args = [
    "set width 0",
    "set charset ASCII",
    ...commands.flatMap((command) => [`echo ${mark}`, command]),
  ].flatMap((command) => ["-ex", command]);
  const output = run("sh", ["-c", 'exec gdb "$@" 2>&1 || true', "gdb", "-nx", "-batch", ...args, "-ex", "echo", path]);
  return output
    .split(mark)
    .slice(1)
    .map((answer) => answer.trimEnd());
}

export function instructionAddresses(path, tools = "") {
  const listing = run(`${tools}objdump`, ["-d", "-z", "--no-show-raw-insn", path]);
  return [...listing.matchAll(/^ *([\da-f]+):\t/gm)].map((match) => addressOfHex(match[1]));
}

/** The upper half of a 64-bit space is below zero. */
export const addressOfHex = (hex: string) => Number(BigInt.asIntN(64, BigInt(`0x${hex}`)));
