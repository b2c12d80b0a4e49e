/** The branches that decided that a step would run. */
import type { Executed } from "../../arch/dataflow.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { instructionsOf } from "../../recorder/kernel/function-code.js";
import type { Image } from "../../recorder/kernel/symbols.js";
import { isBranch, type Slicer } from "../../replay/dataflow/slicer.js";
import { canReturn } from "../evidence/code.js";

/** How many callers up a guard is looked for. */
const MAX_LEVELS = 3;
const MAX_PARTS = 3;

export function imageOf({ timeline }: Slicer, { step, cpu, mode }: Executed): Image | undefined {
  if (mode === "user") timeline.seek(step);
  return timeline.trace.symbols.imageFor(timeline.view(cpu), mode);
}

/** The stub of a system call that never comes back has a return instruction all the same. */
function endsThere({ timeline: { trace } }: Slicer, image: Image, target: VirtualAddress | undefined): boolean {
  const callee = target === undefined ? undefined : image.debug.functionAt(target);
  if (!callee) return false;
  if (!canReturn(image, callee)) return true;
  if (image === trace.symbols.kernel) return false;
  const returned = (sql: string): boolean =>
    !!trace.get(`SELECT 1 FROM syscalls WHERE name = ? AND return_step ${sql} LIMIT 1`, callee.name);
  return !returned("IS NOT NULL") && returned("IS NULL");
}

/** Whether the way that a branch did not go could have left the function without coming to `goal`. */
function controls(slicer: Slicer, image: Image | undefined, branch: Executed, goal: VirtualAddress): boolean {
  const info = image?.debug.functionAt(branch.pc);
  if (!image || !info || !branch.instruction) return true;
  const { flowOf, targetOf } = slicer.arch.instructions;
  const code = instructionsOf(image, info);
  const pending = [branch.taken ? branch.pc + branch.instruction.length : targetOf(branch.instruction, branch.pc)];
  const seen = new Set([goal, branch.pc]);
  while (pending.length > 0) {
    const pc = pending.pop();
    if (pc === undefined) return true;
    if (seen.has(pc)) continue;
    seen.add(pc);
    const instruction = code.get(pc);
    if (!instruction) return true;
    const [flow, target] = [flowOf(instruction), targetOf(instruction, pc)];
    if (flow === "return" || (flow === "call" && endsThere(slicer, image, target))) return true;
    if (flow === "jump" || flow === "branch") pending.push(target);
    if (flow !== "jump") pending.push(pc + instruction.length);
  }
  return false;
}

/**
 * The nearest branch without which a step need not have run, in its function or else in up to `levels` callers; and after
 * it the earlier parts of the same condition.
 */
export async function guardsOf(slicer: Slicer, from: Executed, levels = MAX_LEVELS): Promise<Executed[]> {
  const image = imageOf(slicer, from);
  const lineOf = ({ pc }: Executed): number | undefined => image?.placeOf(pc)?.line;
  const guards: Executed[] = [];
  for await (const { at, isEntry } of slicer.activationBefore(from)) {
    if (isEntry && guards.length === 0 && !at.trap && levels > 0) return guardsOf(slicer, at, levels - 1);
    if (!isBranch(at)) continue;
    if (guards.length > 0 && (lineOf(at) !== lineOf(guards[0]) || guards.some(({ pc }) => pc === at.pc))) break;
    if ((guards.length > 0 || controls(slicer, image, at, from.pc)) && guards.push(at) === MAX_PARTS) break;
  }
  return guards;
}
