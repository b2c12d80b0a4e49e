/** The program that records a hunt's runs, one after the other. There is one for each core. */

import { openInquiry } from "../../analyzer/explain.js";
import { type Suspect, suspectsOf } from "../../analyzer/races/suspects.js";
import { followParent } from "../../replay/subprocess.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";
import { recordAndDiagnose } from "../diagnosed-recording.js";
import type { Answer, Attempt, Notice, Order, Workload } from "./messages.js";

const analysis = new AbortController();

function analysisSignal(): AbortSignal {
  process.send?.({ kind: "analysing" } satisfies Notice);
  return analysis.signal;
}

async function suspectsIn(path: string): Promise<Suspect[]> {
  const trace = Trace.open(path);
  try {
    return await suspectsOf(await openInquiry(new Timeline(trace), {}));
  } finally {
    trace.close();
  }
}

async function run(
  workload: Workload,
  { cpus, seed, jitter, preempt, surveys }: Attempt,
  output: string,
): Promise<Answer> {
  try {
    const result = await recordAndDiagnose({ ...workload, cpus, seed, jitter, preempt, output, analysisSignal });
    return { kind: "ran", result, suspects: surveys && result.outcome === "ok" ? await suspectsIn(output) : [] };
  } catch (error) {
    return { kind: "error", message: (error as Error).message };
  }
}

followParent();
let workload: Workload;
process.on("message", async (order: Order) => {
  if (order.kind === "workload") workload = order.workload;
  else if (order.kind === "skip-analysis") analysis.abort();
  else process.send?.(await run(workload, order, order.output));
});
