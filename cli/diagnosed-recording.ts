/** Recording, and then storing with the trace what the analyser makes of a failure. */

import { getHeapStatistics } from "node:v8";
import { hostTime } from "../base/host-time.js";
import type { Cell } from "../recorder/format/schema.js";
import { type RecordOptions, type RecordResult, record, type WarmMachine } from "../recorder/record.js";
import type { Trace } from "../replay/trace.js";

/** The analyser gets this long, or as long as the run took if that is longer. `explain` has no such limit. */
const MIN_ANALYSIS_MS = 20_000;
/** Running out of memory would end the process before the trace has its name. */
const MAX_ANALYSIS_BYTES = 512 * 2 ** 20;
const MAX_PROMPT_LENGTH = 40;

export interface DiagnosedOptions extends Omit<RecordOptions, "diagnose"> {
  /** Called when the analysis starts, for a signal that gives it up. */
  analysisSignal?(): AbortSignal | undefined;
  onAnalysisProgress?(text: string): void;
}

/** A guest that waits at a prompt which we do not know looks just like one that hangs. */
function promptAdvice(trace: Trace): string[] {
  const last = trace.console().toString().split("\n").at(-1) as string;
  if (trace.outcome !== "hang" || trace.inputs.length > 0 || last === "" || last.length > MAX_PROMPT_LENGTH) return [];
  return [`nothing was typed, because no prompt appeared. If the last line is one, add --prompt '${last}'`];
}

export async function recordAndDiagnose(options: DiagnosedOptions): Promise<RecordResult> {
  const started = hostTime();
  const warnings: string[] = [];

  async function analyse(path: string, warm: WarmMachine): Promise<{ rows: Cell[][]; headline: string }> {
    const [{ explain }, { findingRows }, { Timeline }, { Trace }] = await Promise.all([
      import("../analyzer/explain.js"),
      import("../analyzer/finding-rows.js"),
      import("../replay/timeline.js"),
      import("../replay/trace.js"),
    ]);
    const trace = Trace.open(path, warm);
    const controller = new AbortController();
    const giveUp = (reason: string) => (): void => controller.abort(new Error(reason));
    const timer = setTimeout(giveUp("it was taking long"), Math.max(MIN_ANALYSIS_MS, hostTime() - started));
    options.analysisSignal?.()?.addEventListener("abort", giveUp("it was interrupted"), { once: true });
    const heapLimit = getHeapStatistics().used_heap_size + MAX_ANALYSIS_BYTES;
    const onProgress = (text: string): void => {
      if (getHeapStatistics().used_heap_size > heapLimit) giveUp("it needed too much memory")();
      options.onAnalysisProgress?.(text);
    };
    try {
      if (!options.live) warnings.push(...promptAdvice(trace));
      const { findings, headline } = await explain(new Timeline(trace, warm), {
        scope: "failure",
        signal: controller.signal,
        onProgress,
      });
      return { rows: findingRows(findings), headline };
    } finally {
      clearTimeout(timer);
      trace.close();
    }
  }

  const result = await record({
    ...options,
    async diagnose(path, warm, outcome) {
      try {
        return outcome === "ok" ? undefined : await analyse(path, warm);
      } catch (error) {
        warnings.push(
          `the trace is whole, but holds no findings, because the analysis stopped: ${(error as Error).message}`,
        );
        return undefined;
      }
    },
  });
  return { ...result, warnings: [...result.warnings, ...warnings] };
}
