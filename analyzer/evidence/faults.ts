/** Exceptions, in words. */

import { hex } from "../../base/numbers.js";
import type { PhysicalAddress } from "../../emulator/core/types.js";
import { PAGE_FAULT, PAGE_FAULT_PRESENT, PAGE_FAULT_WRITE } from "../../emulator/x86/cpu/fault.js";
import { frameAddress } from "../../emulator/x86/cpu/page-table.js";
import type { TrapRow } from "../../replay/rows.js";
import type { Timeline } from "../../replay/timeline.js";
import type { Failure } from "../detector.js";

/** The exception that a process was killed for, or that the kernel was handling when it panicked. */
export function fatalTrap({ kind, trap }: Failure): TrapRow | undefined {
  return kind === "kill" || kind === "panic" ? trap : undefined;
}

export function isAbsentPage({ vector, error_code }: TrapRow): boolean {
  return vector === PAGE_FAULT && ((error_code ?? 0) & PAGE_FAULT_PRESENT) === 0;
}

/** For a page fault: "wrote to 0x4004". */
export function accessWords({ error_code, cr2, pc }: TrapRow): string {
  if ((error_code ?? 0) & PAGE_FAULT_WRITE) return `wrote to ${hex(cr2)}`;
  return `${cr2 === pc ? "jumped to" : "read"} ${hex(cr2)}`;
}

/** "page fault at 0x4004 (the page is not present)". */
export function trapWords({ name, vector, source, cr2, reason }: TrapRow): string {
  if (source !== "exception") return `${name} ${vector}`;
  return `${name}${vector === PAGE_FAULT ? ` at ${hex(cr2)}` : ""}${reason === null ? "" : ` (${reason})`}`;
}

/** The frames that hold a faulting instruction, its stack, and the tables that its address went through. */
export function framesBehind(timeline: Timeline, trap: TrapRow): PhysicalAddress[] {
  timeline.seek(trap.step);
  const view = timeline.view(trap.cpu);
  const entries = trap.vector === PAGE_FAULT ? view.walk(trap.cr2).entries.map(({ address }) => address) : [];
  return [...entries, view.translate(trap.pc), view.translate(trap.esp)]
    .filter((address) => address !== undefined)
    .map(frameAddress);
}
