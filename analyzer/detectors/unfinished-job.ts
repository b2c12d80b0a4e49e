/** Background jobs that were still there when the run ended. Nothing can be said of how they would have ended. */
import { capitalised, compose, say } from "../compose.js";
import type { Detection, Inquiry } from "../detector.js";
import { lastUserTrap } from "../evidence/foreground.js";
import { nameOfCall, nameOfProcess, programOf } from "../evidence/names.js";
import { inOwnCode } from "../evidence/own-code.js";
import { siteAt } from "../sites.js";

const MAX_JOBS = 8;

export async function unfinishedJob({ trace, timeline }: Inquiry): Promise<Detection[]> {
  const { atPrompt, jobs = [] } = trace.verdict.attendance ?? {};
  return (atPrompt ? jobs : []).slice(0, MAX_JOBS).map((pid) => {
    const trap = lastUserTrap(trace, pid);
    const process = programOf(trace, pid, trace.steps);
    const call = trace.syscallAt(pid, trace.steps);
    const site = trap && inOwnCode(trace, process, siteAt(timeline, trap.step));
    const summary = `${capitalised(nameOfProcess(trace, pid, trace.steps))} was still running in the background when the run ended.`;
    const where = site && say("symptom", site, `It was here${call ? `, in ${nameOfCall(call)}` : ""}.`);
    return compose({ kind: "unfinished-job", severity: "note", summary, pid, process }, [where]);
  });
}
