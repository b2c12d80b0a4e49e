/** Turns a trace into findings. */
import type { Timeline } from "../replay/timeline.js";
import type { Detection, Inquiry, Scope } from "./detector.js";
import { MISTAKE_DETECTORS } from "./detectors/index.js";
import { findFailures } from "./failures.js";
import type { Explanation } from "./finding.js";
import { headlineOf } from "./headline.js";

export interface ExplainOptions {
  /** Aborting makes `explain` reject with the signal's reason. */
  signal?: AbortSignal;
  onProgress?(text: string): void;
  /** False leaves out the remedies. */
  hints?: boolean;
  scope?: Scope;
}

function openInquiry(timeline: Timeline, { signal, onProgress, scope = "all" }: ExplainOptions): Inquiry {
  const built = new Map<unknown, unknown>();
  const inquiry: Inquiry = {
    trace: timeline.trace,
    timeline,
    scope,
    failures: findFailures(timeline),
    searching: (activity) => ({
      signal,
      onProgress: (share) => onProgress?.(`${activity}: ${Math.floor(share * 100)}%`),
    }),
    checkCancelled: () => signal?.throwIfAborted(),
    shared<T>(build: (inquiry: Inquiry) => T): T {
      if (!built.has(build)) built.set(build, build(inquiry));
      return built.get(build) as T;
    },
  };
  return inquiry;
}

/** Leaves the timeline at any step. */
export async function explain(timeline: Timeline, options: ExplainOptions = {}): Promise<Explanation> {
  const inquiry = openInquiry(timeline, options);
  const detections: Detection[] = [];
  for (const detect of MISTAKE_DETECTORS) {
    detections.push(...(await detect(inquiry)));
    inquiry.checkCancelled();
  }
  const findings = detections.map(({ explains, spoiledFrames, ...finding }) => ({
    ...finding,
    hint: options.hints === false ? null : finding.hint,
  }));
  return { outcome: timeline.trace.outcome, headline: headlineOf(timeline.trace, findings), findings };
}
