import type { i32, Width } from "../../core/types.js";

export const NO_OPERAND = 0;
export const REGISTER = 1;
export const MEMORY = 2;
/** Also the displacement of a relative branch. */
export const IMMEDIATE = 3;
export const SEGMENT_REGISTER = 4;
export const CONTROL_REGISTER = 5;
export const DEBUG_REGISTER = 6;

export const NO_REGISTER = -1;

/** One class for every kind of operand, so that the interpreter's property accesses see one shape. */
export class Operand {
  /** Which register, of whatever kind; for memory, the base register. AH is EAX with a shift of 8. */
  register = NO_REGISTER;
  /** For a register, where its bits start; for memory, the scale of the index as a power of two. */
  shift = 0;
  index = NO_REGISTER;
  segment = 0;
  /** An immediate, or the displacement of a memory operand. */
  value: i32 = 0;
  /** 0xffff under 16-bit addressing. */
  addressMask: i32 = -1;

  constructor(
    readonly kind: number,
    readonly width: Width,
  ) {}
}

export const ABSENT = new Operand(NO_OPERAND, 4);
