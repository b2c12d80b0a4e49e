/** Where a kernel keeps a program's registers, if the CPU pushes none and they lie on no stack. */
import type { Inspector } from "../../emulator/core/inspector.js";
import type { MemoryAccess } from "../../emulator/core/memory/watches.js";
import { PAGE_SIZE, type Step, type VirtualAddress } from "../../emulator/core/types.js";
import type { Timeline } from "../timeline.js";

/** A trap's entry code has stored its first register by then. */
const ENTRY_STEPS = 16;

/** The page of a program's address space to which the first trap's entry code stored. It moves the timeline. */
function savingPage(timeline: Timeline): VirtualAddress | undefined {
  const sql = "SELECT step, cpu FROM traps WHERE mode = 'user' AND source != 'external' ORDER BY step LIMIT 1";
  const trap = timeline.trace.get<{ step: Step; cpu: number }>(sql);
  let page: VirtualAddress | undefined;
  if (trap)
    timeline.observe(trap.step, trap.step + ENTRY_STEPS, {
      beforeStep() {},
      access({ virtual, write }) {
        const view = timeline.view();
        if (write && view.cpu === trap.cpu && view.root === view.userRoot) page ??= virtual - (virtual % PAGE_SIZE);
      },
    });
  return page;
}

/** Makes a test of whether an access is a trampoline's, or goes to the running process's trap frame. It moves the timeline. */
export function savedRegisterTest(timeline: Timeline): (view: Inspector, access: MemoryAccess) => boolean {
  const { arch, symbols } = timeline.trace;
  const { kernel } = symbols;
  if (!arch.paging.kernelHasOwnRoot || !kernel) return () => false;
  const page = savingPage(timeline);
  return (view, { physical }) => {
    if (view.mode === "user") return false;
    const pc = timeline.instructionAddress;
    if (kernel.unaliased(pc) !== pc) return true;
    return page !== undefined && view.translate(page + (physical % PAGE_SIZE), view.userRoot) === physical;
  };
}
