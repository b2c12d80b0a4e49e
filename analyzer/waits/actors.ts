/** Who did something, for a sentence. */
import type { Executed } from "../../arch/dataflow.js";
import type { Inquiry } from "../detector.js";
import { nameOfProcess } from "../evidence/names.js";
import { pidOn } from "../failures.js";
import type { Site } from "../finding.js";
import { nameOf } from "../sites.js";

export function nameOfMember({ trace }: Inquiry, { pid, home }: { pid: number | null; home?: number }): string {
  return (home === undefined ? "" : "a thread of ") + nameOfProcess(trace, pid, trace.steps);
}

/** `exit, in pid 4 (cat),` */
export function actorAt({ trace }: Inquiry, site: Site, { cpu, step }: Pick<Executed, "cpu" | "step">): string {
  const pid = pidOn(trace, cpu, step);
  return pid === null ? nameOf(site) : `${nameOf(site)}, in ${nameOfProcess(trace, pid, step)},`;
}
