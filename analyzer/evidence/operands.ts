/** Where the operand came from that made an instruction fault. */

import { hex } from "../../base/numbers.js";
import { DIVIDE_ERROR, PAGE_FAULT } from "../../emulator/x86/cpu/fault.js";
import { IMMEDIATE } from "../../emulator/x86/cpu/instruction.js";
import { memoryUse, operandUses } from "../../replay/dataflow/effects.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { TrapRow } from "../../replay/rows.js";
import { say } from "../compose.js";
import type { Sentence } from "../finding.js";
import { nameOf, siteAt } from "../sites.js";
import { number, originSentence, pointerTo } from "./values.js";

const TRANSFER_WORDS: Record<string, string | undefined> = {
  ret: "returned",
  iret: "returned",
  call: "called",
  jmp: "jumped",
};

/** For a fault on the fetch of an instruction: the jump that led there, and where its target came from. */
async function jumpSentences(slicer: Slicer, trap: TrapRow): Promise<(Sentence | undefined)[]> {
  const jump = slicer.previousOnCpu(trap);
  const verb = TRANSFER_WORDS[jump?.instruction?.name ?? ""];
  if (!jump?.instruction || !verb || jump.instruction.a.kind === IMMEDIATE) return [];
  const site = siteAt(slicer.timeline, jump.step);
  const load = jump.accesses.find(({ write }) => !write);
  const target = load ? memoryUse(jump, load) : operandUses(jump, jump.instruction.a)[0];
  const store = load && (await slicer.definitionOf(target))?.at;
  const what = `The ${verb === "returned" ? "return address" : "target"} ${hex(trap.pc)}`;
  const isCopiedIn = store && store.mode === jump.mode;
  return [
    isCopiedIn
      ? say("cause", siteAt(slicer.timeline, store.step), `${what} was stored here.`)
      : await originSentence(slicer, target, what),
    say("access", site, `${nameOf(site)} ${verb} ${verb === "called" ? "" : "to "}${hex(trap.pc)}.`),
  ];
}

export async function operandSentences(slicer: Slicer, trap: TrapRow): Promise<(Sentence | undefined)[]> {
  const at = slicer.history.at(trap.step);
  const { instruction } = at;
  if (!instruction || instruction.name === "invalid") return jumpSentences(slicer, trap);
  if (trap.vector === DIVIDE_ERROR) {
    // The loads after the first are the CPU's own, for the delivery.
    const [divisor] = operandUses({ ...at, accesses: at.accesses.slice(0, 1) }, instruction.a);
    return [await originSentence(slicer, divisor, `The divisor ${number(divisor?.value ?? 0)}`)];
  }
  const pointer = trap.vector === PAGE_FAULT ? pointerTo(at, trap.cr2) : undefined;
  return [
    await originSentence(
      slicer,
      pointer,
      `The ${pointer?.value === 0 ? "null pointer" : `pointer ${hex(pointer?.value ?? 0)}`}`,
    ),
  ];
}
