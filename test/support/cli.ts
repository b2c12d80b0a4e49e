import { type SpawnSyncOptions, spawnSync } from "node:child_process";
import { join } from "node:path";
import { packageRoot } from "../../recorder/host/package-root.js";

/** The built command. `npm test` builds it first. */
export const FAULTLINE = join(packageRoot(), "dist", "faultline.cjs");

export function faultline(args: string[], options: SpawnSyncOptions = {}) {
  const result = spawnSync(process.execPath, [FAULTLINE, ...args], {
    maxBuffer: 1 << 28,
    timeout: 170_000,
    ...options,
    encoding: "utf8",
  });
  return { status: result.status, stdout: result.stdout, stderr: result.stderr };
}
