/** A program that faults because of how the kernel started it: without a page of its parent's, or on no stack. */

import { addressIn } from "../../arch/addresses.js";
import { type Executed, PUSH_REACH, registerUse, type Use } from "../../arch/dataflow.js";
import { hex } from "../../base/numbers.js";
import { FOR_USER } from "../../emulator/core/inspector.js";
import { PAGE_SIZE } from "../../emulator/core/types.js";
import { copyChain } from "../../replay/dataflow/origin.js";
import type { Slicer } from "../../replay/dataflow/slicer.js";
import type { ProcessRow, PteWriteRow, TrapRow } from "../../replay/rows.js";
import { originSentence } from "../blame/origin.js";
import { compose, say } from "../compose.js";
import type { Diagnosis, Scene } from "../diagnosis.js";
import { stepsBefore } from "../evidence/calls.js";
import { entryWrites, isPresent, pageOf } from "../evidence/entry-writes.js";
import { accessWords, fatalTrap, isAbsentPage, pageFaultOf, stackPointerOf } from "../evidence/faults.js";
import { nameOfCall, nameOfProcess } from "../evidence/names.js";
import { nameOf, siteAt } from "../sites.js";

/** A program that has no stack finds out within a few instructions. */
const MAX_FIRST_STEPS = 16;
/** Where the return itself does not load the stack pointer, the code before it does. */
const EXIT_STEPS = 64;

export async function uncopiedPage({ inquiry, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  const trap = fatalTrap(failure);
  if (!trap || trap.pid === null || !isAbsentPage(trace, trap)) return undefined;
  if (trap.mode === "kernel" && trace.arch.paging.kernelHasOwnRoot) return undefined;
  const life = trace.get<ProcessRow>("SELECT * FROM processes WHERE pid = ? ORDER BY first_step", trap.pid);
  if (!life?.root || life.last_step < trap.step) return undefined;
  const copy = trace.get<PteWriteRow>(
    `SELECT * FROM pte_writes WHERE step < ? AND root = ? AND level = 1 AND ${trace.arch.paging.isPresentSql("new_value")}
     ORDER BY step DESC LIMIT 1`,
    ...[life.first_step, life.root],
  );
  const fork = copy && trace.syscallAt(copy.pid ?? undefined, copy.step);
  const source = fork?.pid ? trace.processAt(fork.pid, fork.step)?.root : undefined;
  if (!copy || fork?.result !== trap.pid || !source || source === life.root) return undefined;
  const mapped = entryWrites(trace, source, trap.cr2, 0, fork.step).at(-1);
  if (!mapped || !isPresent(trace, mapped.new_value)) return undefined;
  timeline.seek(fork.step);
  if (timeline.view().walk(trap.cr2, source).physical === undefined) return undefined;
  if (
    entryWrites(trace, life.root, trap.cr2, fork.step, trap.step).some(({ new_value }) => isPresent(trace, new_value))
  )
    return undefined;

  const [page, parent] = [hex(pageOf(trap.cr2)), nameOfProcess(trace, fork.pid, fork.step)];
  const site = siteAt(timeline, trap.step);
  const story = [
    say(
      "cause",
      siteAt(timeline, copy.step),
      `This was the last of the pages that ${nameOfCall(fork)} gave the child. ${page} was not among them, though ${parent} had it.`,
    ),
    say("access", site, `${nameOf(site)} ${accessWords(trace, trap)}, which is not mapped.`),
    symptom,
  ];
  const outline = {
    summary: `${nameOfCall(fork)} did not give the child its parent's page at ${page}.`,
    hint: "A fork has to copy or share every page of the parent, also a stack or a mapping that lies above the process's size.",
    address: trap.cr2,
  };
  return { finding: compose({ kind: "unmapped-access", ...outline, ...who }, story), certainty: "likely" };
}

/** Where a return from the kernel took the stack pointer from, if it gave the program a new one just before the fault. */
async function givenStackPointer(slicer: Slicer, trap: TrapRow): Promise<Use | undefined> {
  let first = slicer.history.at(trap.step);
  for (const at of stepsBefore(slicer, first, MAX_FIRST_STEPS)) {
    if (at.mode === "kernel") {
      const use = registerUse(first, slicer.arch.registers.stackPointer);
      return (await slicer.definitionOf(use, at.step - EXIT_STEPS))?.sources[0];
    }
    first = at;
  }
  return undefined;
}

function isStackMove({ arch }: Slicer, { mode, before, after }: Executed): boolean {
  const { stackPointer } = arch.registers;
  return mode === "user" && before[stackPointer] !== after[stackPointer];
}

export async function missingStack({ inquiry, slicer, failure, symptom, who }: Scene): Promise<Diagnosis | undefined> {
  const { timeline, trace } = inquiry;
  const trap = fatalTrap(failure);
  if (trap?.mode !== "user" || !pageFaultOf(trace, trap)) return undefined;
  const given =
    Math.abs(trap.cr2 - stackPointerOf(trace, trap)) <= PUSH_REACH && (await givenStackPointer(slicer, trap));
  if (!given) return undefined;
  const address = addressIn(trace.arch, given.value);
  timeline.seek(trap.step);
  const isOnNoPage = (timeline.view().walk(address).rights & FOR_USER) === 0 || address % PAGE_SIZE === 0;
  // One that was saved on a trap is the program's own.
  const origin = isOnNoPage ? (await copyChain(slicer, given)).at(-1)?.definition : undefined;
  const isNew = isOnNoPage && origin?.how !== "outside" && !(origin && isStackMove(slicer, origin.at));
  const cause = isNew && (await originSentence(slicer, given, `The stack pointer ${hex(address)}`));
  if (!cause) return undefined;
  const site = siteAt(timeline, trap.step);
  const story = [
    cause,
    say("access", site, `${nameOf(site)} ${accessWords(trace, trap)}, on that stack, and faulted.`),
    symptom,
  ];
  const outline = {
    summary: `The kernel started the program with its stack pointer at ${hex(address)}, where it has no stack.`,
    hint: "A stack grows down, so it starts at the end of memory that is mapped for the program.",
    address: trap.cr2,
  };
  return { finding: compose({ kind: "unmapped-access", ...outline, ...who }, story), certainty: "likely" };
}
