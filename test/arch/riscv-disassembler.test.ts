import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { disassemble } from "../../arch/riscv/disassembler/index.js";
import { Random } from "../emulator/cpu/random-instructions.js";
import { scratchFolder } from "../support/recordings.js";
import { missing } from "../support/tools.js";

const [GCC, OBJDUMP] = ["gcc", "objdump"].map((tool) => `riscv64-unknown-elf-${tool}`);
const SAMPLE = join(import.meta.dirname, "../debuginfo/sample");
const OPCODES = [3, 7, 15, 19, 23, 27, 35, 39, 47, 51, 55, 59, 67, 71, 75, 79, 83, 99, 103, 111, 115];
const FLOAT = `double scaled(double x, float y, long n) { return n < x ? x * y + n : (unsigned)(x / y) - 1.5f; }
  long swapped(long *word, int *count) { __sync_fetch_and_add(count, 1); return __sync_val_compare_and_swap(word, 1, 2); }`;

function built(name, source, ...flags) {
  const folder = scratchFolder();
  writeFileSync(join(folder, name), source);
  const link = ["-nostdlib", "-mcmodel=medany", "-Wl,-e0,-Ttext=0x80000000,--unresolved-symbols=ignore-all"];
  execFileSync(GCC, ["-march=rv64gc", "-mabi=lp64d", ...link, ...flags, name, "-o", "out"], { cwd: folder });
  return join(folder, "out");
}

/** objdump leaves `0x` off an address that it has a symbol for, and adds comments. */
function disagreements(file, atLeast) {
  const listing = execFileSync(OBJDUMP, ["-dz", file], { encoding: "utf8", maxBuffer: 1 << 28 });
  const lines = [...listing.matchAll(/^ +(\w+):\t(\w+) +\t(.*)$/gm)];
  expect(lines.length).toBeGreaterThanOrEqual(atLeast);
  return lines.flatMap(([, address, encoding, text]) => {
    const wanted = text
      .replace(/ #.*/, "")
      .replace(/(\w+) <.*>$/, "0x$1")
      .replace("\t", " ");
    const found = disassemble(Buffer.from(encoding, "hex").reverse(), Number.parseInt(address, 16));
    return found.text === wanted && found.length * 2 === encoding.length
      ? []
      : `${encoding}: ${found.text} | ${wanted}`;
  });
}

function disagreementsOn(encodings) {
  const source = encodings.map((bits) => `.insn ${(bits & 3) === 3 ? 4 : 2}, ${bits >>> 0}\n`).join("");
  return disagreements(built("code.s", `code:\n${source}`), encodings.length).slice(0, 40);
}

describe.skipIf(missing(GCC, OBJDUMP))("the RISC-V disassembler agrees with objdump", () => {
  it("on every compressed encoding", () => {
    const all = Array.from({ length: 1 << 16 }, (_, bits) => bits).filter((bits) => (bits & 3) !== 3);
    expect(disagreementsOn(all)).toEqual([]);
  });

  it("on the name of every control and status register, and on every privileged instruction", () => {
    const each = (rest) => Array.from({ length: 4096 }, (_, number) => (number << 20) | rest);
    expect(disagreementsOn([...each(0x2573), ...each(0x73)])).toEqual([]);
  });

  it("on random encodings, whose fields often have the values that make aliases", () => {
    const random = new Random(14);
    const field = (bits, ...special) => (random.below(2) ? random.pick(special) : random.below(1 << bits));
    const encodings = Array.from({ length: 60_000 }, () => {
      const [rd, rs1] = [field(5, 0, 0, 1), field(5, 0, 0, 1)];
      const registerForm = (field(7, 0, 1, 32, 9) << 5) | field(5, 0, 1, rs1);
      const top = random.below(3) ? registerForm : field(12, 0, 1, 2, 3, 0xff, 0xfff, 0x833, 0xc00, 0xc01);
      return (top << 20) | (rs1 << 15) | (field(3, 0, 1) << 12) | (rd << 7) | random.pick(OPCODES);
    });
    expect(disagreementsOn(encodings)).toEqual([]);
  });

  it.each(["-O0", "-O2"])("on code compiled with %s", (level) => {
    const file = built("float.c", FLOAT, level, "-w", "-ffreestanding", join(SAMPLE, "code.c"), join(SAMPLE, "data.c"));
    expect(disagreements(file, 100)).toEqual([]);
  });
});
