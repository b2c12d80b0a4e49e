import type { i32, PhysicalAddress, Step } from "../../../emulator/core/types.js";
import { MAX_STEP_STRIDE } from "../table-log.js";

/** Stores by one instruction to consecutive words, whose steps and values each advance by a constant. */
export class WriteRun {
  count = 1;
  stepStride = 0;
  oldStride: i32 = 0;
  valueStride: i32 = 0;
  /** False for the filling of a whole page, whose earlier contents are not kept. */
  oldIsKnown = true;

  constructor(
    readonly address: PhysicalAddress,
    readonly pc: i32,
    readonly step: Step,
    readonly old: i32,
    readonly value: i32,
    readonly cpu: number,
    readonly pid: number | null,
  ) {}

  /** Takes in one more store, if it continues the run. */
  extend(
    address: PhysicalAddress,
    pc: i32,
    step: Step,
    old: i32,
    value: i32,
    cpu: number,
    pid: number | null,
  ): boolean {
    const { count } = this;
    if (address !== this.address + count * 4 || pc !== this.pc || cpu !== this.cpu || pid !== this.pid) return false;
    if (count === 1) {
      // Any two stores would fit some stride.
      if (step - this.step > MAX_STEP_STRIDE) return false;
      this.stepStride = step - this.step;
      this.oldStride = (old - this.old) | 0;
      this.valueStride = (value - this.value) | 0;
    } else if (
      step !== this.step + count * this.stepStride ||
      old !== ((this.old + Math.imul(count, this.oldStride)) | 0) ||
      value !== ((this.value + Math.imul(count, this.valueStride)) | 0)
    ) {
      return false;
    }
    this.count = count + 1;
    return true;
  }
}
