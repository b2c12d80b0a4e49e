/** Moving in time, against QEMU's own record and replay under gdb. */
import { spawnSync } from "node:child_process";
import { existsSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { packageRoot } from "../../../recorder/host/package-root.js";
import { bundlePrograms } from "../../../scripts/bundle.mjs";
import type { Bench, BenchWorkload } from "../bench.js";
import { runFaultline, runNode } from "../faultline.js";
import { forPeers, pipeJob, usertestsJob } from "../jobs.js";
import type { Kernel } from "../kernels.js";
import { type ReverseMeasurement, runQemuReverse } from "../peers/qemu-reverse.js";
import type { ProbeResult, ProbeTask } from "../replay-probe.js";
import { percentile, ratio, type Section } from "../report.js";

const FAILURE = "panic";
const CAUSE = "sys_sbrk";

const qemuRuns = new Map<Kernel, Promise<ReverseMeasurement>>();

/** QEMU goes back through the pipe run once for each kernel, since that takes minutes. */
async function qemuFigures(bench: Bench, kernel: Kernel, section: Section) {
  if (!bench.has("qemu-reverse", section)) return {};
  const job = pipeJob(kernel);
  const { runs: steps, patienceSeconds } = bench.settings;
  const task = { workload: forPeers(job), symbols: join(job.folder, "kernel"), from: FAILURE, to: CAUSE };
  const run = qemuRuns.get(kernel) ?? runQemuReverse({ ...task, steps, patienceSeconds });
  qemuRuns.set(kernel, run);
  try {
    const { stepSeconds, continueSeconds, stalledAttempts } = await run;
    if (stalledAttempts > 0) section.notes.push(`QEMU stalled in ${stalledAttempts} attempts, which are not counted.`);
    return {
      step: section.figure("qemu: reverse-stepi, pipe run", "seconds", stepSeconds),
      run: section.figure("qemu: reverse-continue, pipe run", "seconds", [continueSeconds]),
    };
  } catch (error) {
    section.notes.push(`QEMU gave no figures: ${(error as Error).message}`);
    return {};
  }
}

/** Builds the probe as the product is built, and returns a function that runs it in a new process. */
export async function buildProbe({ settings }: Bench, sample: Omit<ProbeTask, "count">) {
  const launcher = join(settings.scratch, "replay-probe.cjs");
  if (!existsSync(launcher)) {
    symlinkSync(join(packageRoot(), "node_modules"), join(settings.scratch, "node_modules"), "junction");
    await bundlePrograms(
      { "replay-probe": fileURLToPath(new URL("../replay-probe.ts", import.meta.url)) },
      settings.scratch,
    );
    const env = { ...process.env, FAULTLINE_SAVE_BYTECODE: "1" };
    spawnSync(process.execPath, [launcher, JSON.stringify({ ...sample, count: 1 })], { env });
  }
  const count = settings.quick ? 10 : 100;
  return (task: Omit<ProbeTask, "count">): ProbeResult =>
    JSON.parse(runNode(launcher, [JSON.stringify({ ...task, count })]).stdout);
}

export const REPLAYING: BenchWorkload[] = [
  {
    name: "replay",
    description: "step back, seek and reverse-continue in the pipe trace",
    on: ["lab", "xv6"],
    async run(bench, kernel, section) {
      const { trace } = bench.recorded(pipeJob(kernel));
      const probe = await buildProbe(bench, { trace, seed: 1, from: FAILURE, to: CAUSE });
      const rounds = Array.from(bench.rounds(), (seed) => probe({ trace, seed, from: FAILURE, to: CAUSE }));
      const add = (name: string, take: (round: ProbeResult) => number | undefined) =>
        section.figure(`faultline: ${name}`, "seconds", rounds.map(take));
      const step = add("reverse-stepi, p95", ({ stepsBack }) => percentile(stepsBack, 95));
      add("reverse-stepi, slowest", ({ stepsBack }) => Math.max(...stepsBack));
      add("seek, median", ({ seeks }) => percentile(seeks, 50));
      const seek = add("seek, slowest", ({ seeks }) => Math.max(...seeks));
      const run = add("reverse-continue", ({ reverseContinue }) => reverseContinue);
      const qemu = await qemuFigures(bench, kernel, section);
      section.check("p95 step back / qemu's", "ratio", ratio(step, qemu.step), 1 / 200);
      section.check(
        "slowest seek / qemu's step back",
        "ratio",
        seek && qemu.step && seek.max / qemu.step.median,
        1 / 20,
      );
      section.check("reverse-continue / qemu's", "ratio", ratio(run, qemu.run), 1 / 10);
    },
  },
  {
    name: "replay-usertests",
    description: "open and seek in the usertests trace",
    on: ["xv6"],
    async run(bench, kernel, section) {
      const [short, long] = [pipeJob(kernel), usertestsJob(kernel)].map((job) => bench.recorded(job).trace);
      const probe = await buildProbe(bench, { trace: short, seed: 1, from: FAILURE, to: CAUSE });
      const open = (trace: string, ...flags: string[]): number =>
        runFaultline("replay", trace, ...flags, "-x", "backtrace").seconds;
      const rounds = Array.from(bench.rounds(), (seed) => ({
        openShort: open(short, "--at", "end"),
        openLong: Math.max(open(long, "--at", "end"), open(long)),
        ...probe({ trace: long, seed }),
      }));
      const add = (name: string, take: (round: (typeof rounds)[number]) => number) =>
        section.figure(`faultline: ${name}`, "seconds", rounds.map(take));
      const openShort = add("open the pipe trace", (round) => round.openShort);
      const openLong = add("open the usertests trace", (round) => round.openLong);
      add("seek, median", ({ seeks }) => percentile(seeks, 50));
      const seek = add("seek, slowest", ({ seeks }) => Math.max(...seeks));
      const qemu = await qemuFigures(bench, kernel, section);
      section.check(
        "slowest seek / qemu's step back",
        "ratio",
        seek && qemu.step && seek.max / qemu.step.median,
        1 / 10,
      );
      section.check("opening usertests / pipe", "ratio", ratio(openLong, openShort), 2);
    },
  },
];
