/** A handler that returns without removing the reason for a fault, which therefore comes back for ever. */

import type { Executed } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import type { Step } from "../../emulator/core/types.js";
import { isBranch, type Slicer } from "../../replay/dataflow/slicer.js";
import type { TrapRow } from "../../replay/rows.js";
import { blame } from "../blame/index.js";
import { ranBefore } from "../blame/routines.js";
import { compose, say } from "../compose.js";
import type { Inquiry } from "../detector.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import {
  accessWords,
  framesBehind,
  isAbsentPage,
  isWild,
  liesBelow,
  pageFaultOf,
  stackPointerOf,
  trapWords,
} from "../evidence/faults.js";
import { programOf } from "../evidence/names.js";
import { operandSentences } from "../evidence/operands.js";
import { partingSentence } from "../evidence/parting.js";
import type { Site } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";

const MIN_REPEATS = 100;
const MAX_HANDLER_STEPS = 4000;

/** With no served fault to compare with: the handler's last branch before it set out to return. */
function lastBranch(slicer: Slicer, { step, cpu, return_step }: TrapRow): Executed | undefined {
  for (let earlier = return_step ?? step; earlier > Math.max(step, (return_step ?? 0) - MAX_HANDLER_STEPS); earlier--) {
    const at = slicer.history.at(earlier);
    if (at.cpu === cpu && isBranch(at)) return at;
  }
  return undefined;
}

/** A test in code that booting never ran is the handler's own, even if the kernel's copying calls that code too. */
async function answerableFor(inquiry: Inquiry, step: Step): Promise<Site> {
  const { timeline, trace } = inquiry;
  const site = siteAt(timeline, step);
  const entry = trace.symbols.kernel?.debug.symbolAt(site.pc)?.address;
  const isTried = entry === undefined || (await ranBefore(inquiry, [entry], trace.inputs[0]?.step ?? step));
  return isTried ? blame(inquiry, site, { refuses: true }) : site;
}

export async function repeatedFault({ inquiry, slicer, failure }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  const last = trace.get<TrapRow>("SELECT * FROM traps WHERE source = 'exception' ORDER BY step DESC LIMIT 1");
  if ((failure.kind !== "hang" && failure.kind !== "limit") || !last) return undefined;
  const { traps, registers } = trace.arch;
  const stackPointer = traps.savedRegisters.find(({ dwarf }) => dwarf === registers.stackPointer)?.column;
  const trap = trace.get<TrapRow & { repeats: number }>(
    `SELECT *, min(step), count(*) AS repeats FROM traps WHERE source = 'exception' AND return_step IS NOT NULL
     AND pid IS @pid AND pc = @pc AND vector = @vector AND cr2 = @cr2 AND ${stackPointer} = @sp AND error_code IS @error_code
     AND step > coalesce((SELECT max(step) FROM syscalls WHERE pid IS @pid), 0)`,
    {
      pid: last.pid,
      pc: last.pc,
      vector: last.vector,
      cr2: last.cr2,
      sp: stackPointerOf(trace, last),
      error_code: last.error_code,
    },
  );
  if (!trap || trap.repeats < MIN_REPEATS) return undefined;
  const site = siteAt(timeline, trap.step);
  const size = trace.kernel.currentProcess(timeline.view())?.size;
  const frames = framesBehind(timeline, trap);
  const isPageFault = pageFaultOf(trace, trap) !== undefined;
  const state = !isAbsentPage(trace, trap)
    ? "the page's entry forbids that"
    : size !== undefined && !liesBelow(trap.cr2, size)
      ? `it lies outside the process, whose size is ${hex(size)}`
      : "the page is absent";
  const deed = isPageFault
    ? `${accessWords(trace, trap)} and faulted: ${state}`
    : `raised an exception: ${trapWords(trace, trap)}`;
  const parting = partingSentence(slicer, trap);
  const step = parting?.site.step ?? lastBranch(slicer, trap)?.step;
  const test = step === undefined ? undefined : await answerableFor(inquiry, step);
  const text =
    "After this line the handler returned, without removing the reason for the fault or killing the process.";
  const [origin] = isWild(timeline, trap) ? await operandSentences(slicer, trap) : [];
  const story = [
    origin,
    say("access", site, `${nameOf(site)} ${deed}.`),
    test && say(origin ? "then" : "cause", test, text),
    say("symptom", siteAt(timeline, last.step), `The same fault came back ${trap.repeats} times.`),
  ];
  const outline = {
    summary: `One ${trap.name} repeats for ever, because its handler changes nothing that matters.`,
    hint: "The CPU runs the instruction again after the handler. A fault that cannot be served has to kill the process.",
    address: isPageFault ? trap.cr2 : null,
    pid: trap.pid,
    process: programOf(trace, trap.pid, trap.step),
  };
  return { finding: compose({ kind: "deadlock", ...outline }, story), certainty: "likely", frames };
}
