/** What the workloads of one run share. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { QEMU, QEMU_RISCV } from "../support/qemu.js";
import { missing } from "../support/tools.js";
import { type Recording, recordJob } from "./faultline.js";
import type { Job } from "./jobs.js";
import type { Family, Kernel } from "./kernels.js";
import { QEMU_IMG } from "./peers/qemu.js";
import { SEABIOS } from "./peers/v86.js";
import type { Section } from "./report.js";

/** What each peer needs, as a function that names whatever is absent. */
const NEEDS = {
  qemu: () => [QEMU].filter((tool) => missing(tool)),
  "qemu-riscv": () => [QEMU_RISCV].filter((tool) => missing(tool)),
  "qemu-record": () => [QEMU, QEMU_IMG].filter((tool) => missing(tool)),
  "qemu-reverse": () => [QEMU, QEMU_IMG, "gdb"].filter((tool) => missing(tool)),
  v86: () => [SEABIOS].filter((file) => !existsSync(file)),
};
export type PeerName = keyof typeof NEEDS;
export const PEER_NAMES = Object.keys(NEEDS) as PeerName[];

export interface Settings {
  runs: number;
  /** The smallest sizes, to see that everything works. */
  quick: boolean;
  without: readonly string[];
  /** How long to keep trying for a reverse run that QEMU finishes. */
  patienceSeconds: number;
  scratch: string;
}

export interface BenchWorkload {
  name: string;
  description: string;
  on: readonly Family[];
  /** It runs only when it is named. */
  onRequest?: boolean;
  run(bench: Bench, kernel: Kernel, section: Section): Promise<void> | void;
}

export class Bench {
  private readonly recordings = new Map<string, Recording>();

  constructor(readonly settings: Settings) {}

  /** 1 to `runs`. Each workload takes one sample of every contestant in a round, so that drift hits them alike. */
  *rounds(): Generator<number> {
    for (let round = 1; round <= this.settings.runs; round++) {
      process.stderr.write(`  round ${round} of ${this.settings.runs}\n`);
      yield round;
    }
  }

  /** Whether a peer takes part. If not, the section says why. */
  has(peer: PeerName, section: Section): boolean {
    const absent = NEEDS[peer]();
    if (this.settings.without.includes(peer)) section.notes.push(`Skipped ${peer}, as asked.`);
    else if (absent.length > 0) section.notes.push(`Skipped ${peer}: no ${absent.join(" or ")}.`);
    else return true;
    return false;
  }

  /** Records a job, in place of its earlier trace. */
  record(job: Job, ...flags: string[]): Recording {
    const key = JSON.stringify([job, flags]);
    const trace = this.recordings.get(key)?.trace ?? join(this.settings.scratch, `${this.recordings.size}.db`);
    const recording = recordJob(job, trace, ...flags);
    this.recordings.set(key, recording);
    return recording;
  }

  /** A recording of the job, from an earlier workload if there is one. */
  recorded(job: Job): Recording {
    return this.recordings.get(JSON.stringify([job, []])) ?? this.record(job);
  }
}
