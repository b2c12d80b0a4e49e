/** More was promised than there is, or a failed allocation was used as if it had worked. */

import { hex } from "../../base/numbers.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import { isWild } from "../evidence/faults.js";
import type { Site } from "../finding.js";
import type { ExhaustionEvidence } from "../frames/checks/exhaustion.js";
import type { Incident } from "../frames/incidents.js";
import { type Account, alongside, frameDetector, type Narrator, pages, say } from "../frames/narrator.js";
import type { Act } from "../frames/records.js";
import { siteAt } from "../sites.js";

const RETURNED_SQL = "SELECT 1 FROM traps WHERE step = ? AND return_step < ?";

/** Whether the kernel had set about making room, and panicked over something else in a function that was not waiting for the frame. */
function failedInRecovery({ inquiry, survey }: Narrator, { step, visit }: Act, allocation: Site): boolean {
  const panic = inquiry.failures.find(({ kind, pid }) => kind === "panic" && pid === visit?.pid);
  if (!panic || panic.step < step || inquiry.trace.get(RETURNED_SQL, visit?.step, panic.step)) return false;
  const site = siteAt(inquiry.timeline, panic.step);
  if (allocation.backtrace.some((place) => place.function === site.function)) return false;
  const sql = "SELECT 1 FROM pte_writes WHERE step BETWEEN ? AND ? AND pid = ? LIMIT 1";
  return survey.isGiver(site.pc) || inquiry.trace.get(sql, step, panic.step, panic.pid) !== undefined;
}

async function tell(narrator: Narrator, incident: Incident<ExhaustionEvidence>): Promise<Account | undefined> {
  const { evidence } = incident;
  const { capacity, isDrained } = narrator.survey;
  const failed = narrator.call(evidence.failed);
  const failure = `All ${capacity} frames were in use, so this allocation failed.`;
  if (evidence.reason === "unchecked") {
    const use = evidence.how === "written" ? "stored through the null pointer" : "mapped the null pointer as a frame";
    const access = alongside(narrator.at(evidence.step), failed);
    return {
      summary: "an allocation failed, and its null result was used as a frame",
      address: evidence.failed.visit?.fault?.address,
      hint: "Test what the allocator returns. With no frame to be had, fail the system call or kill the process.",
      sentences: [say("cause", failed, `${failure} Nothing tested its result.`), say("access", access, `This ${use}.`)],
    };
  }
  if (isDrained || failedInRecovery(narrator, evidence.failed, failed)) return undefined;
  const explains = narrator.failuresOf(incident);
  if (evidence.reason === "fatal") {
    // A kernel that trips over a pointer has not given up.
    const { timeline } = narrator.inquiry;
    if (explains.some(({ trap }) => trap && trap.step > evidence.failed.step && isWild(timeline, trap)))
      return undefined;
    return {
      summary: "the kernel ran out of frames, and gave up",
      explains,
      hint: "Any program can use up memory. Undo the work so far and return an error, or kill the process.",
      sentences: [say("cause", failed, failure)],
    };
  }
  const { fault, faultStep, growth, promised } = evidence;
  const grown = growth && pages(Math.ceil((growth.to - growth.from) / PAGE_SIZE));
  return {
    summary:
      promised === 0
        ? `memory ran out: no frame was left for ${hex(fault.address)}`
        : `memory was overcommitted: no frame was left for ${hex(fault.address)}, with ${pages(promised)} still promised`,
    severity: narrator.inquiry.trace.outcome === "ok" ? "warning" : "error",
    address: fault.address,
    explains,
    hint: "Lazy allocation can promise more than there is. Refuse to grow past the free frames, or accept that a process dies when they run out.",
    sentences: [
      growth &&
        say(
          "cause",
          await narrator.resizing(growth.resumption),
          `The process grew by ${grown}, to ${hex(growth.to)}. That made ${pages(growth.promised)} promised against ${growth.free} free.`,
        ),
      say("access", narrator.at(faultStep), `This touched ${hex(fault.address)}, which needed a frame.`),
      say(growth ? "then" : "cause", failed, failure),
    ],
  };
}

export const outOfMemory = frameDetector("out-of-memory", ({ exhaustion }) => exhaustion, tell);
