/** `explain`, against the recording that it explains. */
import type { Bench, BenchWorkload } from "../bench.js";
import { runFaultline } from "../faultline.js";
import { type Job, pipeJob, usertestsJob } from "../jobs.js";
import { ratio, type Section } from "../report.js";

function compare(bench: Bench, section: Section, job: Job): void {
  const rounds = Array.from(bench.rounds(), () => {
    const record = bench.record(job);
    return { record, explain: runFaultline("explain", record.trace, "--json") };
  });
  const [record, explain] = (["record", "explain"] as const).map((command) => {
    const times = rounds.map((round) => round[command].seconds);
    const peaks = rounds.map((round) => round[command].peakBytes);
    return {
      time: section.figure(`${command}: time`, "seconds", times),
      memory: section.figure(`${command}: peak memory`, "bytes", peaks),
    };
  });
  const { findings } = JSON.parse(rounds[0].explain.stdout) as { findings: { kind: string; severity: string }[] };
  const found = new Set(findings.map(({ kind, severity }) => `${kind} (${severity})`));
  section.notes.push(`It finds ${[...found].join(", ") || "nothing"}.`);
  section.check("explain / record", "ratio", ratio(explain.time, record.time), 2);
  section.check("highest peak memory of explain", "bytes", explain.memory?.max, 1e9);
}

export const EXPLAINING: BenchWorkload[] = [
  {
    name: "explain",
    description: "explain the pipe trace",
    on: ["lab", "xv6", "riscv"],
    run: (bench, kernel, section) => compare(bench, section, pipeJob(kernel)),
  },
  {
    name: "explain-usertests",
    description: "explain the usertests trace",
    on: ["xv6", "riscv"],
    run: (bench, kernel, section) => compare(bench, section, usertestsJob(kernel)),
  },
];
