/** The built Faultline, measured from outside: from the start of its process to the end. */
import { spawnSync } from "node:child_process";
import { rmSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { FAULTLINE } from "../support/cli.js";
import type { Job } from "./jobs.js";

const PEAK_MEMORY = fileURLToPath(new URL("peak-memory.cjs", import.meta.url));
/** Faultline's exit status when the guest failed, or an error was found in it. */
const GUEST_FAILED = 1;

export interface Run {
  seconds: number;
  peakBytes: number;
  stdout: string;
}

export interface Recording extends Run {
  trace: string;
  traceBytes: number;
  steps: number;
  digest: string;
}

export function runNode(script: string, args: string[]): Run {
  const started = performance.now();
  const { status, signal, output } = spawnSync(process.execPath, ["--require", PEAK_MEMORY, script, ...args], {
    stdio: ["ignore", "pipe", "pipe", "pipe"],
    encoding: "utf8",
    maxBuffer: 1 << 28,
  });
  const seconds = (performance.now() - started) / 1000;
  const [, stdout, stderr, peak] = output.map((text) => text ?? "");
  // Node exits with 1 after a crash too, but then there is no result.
  if (status !== 0 && (status !== GUEST_FAILED || stdout === "")) {
    throw new Error(`${args.slice(0, 2).join(" ")} exited (${signal ?? status}): ${stderr.slice(-500).trim()}`);
  }
  return { seconds, peakBytes: Number(peak), stdout };
}

export function runFaultline(...args: string[]): Run {
  return runNode(FAULTLINE, args);
}

/** Throws, rather than report a time, unless the run ends as the job says. */
export function recordJob(job: Job, trace: string, ...flags: string[]): Recording {
  rmSync(trace, { force: true });
  const run = runFaultline(
    ...["record", job.folder, "--json", "-o", trace, ...flags],
    ...job.commands.flatMap((command) => ["-c", command]),
    ...(job.until && job.outcome === "ok" ? ["--expect", job.until] : []),
    ...(job.isRiscv ? ["--cpus", "1"] : []),
    ...(job.fromDisk ? ["--boot", "disk"] : []),
  );
  const { outcome, steps, digest } = JSON.parse(run.stdout);
  if (outcome !== job.outcome) throw new Error(`"${job.commands[0]}" ended as ${outcome}, not as ${job.outcome}`);
  return { ...run, trace, traceBytes: statSync(trace).size, steps, digest };
}
