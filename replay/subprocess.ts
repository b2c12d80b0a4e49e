/** Faultline's own child processes, for work that has to be stopped by force. */
import { type ChildProcess, type StdioOptions, spawn } from "node:child_process";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Worker } from "node:worker_threads";
import { flagsForCap, requireAddressSpace } from "../recorder/host/address-space.js";
import { packageRoot } from "../recorder/host/package-root.js";

const PARENT_CHECK_INTERVAL_MS = 500;

/** Starts an entry point of scripts/build.mjs: its bundle, or its source if this code is running from source. */
export function startProgram(bundle: string, source: string, args: string[], stdio: StdioOptions): ChildProcess {
  requireAddressSpace();
  const program = import.meta.url.endsWith(".ts")
    ? ["--import", pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href, join(packageRoot(), source)]
    : [join(packageRoot(), "dist", `${bundle}.cjs`)];
  return spawn(process.execPath, [...flagsForCap(), ...program, ...args], {
    stdio,
    serialization: "advanced",
    env: { ...process.env, FAULTLINE_PARENT: String(process.pid) },
  });
}

/** For a started program: leaves Ctrl-C to the parent, and ends with the parent even in the midst of a synchronous call. */
export function followParent(): void {
  process.on("SIGINT", () => {});
  const watchdog = `setInterval(() => {
    const parent = Number(process.env.FAULTLINE_PARENT);
    try {
      if (process.ppid === parent && process.kill(parent, 0)) return;
    } catch {}
    process.kill(process.pid, "SIGKILL");
  }, ${PARENT_CHECK_INTERVAL_MS})`;
  new Worker(watchdog, { eval: true, execArgv: [], stdout: true, stderr: true }).unref();
}
