/** Where the operand came from that made an instruction fault. */

import type { Executed } from "../../arch/dataflow.js";
import type { Flow } from "../../arch/instructions.js";
import { hex } from "../../base/numbers.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import { copyChain } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { TrapRow } from "../../replay/rows.js";
import { originSentence } from "../blame/origin.js";
import { say } from "../compose.js";
import type { Sentence } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";
import { stepsBefore, storedDestination } from "./calls.js";
import { accessWords, badAccessOf, isDivision, liesBelow } from "./faults.js";
import { number, pointerTo } from "./values.js";

/** Zeros are an instruction of two bytes on some CPUs, and there may be pages of them. */
const MAX_STEPS_ASTRAY = 4 * PAGE_SIZE;

const TRANSFER_WORDS: Partial<Record<Flow, string>> = {
  return: "returned",
  "trap-return": "returned",
  call: "called",
  jump: "jumped",
};

/** For a fault on the fetch of an instruction: the jump that led there, and where its target came from. */
async function jumpSentences(
  slicer: Slicer,
  trap: Pick<TrapRow, "step" | "cpu" | "pc" | "pid">,
): Promise<(Sentence | undefined)[]> {
  const jump = slicer.previousOnCpu(trap);
  const verb = jump?.flow && TRANSFER_WORDS[jump.flow];
  if (!jump?.instruction || !verb || slicer.arch.instructions.targetOf(jump.instruction, jump.pc) !== undefined)
    return [];
  const site = siteAt(slicer.timeline, jump.step);
  const target = slicer.dataflow.destinationOf(jump);
  const store = (await storedDestination(slicer, jump))?.store.at;
  const what = `The ${verb === "returned" ? "return address" : "target"} ${hex(trap.pc)}`;
  const life = trap.pid === null ? undefined : slicer.timeline.trace.processAt(trap.pid, trap.step);
  // Whoever starts a program or a thread leaves a return address that is not meant to be used.
  const copies = target && jump.flow === "return" ? await copyChain(slicer, target) : [];
  const steps = copies.map(({ definition }) => definition.at);
  // A link register may still hold the return address of the program before.
  const since = life && slicer.timeline.trace.processAt(trap.pid ?? 0, life.first_step - 1) ? life.first_step : 0;
  const isKernels = steps.every(({ mode, step }) => mode !== jump.mode || step < since);
  if (life && isKernels && steps.some(({ step }) => step <= life.first_step))
    return [
      say("cause", site, `${nameOf(site)} returned, but nothing had called it.`),
      say("access", site, `That led to ${hex(trap.pc)}, which the kernel had put in place of a return address.`),
    ];
  const isCopiedIn = store && store.mode === jump.mode;
  return [
    isCopiedIn
      ? say("cause", siteAt(slicer.timeline, store.step), `${what} was stored here.`)
      : await originSentence(slicer, target, what),
    say("access", site, `${nameOf(site)} ${verb} ${verb === "called" ? "" : "to "}${hex(trap.pc)}.`),
  ];
}

/** For a step that lies in no function: the first of that stretch. Data may run as code for a while before it faults. */
function firstStepAstray(slicer: Slicer, from: Executed): Executed | undefined {
  const { timeline } = slicer;
  timeline.seek(from.step);
  const debug = timeline.trace.symbols.imageFor(timeline.view(from.cpu), from.mode)?.debug;
  const isAstray = ({ pc, mode }: Executed): boolean => mode === from.mode && !debug?.functionAt(pc);
  if (!debug?.symbols.length || !isAstray(from)) return undefined;
  let first = from;
  for (const at of stepsBefore(slicer, from, MAX_STEPS_ASTRAY)) {
    if (!isAstray(at)) return first;
    first = at;
  }
  return undefined;
}

export async function operandSentences(slicer: Slicer, trap: TrapRow): Promise<(Sentence | undefined)[]> {
  const at = slicer.history.at(trap.step);
  const { trace } = slicer.timeline;
  if (!at.flow || at.flow === "invalid") return jumpSentences(slicer, trap);
  const astray = firstStepAstray(slicer, at);
  const jumped = astray ? await jumpSentences(slicer, { ...astray, pid: trap.pid }) : [];
  if (jumped.length > 0) return jumped;
  if (isDivision(trace, trap)) {
    const divisor = slicer.dataflow.divisorOf(at);
    const origin = divisor && (await originSentence(slicer, divisor, `The divisor ${number(divisor)}`));
    const site = siteAt(slicer.timeline, trap.step);
    const text = `This divides by ${divisor ? number(divisor) : "an unchecked value"}.`;
    return [say("cause", site, text), origin && { ...origin, role: "then" }];
  }
  const fault = badAccessOf(trace, trap);
  const pointer = fault && pointerTo(slicer, at, fault.address);
  if (fault && !pointer && fault.address < PAGE_SIZE)
    return [say("cause", siteAt(slicer.timeline, trap.step), "As compiled, this line can only use a null pointer.")];
  // A register that is 0 is no null pointer if the address lies elsewhere.
  const isIndex = pointer?.value === 0n && fault && !liesBelow(fault.address, PAGE_SIZE);
  if (fault && (!pointer || isIndex))
    return [
      say("cause", siteAt(slicer.timeline, trap.step), `The address ${hex(fault.address)} is a constant of this line.`),
    ];
  // A loop may move its pointer on first, and then reach back.
  const isAhead = fault && pointer && pointer.value > fault.address && pointer.value < PAGE_SIZE;
  const moved = isAhead ? (await slicer.definitionOf(pointer))?.sources : undefined;
  return [await originSentence(slicer, moved?.length === 1 && moved[0].value === 0n ? moved[0] : pointer)];
}

/** For a fault of the kernel that its handler went on to mishandle: the access, and a cause. */
export async function wildSentences(slicer: Slicer, trap: TrapRow): Promise<Sentence[]> {
  const operands = (await operandSentences(slicer, trap)).filter((sentence) => sentence !== undefined);
  const site = siteAt(slicer.timeline, trap.step);
  const role = operands.some((sentence) => sentence.role === "cause") ? "access" : "cause";
  return [
    ...operands,
    say(role, site, `${nameOf(site)} ${accessWords(slicer.timeline.trace, trap)}, which is not mapped.`),
  ];
}
