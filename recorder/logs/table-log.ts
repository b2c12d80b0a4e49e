import type { Machine } from "../../emulator/core/machine.js";
import type { WriteListener } from "../../emulator/core/memory/write-log.js";
import type { PhysicalAddress } from "../../emulator/core/types.js";
import type { RowBuffer } from "./row-buffer.js";

/** In `pte_writes`, the level whose entries map pages. */
export const LEVEL_TABLE = 1;
/** Only a loop's next turn is near enough to be worth hiding in a run of stores. */
export const MAX_STEP_STRIDE = 200;

/** Makes the table `pte_writes` out of a machine's logged stores. It sees every one, so it is written for one format of entries. */
export interface TableLog extends WriteListener {
  /** The pages that turned out to be tables after their history was given up. The run is repeated with them pinned. */
  readonly missed: ReadonlySet<number>;
  rootLoaded(root: PhysicalAddress): void;
  /** Writes the runs that could still have grown. */
  finish(): void;
}

export type TableLogClass = new (
  machine: Machine,
  currentPid: () => number | null,
  rows: RowBuffer,
  pinned: ReadonlySet<number>,
) => TableLog;
