/** RISC-V xv6 on one hart: recording against plain QEMU, and moving in time against our own x86. */
import type { Bench, BenchWorkload } from "../bench.js";
import { type Job, pipeJob, usertestsJob } from "../jobs.js";
import { findKernel, type Kernel } from "../kernels.js";
import type { ProbeResult } from "../replay-probe.js";
import { percentile, ratio, type Section } from "../report.js";
import { GB, MB, race } from "./recording.js";
import { buildProbe } from "./replaying.js";

/** Like the RISC-V trees, it is optimised. */
const X86_KERNEL = "2020";
/** The shell's child makes these two calls on both architectures. */
const ROUTE = { from: "sys_pipe", to: "sys_sbrk" };
const TIMES_X86 = 2;

const MEASURES: Record<string, (result: ProbeResult) => number | undefined> = {
  "reverse-stepi, p95": ({ stepsBack }) => percentile(stepsBack, 95),
  "seek, median": ({ seeks }) => percentile(seeks, 50),
  "seek, slowest": ({ seeks }) => Math.max(...seeks),
};

async function compareReplay(bench: Bench, section: Section, kernel: Kernel, jobOf: (kernel: Kernel) => Job) {
  const x86 = findKernel(X86_KERNEL, bench.settings.scratch);
  if (typeof x86 === "string") section.notes.push(`Skipped x86: ${x86}.`);
  const kernels = typeof x86 === "string" ? [kernel] : [kernel, x86];
  const traces = kernels.map((each) => bench.recorded(jobOf(each)).trace);
  const probe = await buildProbe(bench, { trace: bench.recorded(pipeJob(kernel)).trace, seed: 1, ...ROUTE });
  const route = jobOf === pipeJob ? ROUTE : {};
  const rounds = Array.from(bench.rounds(), (seed) => traces.map((trace) => probe({ trace, seed, ...route })));
  for (const [name, take] of Object.entries(MEASURES)) {
    const [ours, theirs] = kernels.map((each, index) =>
      section.figure(
        `${each.name}: ${name}`,
        "seconds",
        rounds.map((round) => take(round[index])),
      ),
    );
    if (ours) section.check(`${name} / x86's`, "ratio", ratio(ours, theirs), TIMES_X86);
  }
}

export const RISCV: BenchWorkload[] = [
  {
    name: "riscv-pipe",
    description: "boot and run the pipe",
    on: ["riscv"],
    async run(bench, kernel, section) {
      const { against, trace } = await race(bench, section, pipeJob(kernel), /We are also grateful.*/);
      section.check("time / qemu", "ratio", against("qemu-riscv"), 2);
      section.check("largest trace", "bytes", trace?.max, 5 * MB);
    },
  },
  {
    name: "riscv-usertests",
    description: "xv6's own quick tests",
    on: ["riscv"],
    async run(bench, kernel, section) {
      const { against, memory, trace } = await race(bench, section, usertestsJob(kernel), /ALL TESTS PASSED/);
      section.check("time / qemu", "ratio", against("qemu-riscv"), 1);
      section.check("highest peak memory", "bytes", memory?.max, GB);
      section.check("largest trace", "bytes", trace?.max, GB);
    },
  },
  {
    name: "riscv-replay",
    description: "step back and seek in the pipe trace, against x86",
    on: ["riscv"],
    run: (bench, kernel, section) => compareReplay(bench, section, kernel, pipeJob),
  },
  {
    name: "riscv-replay-usertests",
    description: "seek in the usertests trace, against x86",
    on: ["riscv"],
    run: (bench, kernel, section) => compareReplay(bench, section, kernel, usertestsJob),
  },
];
