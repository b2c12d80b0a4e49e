/** The program that records a grader's runs, one after the other. There is one for each core. */

import { storedExplanation } from "../../analyzer/finding-rows.js";
import { readKernelFolder } from "../../recorder/kernel/kernel-folder.js";
import { followParent } from "../../replay/subprocess.js";
import { Trace } from "../../replay/trace.js";
import { recordAndDiagnose } from "../diagnosed-recording.js";
import { outcomeText } from "../outcome-text.js";
import type { Answer, Order } from "./messages.js";

function failureIn(path: string, detail: string | undefined): Answer {
  const trace = Trace.open(path);
  try {
    const { outcome, headline, findings } = storedExplanation(trace);
    const first = findings.find(({ severity }) => severity !== "note");
    const { function: name = null, file = null, line = null } = first?.cause ?? {};
    return {
      outcome,
      reason: outcomeText(outcome, outcome === "panic" || outcome === "killed" ? headline : detail),
      cause: first ? { kind: first.kind, summary: first.summary, function: name, file, line } : null,
    };
  } finally {
    trace.close();
  }
}

async function run({ folder, test, cpus, seed, excludedSources, output }: Order): Promise<Answer> {
  const { commands, expect, reject, timeout, mayKill } = test;
  try {
    const { guest } = readKernelFolder(folder);
    const script = { commands, expect, reject, timeout, asTest: { mayKill } };
    const { outcome, detail } = await recordAndDiagnose({
      ...script,
      guest,
      sourceFolder: folder,
      excludedSources,
      cpus,
      seed,
      output,
    });
    return outcome === "ok" ? { outcome, reason: null, cause: null } : failureIn(output, detail);
  } catch (error) {
    return { outcome: null, reason: `not run: ${(error as Error).message}`, cause: null };
  }
}

followParent();
process.on("message", async (order: Order) => process.send?.(await run(order)));
