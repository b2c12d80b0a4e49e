import type { Step, VirtualAddress } from "../../../emulator/core/types.js";
import { ENTRY_SIZE } from "../../../emulator/riscv/cpu/page-table.js";
import { MAX_STEP_STRIDE } from "../table-log.js";

/** An entry as SQLite holds it. It is a `number` for any entry that the CPU would use. */
export type EntryValue = number | bigint;

/** Who made a store, and when. */
export interface Store {
  pc: VirtualAddress;
  step: Step;
  cpu: number;
  pid: number | null;
}

/** Whether a stride can lead from one value to the other, and on through a whole table, with every value exact. */
function canStride(from: EntryValue | null, to: EntryValue): boolean {
  return (
    from === to ||
    (typeof from === "number" && typeof to === "number" && Math.max(from, to) < 2 ** 40 && Math.min(from, to) >= 0)
  );
}

function valueAt(first: EntryValue | null, stride: number, index: number): EntryValue | null {
  return stride === 0 ? first : (first as number) + index * stride;
}

/** Stores by one instruction to consecutive entries, whose steps and values each advance by a constant. */
export class EntryRun {
  count = 1;
  stepStride = 0;
  oldStride = 0;
  valueStride = 0;

  constructor(
    /** From the start of RAM. */
    readonly address: number,
    readonly first: Store,
    /** Null for the filling of a whole page, whose earlier contents are not kept. */
    readonly old: EntryValue | null,
    readonly value: EntryValue,
  ) {}

  /** Takes in one more store, if it continues the run. */
  extend(address: number, { pc, step, cpu, pid }: Store, old: EntryValue, value: EntryValue): boolean {
    const { count, first } = this;
    if (address !== this.address + count * ENTRY_SIZE || pc !== first.pc || cpu !== first.cpu || pid !== first.pid)
      return false;
    if (count === 1) {
      // Any two stores would fit some stride.
      if (step - first.step > MAX_STEP_STRIDE || !canStride(this.old, old) || !canStride(this.value, value))
        return false;
      this.stepStride = step - first.step;
      this.oldStride = Number(old) - Number(this.old);
      this.valueStride = Number(value) - Number(this.value);
    } else if (
      step !== first.step + count * this.stepStride ||
      old !== valueAt(this.old, this.oldStride, count) ||
      value !== valueAt(this.value, this.valueStride, count)
    ) {
      return false;
    }
    this.count = count + 1;
    return true;
  }

  /** Gives up its stores from the `index`th on, and returns them as a run of their own. */
  splitAt(index: number): EntryRun {
    const { stepStride, oldStride, valueStride } = this;
    const rest = new EntryRun(
      this.address + index * ENTRY_SIZE,
      { ...this.first, step: this.first.step + index * stepStride },
      valueAt(this.old, oldStride, index),
      valueAt(this.value, valueStride, index) as EntryValue,
    );
    Object.assign(rest, { count: this.count - index, stepStride, oldStride, valueStride });
    this.count = index;
    return rest;
  }
}
