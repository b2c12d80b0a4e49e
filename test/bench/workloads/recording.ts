/** Recording, against emulators that merely run, and against itself at ten times the work. */
import { Trace } from "../../../replay/trace.js";
import type { Bench, BenchWorkload } from "../bench.js";
import type { Recording } from "../faultline.js";
import { churnJob, crunchJob, forPeers, type Job, pipeJob, usertestsJob } from "../jobs.js";
import { runQemu, runQemuRecording, runQemuRiscv } from "../peers/qemu.js";
import { runV86 } from "../peers/v86.js";
import type { Measurement, Workload } from "../peers/workload.js";
import { type Figure, ratio, type Section } from "../report.js";

export const MB = 1e6;
export const GB = 1e9;
const PEERS = { qemu: runQemu, "qemu-record": runQemuRecording, v86: runV86, "qemu-riscv": runQemuRiscv };
type Emulator = keyof typeof PEERS;

interface Sample {
  seconds: number;
  peakBytes: number | undefined;
  traceBytes?: number;
}

type Figures = Record<"time" | "memory" | "trace", Figure | undefined>;

function addFigures(section: Section, name: string, samples: readonly Sample[]): Figures {
  const add = (what: string, unit: "seconds" | "bytes", field: keyof Sample): Figure | undefined =>
    section.figure(
      `${name}: ${what}`,
      unit,
      samples.map((sample) => sample[field]),
    );
  return {
    time: add("time", "seconds", "seconds"),
    memory: add("peak memory", "bytes", "peakBytes"),
    trace: add("trace", "bytes", "traceBytes"),
  };
}

function consoleOf({ trace: path }: Recording): string {
  const trace = Trace.open(path);
  try {
    return trace.console().toString("latin1");
  } finally {
    trace.close();
  }
}

/** Everyone does the job in every round. `result` is text on the console that all have to agree on. */
export async function race(bench: Bench, section: Section, job: Job, result: RegExp) {
  const ours: Recording[] = [];
  const able: Emulator[] = job.isRiscv ? ["qemu-riscv"] : ["qemu", "qemu-record", "v86"];
  const present = able.filter((peer) => bench.has(peer, section));
  const theirs = new Map(present.map((peer) => [peer, [] as Measurement[]]));
  for (const _ of bench.rounds()) {
    const recording = bench.record(job);
    ours.push(recording);
    const expected = result.exec(consoleOf(recording))?.[0];
    if (expected === undefined) throw new Error(`Faultline's console does not show ${result}`);
    for (const [peer, samples] of theirs) {
      const run: (workload: Workload) => Promise<Measurement> = PEERS[peer];
      const sample = await run(forPeers(job)).catch((error: Error) => {
        section.notes.push(`A run of ${peer} failed, and is left out: ${error.message}`);
      });
      if (sample && !sample.console.includes(expected)) throw new Error(`${peer} does not print "${expected}"`);
      if (sample) samples.push(sample);
    }
  }
  section.notes.push(`"${job.commands[0]}" takes ${ours[0].steps} steps.`);
  const faultline = addFigures(section, "faultline", ours);
  const times = new Map([...theirs].map(([peer, samples]) => [peer, addFigures(section, peer, samples).time]));
  return { ...faultline, against: (peer: Emulator) => ratio(faultline.time, times.get(peer)) };
}

async function racePipe(bench: Bench, section: Section, job: Job): Promise<void> {
  const { against, memory, trace } = await race(bench, section, job, /panic: \w+: page not present/);
  section.notes.push("Faultline's time includes the analysis that `record` stores with a failed run.");
  section.check("time / v86", "ratio", against("v86"), 0.5, "aim");
  section.check("time / qemu", "ratio", against("qemu"), 1, "aim");
  section.check("highest peak memory", "bytes", memory?.max, 500 * MB);
  section.check("largest trace", "bytes", trace?.max, 10 * MB);
}

export const RECORDING: BenchWorkload[] = [
  {
    name: "pipe",
    description: "boot to the pipe panic",
    on: ["lab", "xv6"],
    run: (bench, kernel, section) => racePipe(bench, section, pipeJob(kernel)),
  },
  {
    name: "pipe-disk",
    description: "the same, from the boot sector of xv6.img",
    on: ["xv6"],
    onRequest: true,
    run: (bench, kernel, section) => racePipe(bench, section, { ...pipeJob(kernel), fromDisk: true }),
  },
  {
    name: "crunch",
    description: "a compute-bound guest",
    on: ["lab"],
    async run(bench, kernel, section) {
      const job = crunchJob(kernel, bench.settings.quick ? 1 : 20);
      const { against } = await race(bench, section, job, /checksum \w+/);
      section.check("time / v86", "ratio", against("v86"), 1.25);
    },
  },
  {
    name: "usertests",
    description: "xv6's own tests",
    on: ["xv6"],
    async run(bench, kernel, section) {
      const { against, memory, trace } = await race(bench, section, usertestsJob(kernel), /ALL TESTS PASSED/);
      const [qemu, v86] = [against("qemu"), against("v86")];
      const againstFaster = qemu && v86 && Math.max(qemu, v86);
      section.check("time / the faster of qemu and v86", "ratio", againstFaster, 1);
      section.check("time / the faster of qemu and v86", "ratio", againstFaster, 0.5, "aim");
      section.check("highest peak memory", "bytes", memory?.max, GB);
      section.check("largest trace", "bytes", trace?.max, 200 * MB);
    },
  },
  {
    name: "scale",
    description: "ten times the work",
    on: ["lab", "xv6"],
    run(bench, kernel, section) {
      const units = bench.settings.quick ? 1 : 10;
      const jobs = [churnJob(kernel, units), churnJob(kernel, 10 * units)];
      const rounds = Array.from(bench.rounds(), () => jobs.map((job) => bench.record(job)));
      const [once, tenfold] = ["1x", "10x"].map((name, index) =>
        addFigures(
          section,
          name,
          rounds.map((round) => round[index]),
        ),
      );
      section.notes.push(`The runs take ${rounds[0].map(({ steps }) => steps).join(" and ")} steps, boot included.`);
      section.check("growth of time", "ratio", ratio(tenfold.time, once.time), 12);
      section.check("growth of the trace", "ratio", ratio(tenfold.trace, once.trace), 12);
      section.check("highest peak memory at 10x", "bytes", tenfold.memory?.max, GB);
    },
  },
];
