/** What happens to a CPU while it holds a spin lock: it may change stacks, take interrupts again, or take more locks. */

import type { Step } from "../../emulator/core/types.js";
import type { Inquiry } from "../detector.js";
import { slicerOf } from "../evidence/calls.js";
import { lockCode } from "./routines.js";
import { routineDepth, stackAt } from "./stacks.js";
import { type Change, valueOfWord, WORD_SIZE } from "./words.js";

/** Each step is observed, so this is all that is afforded. A spin lock is seldom held for a tenth of it. */
export const MAX_COURSE_STEPS = 200_000;
/** No frame is this large, and no two kernel stacks are this close. */
const STACK_GAP = 2048;

export interface Course {
  /** The last change of stacks since the CPU was in user mode: the call that made it, and the first step after its return. */
  handover: { call: Step; resumed: Step } | undefined;
  /** The kernel's instructions that turned interrupts on. */
  enablings: Step[];
}

/** With `untilUser`, it ends where the CPU first leaves the kernel. */
export function courseOf(
  { timeline, trace }: Inquiry,
  cpu: number,
  [from, to]: [Step, Step],
  untilUser = false,
): Course {
  const course: Course = { handover: undefined, enablings: [] };
  let last: { step: Step; stackPointer: number; isOn: boolean; flow: string | undefined } | undefined;
  let call = from;
  let hasSwitched = false;
  timeline.observe(from, Math.min(to, from + MAX_COURSE_STEPS), {
    beforeStep(instruction) {
      if (timeline.cpu !== cpu) return;
      const { step } = timeline;
      const { mode, stackPointer, takesInterrupts: isOn } = timeline.view();
      if (mode === "user") {
        last = undefined;
        if (untilUser) timeline.stop();
        else course.handover = undefined;
        return;
      }
      if (last?.flow === "next" && isOn && !last.isOn) course.enablings.push(last.step);
      if (last?.flow === "next" && Math.abs(stackPointer - last.stackPointer) > STACK_GAP) hasSwitched = true;
      if (last?.flow === "call") [call, hasSwitched] = [last.step, false];
      if (last?.flow === "return" && hasSwitched) [course.handover, hasSwitched] = [{ call, resumed: step }, false];
      last = { step, stackPointer, isOn, flow: instruction && trace.arch.instructions.flowOf(instruction) };
    },
    access() {},
  });
  return course;
}

export function isExchange(inquiry: Inquiry, { step }: Change): boolean {
  const { instruction } = inquiry.shared(slicerOf).history.at(step);
  return instruction !== undefined && inquiry.trace.arch.instructions.isAtomic(instruction);
}

/** The spin locks that a CPU took between two steps and holds at the second, oldest first. */
export async function locksHeld(inquiry: Inquiry, cpu: number, [from, to]: [Step, Step]): Promise<Change[]> {
  const { timeline, trace } = inquiry;
  const { exchanges, routines } = inquiry.shared(lockCode);
  const taken = new Map<number, Change>();
  timeline.seek(from);
  await timeline.scan(
    {
      breakpoints: exchanges,
      accept(hit) {
        const view = timeline.view(hit.cpu);
        const instruction = view.mode === "kernel" ? view.instructionAt(view.pc) : undefined;
        const virtual = instruction && trace.arch.dataflow.atomicAddress(view, instruction);
        const physical = virtual === undefined ? undefined : view.translate(virtual);
        if (virtual === undefined || physical === undefined || view.physicalWord(physical) !== 0) return false;
        taken.delete(physical);
        const word = { physical, virtual, length: WORD_SIZE };
        if (hit.cpu === cpu) taken.set(physical, { ...word, step: hit.step, cpu, pc: view.pc, before: 0, after: 1 });
        return false;
      },
    },
    { ...inquiry.searching("Looking for held locks"), limit: to },
  );
  inquiry.checkCancelled();
  return [...taken.values()]
    .filter((word) => valueOfWord(timeline, word) !== 0)
    .filter((open) => {
      const { frames } = stackAt(timeline, open);
      return routines.has(frames[routineDepth(frames)].function);
    });
}
