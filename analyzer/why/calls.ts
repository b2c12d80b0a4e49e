/** System calls as suspects: which one a step belongs to, and how little each is to be trusted. */
import { type Executed, isOnStack, type MemoryUse } from "../../arch/dataflow.js";
import { PAGE_SIZE, type Step } from "../../emulator/core/types.js";
import type { SyscallRow } from "../../replay/rows.js";
import type { Trace } from "../../replay/trace.js";
import type { Inquiry } from "../detector.js";
import { programOf } from "../evidence/names.js";
import { pidOn } from "../failures.js";

const RECENT_CALLS = 8;
const NUMBERS = 1024;

export function callAt(trace: Trace, { step, cpu }: Pick<Executed, "step" | "cpu">): SyscallRow | undefined {
  const pid = pidOn(trace, cpu, step);
  return pid === null ? undefined : trace.syscallAt(pid, step);
}

export function hasFailed({ result }: SyscallRow): boolean {
  return result !== null && result < 0;
}

/** Whether no other program has made such a call before. What the shell does for every command has been tried. */
export function isUntried(trace: Trace, { number, pid, step }: SyscallRow): boolean {
  return !trace.get(
    `SELECT 1 FROM syscalls s WHERE number = ? AND step < ? AND ? IS NOT
       (SELECT program FROM processes p WHERE p.pid = s.pid AND first_step <= s.step ORDER BY first_step DESC) LIMIT 1`,
    ...[number, step, programOf(trace, pid, step)],
  );
}

/** A call that failed comes first, then one that is untried. New calls get the highest numbers, which breaks ties. */
export function suspicionOf(trace: Trace, call: SyscallRow): number {
  return 2 * Number(hasFailed(call)) + Number(isUntried(trace, call)) + Math.min(Math.abs(call.number) / NUMBERS, 0.9);
}

/** Of each kind of call that returned to a process between two steps, the last. Latest first. */
export function callsBetween(trace: Trace, pid: number | null, from: Step, to: Step): SyscallRow[] {
  return trace.all<SyscallRow>(
    `SELECT * FROM syscalls WHERE step IN (SELECT max(step) FROM syscalls
       WHERE step > ? AND step < ? AND pid = ? AND return_step < ? GROUP BY number) ORDER BY step DESC LIMIT ?`,
    ...[from, to, pid, to, RECENT_CALLS],
  );
}

/** Whether the kernel fetched an argument. The table has three for each call, whatever lay on the stack. */
async function wasFetched(inquiry: Inquiry, call: SyscallRow, position: number): Promise<boolean> {
  const { trace, timeline } = inquiry;
  const { layout } = trace.kernel;
  if (layout?.syscallArguments !== "stack") return true;
  timeline.seek(call.step);
  const view = timeline.view();
  const address = view.translate(view.stackPointer + (position + 1) * layout.pointerSize);
  if (address === undefined) return false;
  const stop = await timeline.runForward(
    { watches: [{ space: "physical", address, length: 1, on: "read" }] },
    { ...inquiry.searching("Following values back"), limit: call.return_step ?? call.step },
  );
  inquiry.checkCancelled();
  return stop.kind === "hit";
}

/** A call, made since a program's variable was last written, that was given a pointer to the variable. */
export async function callGiven(
  inquiry: Inquiry,
  reader: Executed,
  { virtual }: MemoryUse,
  since: Step,
): Promise<SyscallRow | undefined> {
  const { trace } = inquiry;
  const pid = pidOn(trace, reader.cpu, reader.step);
  const calls = callsBetween(trace, pid, since, reader.step);
  const program = calls.length > 0 ? programOf(trace, pid, reader.step) : undefined;
  const image = trace.symbols.programs.find(({ name }) => name === program)?.debug;
  const symbol = image?.symbolAt(virtual);
  const isGlobal = symbol !== undefined && virtual < symbol.address + symbol.size;
  const isLiteral =
    !isGlobal &&
    image?.segments.some((part) => virtual >= part.virtualAddress && virtual < part.virtualAddress + part.memorySize);
  const lowest = isGlobal ? symbol.address : virtual - PAGE_SIZE;
  for (const call of isLiteral ? [] : calls) {
    for (const [position, word] of [call.arg0, call.arg1, call.arg2].entries()) {
      if (word === null || word < Math.max(lowest, 1) || word > virtual) continue;
      // Nothing bounds a local or a block of the heap here, so a pointer below one has to be to the same kind of memory.
      const isAlike = isGlobal || (isOnStack(reader, word) === isOnStack(reader, virtual) && word >= PAGE_SIZE);
      const isMeant = isUntried(trace, call) ? isAlike : word === virtual && isOnStack(reader, virtual);
      if (isMeant && (await wasFetched(inquiry, call, position))) return call;
    }
  }
  return undefined;
}
