// The runs on the lab kernel from which the programs in dist/ get their saved bytecode. Each adds to what the last one saved.
import { spawnSync } from "node:child_process";
import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliDecompressSync } from "node:zlib";

const FOLDER = "dist/training";
const TRACE = join(FOLDER, "trace.db");
const SESSION = ["break sys_sbrk", "continue", "reverse-stepi", "bt"].flatMap((command) => ["-x", command]);
const RUNS = [
  ["record", FOLDER, "-c", "cat README | grep the", "-o", TRACE],
  ["explain", TRACE],
  ["replay", TRACE, "--at", "start", ...SESSION],
];

/** As a student's: the sources, and the images built from them. */
function makeFolder() {
  cpSync("traces/lab", FOLDER, { recursive: true });
  const { kernel, disk } = JSON.parse(readFileSync("traces/images/index.json", "utf8")).scenarios.pipe;
  const archive = brotliDecompressSync(readFileSync("traces/images/images.br"));
  for (const [name, { offset, size }] of Object.entries({ "kernel/kernel": kernel, "fs.img": disk }))
    writeFileSync(join(FOLDER, name), archive.subarray(offset, offset + size));
}

/** If a run fails, as when SQLite's native part is still to be built, the programs only start more slowly. */
export function trainPrograms() {
  const env = { ...process.env, FAULTLINE_SAVE_BYTECODE: "1" };
  makeFolder();
  for (const run of RUNS) spawnSync(process.execPath, ["dist/faultline.cjs", ...run], { stdio: "ignore", env });
  // The stand-in has two seconds to open gdb's port. This run loads all of it, and is then refused for want of a kernel.
  spawnSync(process.execPath, ["../faultline-qemu.cjs", "-nographic"], { stdio: "ignore", env, cwd: FOLDER });
  rmSync(FOLDER, { recursive: true });
}
