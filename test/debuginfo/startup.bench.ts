/** Times a cold process that asks a kernel for four globals' types and 300 lines, beside gdb doing the same. */
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { DebugImage } from "../../debuginfo/index.js";

const GLOBALS = ["ptable", "kmem", "cpus", "syscalls"];
const ROUNDS = 9;
const [kernel, role] = process.argv.slice(2);
if (!kernel) throw new Error("usage: tsx test/debuginfo/startup.bench.ts XV6_KERNEL");

const bytes = readFileSync(kernel);
const start = performance.now();
const image = new DebugImage(bytes);
const text = image.elf.sectionNamed(".text");
const addresses = Array.from({ length: 300 }, (_, index) => text.address + Math.floor((index * text.size) / 300));

function timeGdb(commands) {
  const before = performance.now();
  execFileSync("gdb", ["-nx", "-batch", ...commands], { stdio: "ignore" });
  return performance.now() - before;
}

if (role === "cold") {
  for (const name of GLOBALS) if (!image.globalNamed(name)?.type.size) throw new Error(`no ${name} in ${kernel}`);
  for (const pc of addresses) image.lineAt(pc);
  console.log(performance.now() - start);
} else {
  const questions = [...GLOBALS.map((name) => `whatis ${name}`), ...addresses.map((pc) => `info line *${pc}`)];
  const [ours, gdb] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    ours.push(
      Number(execFileSync(process.execPath, [...process.execArgv, fileURLToPath(import.meta.url), kernel, "cold"])),
    );
    // Neither side is charged for starting its process.
    gdb.push(timeGdb([...questions.flatMap((question) => ["-ex", question]), kernel]) - timeGdb([]));
  }
  const median = (times) => times.sort((a, b) => a - b)[ROUNDS >> 1];
  console.log(
    `ours ${median(ours).toFixed(0)} ms, gdb ${median(gdb).toFixed(0)} ms, ratio ${(median(ours) / median(gdb)).toFixed(2)}`,
  );
}
