import { explain } from "../../../analyzer/explain.js";
import { Timeline } from "../../../replay/timeline.js";
import { Trace } from "../../../replay/trace.js";

export const FRAME_KINDS = ["bad-mapping", "dirty-page", "stale-tlb", "not-freed", "out-of-memory", "use-after-free"];

/** The findings of a recording that are about frames, each with the text of the line that it blames. */
export async function frameFindings(recording, options = {}, prepare = (_trace) => {}) {
  const trace = Trace.open((await recording).trace);
  try {
    prepare(trace);
    const { findings } = await explain(new Timeline(trace), options);
    return findings
      .filter(({ kind }) => FRAME_KINDS.includes(kind))
      .map((finding) => ({
        ...finding,
        blamed: trace.source(finding.cause?.file ?? "")?.[(finding.cause?.line ?? 0) - 1],
      }));
  } finally {
    trace.close();
  }
}
