/** The arguments of the calls that led to a finding. */
import type { Inspector } from "../../emulator/core/inspector.js";
import { backtrace, type Frame } from "../../replay/backtrace.js";
import { ExpressionError, formatValue, readVariable } from "../../replay/expressions/index.js";
import { frameScope } from "../../replay/frame-scope.js";
import type { Timeline } from "../../replay/timeline.js";
import type { Trace } from "../../replay/trace.js";
import type { Finding } from "../finding.js";
import { chainedSite, depthOf, MAX_CHAINED_FRAMES } from "../sites.js";

const MAX_VALUE_LENGTH = 48;

/** `n=3, lk=0x80112d20 <ptable>`, as a backtrace has them. Those that cannot be read are left out. */
export function argumentsOf(trace: Trace, view: Inspector, frames: readonly Frame[], index: number): string {
  const { image, lookupPc, inlineDepth } = frames[index];
  const scope = frameScope(trace, view, frames, index);
  const parameters = image?.debug.variablesAt(lookupPc, inlineDepth).filter(({ kind }) => kind === "parameter") ?? [];
  return parameters
    .flatMap((parameter) => {
      try {
        const value = readVariable(parameter, scope);
        const text = formatValue(value, scope, { style: "argument" });
        // A buffer is a `char *` too, and then only its address says anything.
        const short = text.length > MAX_VALUE_LENGTH || /\\|<error|""/.test(text) ? text.split(" ")[0] : text;
        return value.missing ? [] : [`${parameter.name}=${short}`];
      } catch (error) {
        if (error instanceof ExpressionError) return [];
        throw error;
      }
    })
    .join(", ");
}

/** Fills in `arguments` in the backtrace of the site whose call chain a story prints. */
export function addArguments(timeline: Timeline, finding: Finding): void {
  const site = chainedSite(finding);
  if (!site) return;
  timeline.seek(site.step);
  const views = Array.from({ length: timeline.trace.settings.cpus }, (_, cpu) => timeline.view(cpu));
  const view = [timeline.view(), ...views].find(({ pc }) => pc === site.backtrace[0]?.pc);
  const frames = view ? backtrace(timeline, view.cpu, depthOf(site) + 2 * MAX_CHAINED_FRAMES) : [];
  for (const [index, frame] of frames.entries()) {
    const values = view && frame.pc === site.backtrace[index]?.pc && argumentsOf(timeline.trace, view, frames, index);
    if (values) site.backtrace[index].arguments = values;
  }
}
