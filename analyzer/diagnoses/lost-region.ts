/** A child's fault in a range that a system call had handed to its parent, and in which the parent's faults were served. */

import { hex } from "../../base/numbers.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import type { SyscallRow } from "../../replay/rows.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { accessWords, fatalTrap, isAbsentPage } from "../evidence/faults.js";
import { nameOfCall } from "../evidence/names.js";
import { birthOf } from "../evidence/promise.js";
import { resultSource } from "../evidence/values.js";
import { nameOf, siteAt } from "../sites.js";

export async function lostRegion({ inquiry, slicer, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  const trap = fatalTrap(failure);
  if (trap?.mode !== "user" || trap.pid === null || failure.isIntended || !isAbsentPage(trace, trap)) return undefined;
  const { pid, step, cr2: address } = trap;
  const life = trace.processAt(pid, step);
  const parent =
    life?.first_step === birthOf(trace, pid) ? trace.processAt(life.parent ?? 0, life.first_step) : undefined;
  if (!life || !parent) return undefined;
  const site = siteAt(timeline, step);
  const size = trace.kernel.currentProcess(timeline.view())?.size ?? Number.POSITIVE_INFINITY;
  const facts = { since: parent.first_step, born: life.first_step, parent: parent.pid, pid, size, address, step };
  const parents = "SELECT * FROM syscalls WHERE step BETWEEN @since AND @born AND pid = @parent";
  const fork = trace.get<SyscallRow>(`${parents} AND result = @pid ORDER BY step DESC LIMIT 1`, facts);
  const grant = trace.get<SyscallRow>(
    `${parents} AND result % ${PAGE_SIZE} = 0 AND result >= @size AND result <= @address
     AND @address < result + max(arg0, arg1) ORDER BY step DESC LIMIT 1`,
    facts,
  );
  if (!fork || !grant?.result) return undefined;
  const range = {
    ...facts,
    from: grant.step,
    start: grant.result,
    end: grant.result + Math.max(grant.arg0 ?? 0, grant.arg1 ?? 0),
  };
  const servedIn = (owner: string): boolean =>
    !!trace.get(
      `SELECT 1 FROM page_faults WHERE step BETWEEN @from AND @step AND pid = ${owner} AND return_step IS NOT NULL
       AND address >= @start AND address < @end`,
      range,
    );
  const isGivenBack = trace.get(
    `SELECT 1 FROM syscalls WHERE step BETWEEN @from AND @step AND (pid = @pid OR pid = @parent AND step < @born)
     AND arg0 >= @start AND arg0 <= @address AND @address < arg0 + arg1`,
    range,
  );
  if (isGivenBack || !servedIn("@parent") || servedIn("@pid")) return undefined;
  const story = [
    say(
      "then",
      siteAt(timeline, grant.step),
      `${nameOfCall(grant)} gave the parent the range at ${hex(grant.result)}, and served its faults there.`,
    ),
    say("cause", siteAt(timeline, await resultSource(slicer, fork)), `${nameOfCall(fork)} made the child here.`),
    say("access", site, `${nameOf(site)} ${accessWords(trace, trap)}, in that range, and the fault was not served.`),
    symptom,
  ];
  const outline = {
    summary: `The child of ${nameOfCall(fork)} cannot use its parent's range at ${hex(grant.result)}.`,
    hint: "A fork has to give the child whatever the fault handler looks up, such as the table of mapped regions.",
    address,
  };
  return { finding: compose({ kind: "unmapped-access", ...outline, ...who }, story), certainty: "likely" };
}
