/** Calls: which step made a frame, and which branch led to a step. */

import type { Definition, Executed, MemoryUse, Use } from "../../arch/dataflow.js";
import type { PhysicalAddress, Step } from "../../emulator/core/types.js";
import type { Frame } from "../../replay/backtrace.js";
import { readingOf } from "../../replay/dataflow/origin.js";
import { isBranch, Slicer } from "../../replay/dataflow/slicer.js";
import { physicalFor } from "../../replay/roots.js";
import type { Timeline } from "../../replay/timeline.js";
import type { Trace } from "../../replay/trace.js";
import type { Inquiry } from "../detector.js";

/** How many callers up a branch is looked for, when the functions between are unconditional. */
const MAX_LEVELS = 3;

/** Pass it to `Inquiry.shared`. */
export function slicerOf(inquiry: Pick<Inquiry, "timeline" | "searching">): Slicer {
  return new Slicer(inquiry.timeline, inquiry.searching("Following values back"));
}

/** The last store before the cursor to the C `int` at a physical address, or to that much of a longer value. */
export function lastStore(slicer: Slicer, physical: PhysicalAddress): Promise<Definition | undefined> {
  const { timeline } = slicer;
  const view = timeline.view();
  const length = Int32Array.BYTES_PER_ELEMENT;
  const reading = { length, value: view.physicalValue(physical, length), step: timeline.step, cpu: view.cpu };
  return slicer.definitionOf({ kind: "memory", physical, virtual: physical, ...reading });
}

/** The return address of a frame of the backtrace at the cursor, in the place where it is kept. */
export function returnAddressOf(
  timeline: Timeline,
  cpu: number,
  { returnAddressAt: place, mode }: Frame,
): Use | undefined {
  if (!place) return undefined;
  const { trace } = timeline;
  const view = timeline.view(cpu);
  if ("address" in place && physicalFor(trace, view, mode, place.address) === undefined) return undefined;
  return readingOf(timeline, { ...place, length: trace.arch.elf.addressBytes, mode }, cpu);
}

/** Where in memory a step's destination was kept, and the store that put it there. A return may have it in a register by then. */
export async function storedDestination(
  slicer: Slicer,
  jump: Executed,
): Promise<{ slot: MemoryUse; store: Definition } | undefined> {
  const isReturn = jump.flow === "return" || jump.flow === "trap-return";
  let slot = slicer.dataflow.destinationOf(jump);
  while (isReturn && slot?.kind === "register") {
    const definition = await slicer.definitionOf(slot);
    slot = definition?.how === "copy" ? definition.sources[0] : undefined;
  }
  if (slot?.kind !== "memory") return undefined;
  const store = await slicer.definitionOf(slot);
  return store && { slot, store };
}

/** The steps that a CPU ran before one, latest first, whatever they belong to. */
export function* stepsBefore(slicer: Slicer, from: Pick<Executed, "step" | "cpu">, count: number): Generator<Executed> {
  let at = slicer.previousOnCpu(from);
  for (let left = count; at && left > 0; left--, at = slicer.previousOnCpu(at)) yield at;
}

/** The last branch before a step in its function or, if that has none, in the callers. */
export async function decidingBranch(
  slicer: Slicer,
  from: Pick<Executed, "step" | "cpu">,
): Promise<Executed | undefined> {
  let inner: Pick<Executed, "step" | "cpu"> | undefined = from;
  for (let level = 0; inner && level < MAX_LEVELS; level++) {
    let call: Executed | undefined;
    for await (const { at, isEntry } of slicer.activationBefore(inner)) {
      if (isBranch(at)) return at;
      if (isEntry && !at.trap) call = at;
    }
    inner = call;
  }
  return undefined;
}

/** When a process last entered the kernel from user mode, or 0. A slice of kernel code need not go further back. */
export function enteredKernelAt(trace: Trace, pid: number | null, step: Step): Step {
  const sql = "SELECT step FROM traps WHERE step < ? AND pid IS ? AND mode = 'user' ORDER BY step DESC LIMIT 1";
  return trace.get<{ step: Step }>(sql, step, pid)?.step ?? 0;
}

/** The step of the first byte that the console showed from a step on, for a process or for anyone. */
export function firstOutputFrom(trace: Trace, step: Step, pid: number | null): Step | undefined {
  const rows = trace.all<{ step: Step; pid: number | null; byte_steps: Buffer }>(
    `SELECT step, pid, byte_steps FROM console
     WHERE id >= coalesce((SELECT max(id) FROM console WHERE step <= @step), 0) AND (@pid IS NULL OR pid = @pid)
     ORDER BY id LIMIT 2`,
    { step, pid },
  );
  return trace.guard("the console", () =>
    rows
      .flatMap((row) =>
        Array.from(
          { length: row.byte_steps.length >> 2 },
          (_, index) => row.step + row.byte_steps.readUInt32LE(index * 4),
        ),
      )
      .find((printed) => printed >= step),
  );
}
