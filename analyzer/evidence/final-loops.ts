/** What each CPU that takes no more interrupts is doing at the end of a run that hangs. */

import type { Access, Executed } from "../../arch/dataflow.js";
import { isOnStack } from "../../arch/dataflow.js";
import type { Step } from "../../emulator/core/types.js";
import type { Timeline } from "../../replay/timeline.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "./calls.js";

const SAMPLE_STEPS = 480;
/** Turns on a quiet machine last millions of steps. The search for a CPU's turn goes back in strides that grow. */
const FIRST_STRIDE = 1000;
const MAX_STRIDE = 1_000_000;
const MAX_STRIDES = 80;
/** A CPU that has taken no trap in this last share of the run's silence is stuck in the kernel. */
const DEAF_SHARE = 0.5;

export interface FinalLoop {
  cpu: number;
  /** Some of its last steps. */
  sample: Executed[];
  /** Its last trap. */
  since: Step;
  /** The word that it waits for, if it reads that and nothing else but its stack. */
  awaited: Access | undefined;
}

function lastTurn(timeline: Timeline, cpu: number): Step | undefined {
  const runsAt = (step: Step): boolean => {
    timeline.seek(step);
    return timeline.view().cpu === cpu;
  };
  for (let count = 0, back = SAMPLE_STEPS; count < MAX_STRIDES && back <= timeline.end; count++) {
    const step = timeline.end - back;
    if (runsAt(step) && runsAt(step + SAMPLE_STEPS - 1)) return step;
    back += Math.min(FIRST_STRIDE * 2 ** count, MAX_STRIDE);
  }
  return undefined;
}

function awaitedWord(sample: readonly Executed[]): Access | undefined {
  const reads = sample.flatMap((at) => at.accesses.filter(({ write, virtual }) => !write && !isOnStack(at, virtual)));
  const [first] = reads;
  const isSteady =
    reads.length > 1 && reads.every(({ physical, value }) => physical === first.physical && value === first.value);
  return isSteady ? first : undefined;
}

/** Pass it to `Inquiry.shared`. */
export function finalLoops(inquiry: Inquiry): FinalLoop[] {
  const { timeline, trace } = inquiry;
  const { history } = inquiry.shared(slicerOf);
  const quietFrom = trace.verdict.lastProgress ?? 0;
  const loops: FinalLoop[] = [];
  for (let cpu = 0; cpu < trace.settings.cpus; cpu++) {
    const since =
      trace.get<{ step: Step }>(
        `SELECT step FROM traps WHERE cpu = ? AND ${trace.arch.traps.isKernelsSql} ORDER BY step DESC LIMIT 1`,
        cpu,
      )?.step ?? 0;
    timeline.seek(timeline.end);
    const view = timeline.view(cpu);
    const isDeaf = !view.takesInterrupts && since <= quietFrom + (timeline.end - quietFrom) * DEAF_SHARE;
    const start = isDeaf && view.activity === "running" ? lastTurn(timeline, cpu) : undefined;
    if (start === undefined) continue;
    const sample = Array.from({ length: SAMPLE_STEPS }, (_, index) => history.ahead(start + index)).filter(
      (at) => at.cpu === cpu,
    );
    loops.push({ cpu, sample, since, awaited: awaitedWord(sample) });
  }
  return loops;
}
