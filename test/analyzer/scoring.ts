import { explain } from "../../analyzer/explain.js";
import type { Finding } from "../../analyzer/finding.js";
import { Timeline } from "../../replay/timeline.js";
import { Trace } from "../../replay/trace.js";

export interface FaultyLine {
  file: string;
  line: number;
}

export async function explainTrace(path: string, options = {}) {
  const trace = Trace.open(path);
  try {
    return await explain(new Timeline(trace), options);
  } finally {
    trace.close();
  }
}

/** Whether a sentence of the story is on one of the lines, or inside a call that one of them makes. */
export function pointsAt({ story }: Finding, lines: FaultyLine[]) {
  return story.some(({ site }) =>
    site.backtrace.some((place) => lines.some(({ file, line }) => place.file === file && place.line === line)),
  );
}

/** No debug information leads into a linker script, so there the finding has to name the misplaced section instead. */
export function isLinkerScript({ file }: FaultyLine) {
  return file.endsWith(".ld");
}
