// The runs on the demo from which the programs in dist/ get their saved bytecode. Each adds to what the last one saved.
import { spawnSync } from "node:child_process";
import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";

const FOLDER = "dist/training";
const TRACE = join(FOLDER, "trace.db");
const SESSION = ["break sys_sbrk", "continue", "reverse-stepi", "bt"].flatMap((command) => ["-x", command]);
const RUNS = [
  ["demo", "-o", TRACE],
  ["explain", TRACE],
  ["replay", TRACE, "--at", "start", ...SESSION],
];

/** If a run fails, as when SQLite's native part is still to be built, the programs only start more slowly. */
export function trainPrograms() {
  const env = { ...process.env, FAULTLINE_SAVE_BYTECODE: "1" };
  mkdirSync(FOLDER);
  for (const run of RUNS) spawnSync(process.execPath, ["dist/faultline.cjs", ...run], { stdio: "ignore", env });
  rmSync(FOLDER, { recursive: true });
}
