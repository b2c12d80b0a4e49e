import { addressLimit } from "../../../arch/addresses.js";
import type { MemoryAccess } from "../../../emulator/core/memory/watches.js";
import type { PhysicalAddress, Step } from "../../../emulator/core/types.js";
import type { WatchRange } from "../../stop-condition.js";
import { type Context, integerCell, type Result, type TableFunction } from "../definition.js";

const BATCH_ROWS = 4096;
const COLUMNS = "step cpu pid mode pc kind address paddr length old_value value function file line".split(" ");
const VALUE = COLUMNS.indexOf("value");

/** Runs from `from` until a checkpoint or a full batch, and returns the rows and where it stopped. */
function gather(range: WatchRange, from: Step, context: Context): { rows: Result[][]; reached: Step } {
  const { arch, kernel, symbols, checkpoints } = context.trace;
  const timeline = context.at(from);
  const to = checkpoints.steps[checkpoints.indexAt(from) + 1];
  const rows: Result[][] = [];
  /** What a store leaves in memory shows only when its step is over. */
  const unfinished: (() => void)[] = [];

  const valueAt = (address: PhysicalAddress, length: number): Result => {
    const bytes = length <= arch.elf.addressBytes ? timeline.view().readPhysical(address, length) : undefined;
    return bytes && integerCell(bytes);
  };
  const hit = (access: MemoryAccess): void => {
    const start = range.space === "virtual" ? access.virtual : access.physical;
    const skipped = Math.max(range.address - start, 0);
    const length = Math.min(range.address + range.length, start + access.length) - start - skipped;
    const physical = access.physical + skipped;
    const view = timeline.view();
    const pc = timeline.instructionAddress;
    const place = symbols.imageFor(view)?.placeOf(pc);
    const before = valueAt(physical, length);
    const row: Result[] = [timeline.step, timeline.cpu, kernel.currentPid(view), view.mode, pc];
    row.push(access.write ? "write" : "read", access.virtual + skipped, physical, length);
    row.push(access.write ? before : null, before, place?.function, place?.file, place?.line);
    rows.push(row);
    if (access.write) unfinished.push(() => row.splice(VALUE, 1, valueAt(physical, length)));
    if (access.write || rows.length >= BATCH_ROWS) timeline.stop();
  };

  const finishStep = (): void => {
    for (const finish of unfinished.splice(0)) finish();
  };
  const resumes = (): boolean => {
    finishStep();
    return rows.length < BATCH_ROWS;
  };
  timeline.probe(to, { watches: [{ ...range, hit }], resumes });
  finishStep();
  return { rows, reached: rows.length < BATCH_ROWS ? to : timeline.step };
}

export const accesses: TableFunction = {
  name: "accesses",
  parameters: ["address", "length", "space?"],
  description: "every read and write of a range of 'virtual' (the default) or 'physical' memory",
  columns: COLUMNS,
  *rows(given, context) {
    const address = given.address(0);
    const length = given.integer(1, 1, addressLimit(context.trace.arch) - address);
    const space = given.has(2) ? given.text(2) : "virtual";
    if (space !== "virtual" && space !== "physical") throw given.mustBe(2, "'virtual' or 'physical'");
    for (let from = 0; from < context.trace.steps; ) {
      const { rows, reached } = gather({ space, address, length, on: "access" }, from, context);
      yield* rows;
      from = reached;
    }
  },
};
