/** Exceptions, in words. */

import { addressIn } from "../../arch/addresses.js";
import type { TrapDescription, TrapFacts } from "../../arch/traps.js";
import { hex } from "../../base/numbers.js";
import type { PhysicalAddress, VirtualAddress } from "../../emulator/core/types.js";
import type { TrapRow } from "../../replay/rows.js";
import type { Timeline } from "../../replay/timeline.js";
import type { Trace } from "../../replay/trace.js";
import type { Failure } from "../detector.js";
import { pageOf } from "./entry-writes.js";

const ACCESS_WORDS = { read: "read", write: "wrote to", fetch: "jumped to" };

const MIN_STORM = 100;

/** The exception that a process was killed for, or that the kernel was handling when it panicked. */
export function fatalTrap({ kind, trap }: Failure): TrapRow | undefined {
  return kind === "kill" || kind === "panic" ? trap : undefined;
}

export function pageFaultOf(
  { arch }: Trace,
  trap: TrapFacts,
): Extract<TrapDescription, { kind: "page-fault" }> | undefined {
  const description = arch.traps.describe(trap);
  return description.kind === "page-fault" ? description : undefined;
}

/** A page fault, or another exception over the address of a load or a store. */
export function badAccessOf({ arch }: Trace, trap: TrapFacts): { address: VirtualAddress } | undefined {
  const description = arch.traps.describe(trap);
  const address = "address" in description ? description.address : undefined;
  return address === undefined ? undefined : { address };
}

/** The upper half of a 64-bit address space has negative addresses. */
export function liesBelow(address: VirtualAddress, limit: number): boolean {
  return address >= 0 && address < limit;
}

export function isDivision({ arch }: Trace, trap: TrapRow): boolean {
  const description = arch.traps.describe(trap);
  return description.kind === "other" && description.isDivision;
}

export function isAbsentPage(trace: Trace, trap: TrapRow): boolean {
  return pageFaultOf(trace, trap)?.wasPresent === false;
}

export function stackPointerOf(trace: Trace, trap: TrapRow): VirtualAddress {
  const { arch } = trace;
  return addressIn(arch, trace.registersOfTrap(trap).get(arch.registers.stackPointer) ?? 0n);
}

/** For a page fault: "wrote to 0x4004". */
export function accessWords(trace: Trace, trap: TrapRow): string {
  return `${ACCESS_WORDS[pageFaultOf(trace, trap)?.access ?? "read"]} ${hex(trap.cr2)}`;
}

/** "page fault at 0x4004 (the page is not present)". */
export function trapWords(trace: Trace, trap: TrapRow): string {
  const { name, vector, source, reason } = trap;
  if (source !== "exception") return `${name} ${vector}`;
  const fault = badAccessOf(trace, trap);
  const details = [trace.arch.traps.causeOf?.(trap), reason].filter(Boolean).join(": ");
  return `${name}${fault ? ` at ${hex(fault.address)}` : ""}${details && ` (${details})`}`;
}

/** The frames that hold a faulting instruction, its stack, and the tables that its address went through. */
export function framesBehind(timeline: Timeline, trap: TrapRow): PhysicalAddress[] {
  timeline.seek(trap.step);
  const view = timeline.view(trap.cpu);
  const fault = pageFaultOf(timeline.trace, trap);
  const entries = fault ? view.walk(fault.address).entries.map(({ address }) => address) : [];
  return [...entries, view.translate(trap.pc), view.translate(stackPointerOf(timeline.trace, trap))]
    .filter((address) => address !== undefined)
    .map(pageOf);
}

/** Whether the kernel took a fault that no handler could serve: with no process, or outside the one that it ran for. */
export function isWild(timeline: Timeline, trap: TrapRow): boolean {
  const { trace } = timeline;
  if (trap.mode !== "kernel" || !trace.kernel.layout || !isAbsentPage(trace, trap)) return false;
  timeline.seek(trap.step);
  const process = trace.kernel.currentProcess(timeline.view(trap.cpu));
  return !process || (process.size !== undefined && !liesBelow(trap.cr2, process.size));
}

/** If a CPU's last traps are many exceptions in the kernel, of which none returned: the first, which its handler could not take. */
export function startOfStorm(trace: Trace, cpu: number): TrapRow | undefined {
  const first = trace.get<TrapRow & { length: number }>(
    `SELECT *, min(step), count(*) AS length FROM traps WHERE cpu = @cpu AND source = 'exception' AND step > coalesce((
       SELECT step FROM traps WHERE cpu = @cpu AND source != 'external' AND (mode = 'user' OR return_step IS NOT NULL)
       ORDER BY step DESC LIMIT 1), -1)`,
    { cpu },
  );
  return first && first.length >= MIN_STORM ? first : undefined;
}

/** Of the exceptions that a CPU was handling when it took one more, the first that was wild. The others follow from it. */
export function wildOuterFault(timeline: Timeline, { step, cpu, pid }: TrapRow): TrapRow | undefined {
  const outer = timeline.trace.get<TrapRow>(
    `SELECT * FROM traps WHERE step < ? AND cpu = ? AND pid IS ? AND source = 'exception' AND mode = 'kernel'
     AND return_step IS NULL AND frame IS NOT NULL ORDER BY step LIMIT 1`,
    ...[step, cpu, pid],
  );
  return outer && isWild(timeline, outer) ? outer : undefined;
}
