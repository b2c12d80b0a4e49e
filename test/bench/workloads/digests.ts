/** The translator, against the interpreter: it has to be faster and change nothing. */
import type { Bench, BenchWorkload } from "../bench.js";
import { churnJob, crunchJob, type Job, pipeJob, usertestsJob } from "../jobs.js";
import { LAB } from "../kernels.js";
import type { Section } from "../report.js";

/** Each job runs once either way, because a digest has no spread. */
function compare(bench: Bench, section: Section, jobs: Job[]): void {
  const differing = jobs.filter((job) => {
    const [command] = job.commands;
    const translated = bench.recorded(job);
    const interpreted = bench.record(job, "--no-translate");
    section.figure(`${command}: translated`, "seconds", [translated.seconds]);
    section.figure(`${command}: interpreted`, "seconds", [interpreted.seconds]);
    section.notes.push(`${command}: ${[...new Set([translated.digest, interpreted.digest])].join(" against ")}`);
    return translated.digest !== interpreted.digest;
  });
  section.check("digests that differ", "count", differing.length, 0);
  if (differing.length > 0) throw new Error("the translator and the interpreter disagree");
}

export const DIGESTS: BenchWorkload[] = [
  {
    name: "digests",
    description: "the interpreter against the translator",
    on: ["lab", "xv6", "riscv"],
    run(bench, kernel, section) {
      const crunch = kernel.name === LAB ? [crunchJob(kernel, 1)] : [];
      compare(bench, section, [pipeJob(kernel), churnJob(kernel, 1), ...crunch]);
    },
  },
  {
    name: "digests-usertests",
    description: "the same on usertests, which is slow",
    on: ["xv6", "riscv"],
    onRequest: true,
    run: (bench, kernel, section) => compare(bench, section, [usertestsJob(kernel)]),
  },
];
