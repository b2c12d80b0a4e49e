/** The program that records a hunt's runs, one after the other. There is one for each core. */

import { followParent } from "../../replay/subprocess.js";
import { recordAndDiagnose } from "../diagnosed-recording.js";
import type { Answer, Attempt, Notice, Order, Workload } from "./messages.js";

const analysis = new AbortController();

function analysisSignal(): AbortSignal {
  process.send?.({ kind: "analysing" } satisfies Notice);
  return analysis.signal;
}

async function run(workload: Workload, { cpus, seed }: Attempt, output: string): Promise<Answer> {
  const expected = Buffer.from(workload.expect ?? "");
  let tail = Buffer.alloc(0);
  // A guest that never writes to its serial port is judged by its outcome alone.
  let isMissing: boolean | undefined;
  const onOutput = (bytes: Uint8Array): void => {
    if (isMissing === false) return;
    tail = Buffer.concat([tail.subarray(-expected.length), bytes]);
    isMissing = !tail.includes(expected);
  };
  try {
    const result = await recordAndDiagnose({ ...workload, cpus, seed, output, onOutput, analysisSignal });
    return { kind: "ran", result, missedExpectation: result.outcome === "ok" && isMissing === true };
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
