/** Under a cap on the address space, a program runs in a second Node that has the flag which the first one lacks. */
import { constants } from "node:os";
import { flagsForCap } from "../../recorder/host/address-space.js";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;
const SIGNAL_STATUS_BASE = 128;

/** Returns whether the program has been handed over. This process then only passes on signals and the exit status. */
export function restartIfCapped(): boolean {
  if (process.env.FAULTLINE_RESTARTED) {
    delete process.env.FAULTLINE_RESTARTED;
    // Whoever kills the first process means this one.
    process.on("disconnect", () => process.kill(process.pid, "SIGKILL")).channel?.unref();
    return false;
  }
  const flags = flagsForCap().filter((flag) => !process.execArgv.includes(flag));
  if (flags.length === 0) return false;
  const { spawn } = require("node:child_process") as typeof import("node:child_process");
  const child = spawn(process.execPath, [...process.execArgv, ...flags, ...process.argv.slice(1)], {
    stdio: ["inherit", "inherit", "inherit", "ipc"],
    // Left to itself, glibc reserves 64 MB for each thread.
    env: { MALLOC_ARENA_MAX: "2", ...process.env, FAULTLINE_RESTARTED: "1" },
  });
  for (const signal of SIGNALS) process.on(signal, () => child.kill(signal));
  child.on("exit", (status, signal) => process.exit(signal ? SIGNAL_STATUS_BASE + constants.signals[signal] : status));
  return true;
}
