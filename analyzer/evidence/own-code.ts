import type { Trace } from "../../replay/trace.js";
import type { Site, SourcePlace } from "../finding.js";
import { inCaller } from "../sites.js";

/** A program's own function is in no other image. Library functions are in many, and the kernel's in the kernel. */
function isOwn(trace: Trace, program: string, { function: name, file }: SourcePlace): boolean {
  const images = trace.all<{ image: string }>(
    "SELECT DISTINCT image FROM symbols WHERE (name = ? AND file IS ?) OR (file = ? AND name = 'main')",
    ...[name, file, file],
  );
  return images.length === 1 && images[0].image === program;
}

/** The same moment, named after the innermost frame that the program's author wrote. */
export function inOwnCode(trace: Trace, program: string | null, site: Site): Site {
  const depth = program === null ? -1 : site.backtrace.findIndex((place) => isOwn(trace, program, place));
  return depth < 0 ? site : inCaller(site, depth);
}
