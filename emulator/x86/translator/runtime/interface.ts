/** What translations, their shared routines and the executor agree on. */

import { FAST_TLB_LINE_SHIFT } from "../../../core/layout.js";
import { FIRST_ENTRY_EXIT } from "../../../core/tiers/exits.js";
import { PAGE_SHIFT, type Width } from "../../../core/types.js";
import { type Code, Op } from "../../../core/wasm/assembler.js";

/** The shared routines that a translation calls, by their index in its one table. */
export const RESOLVE_LOAD = { index: 0, parameters: 2 };
export const RESOLVE_STORE = { index: 1, parameters: 4 };
export const COMPUTE_FLAGS = { index: 2, parameters: 3 };
export const FILL_STRING = { index: 3, parameters: 6 };
export const COPY_STRING = { index: 4, parameters: 4 };

/** The functions that the shared routines call, by index: four in JavaScript, and the first of their own. */
export const HOST_LOAD = 0;
export const HOST_STORE = 1;
export const HOST_DRAIN = 2;
export const HOST_FILL = 3;
export const LOOK_UP = 4;

/** As EXIT_INTERPRET, from the entry: what ESP, or else EBP, points to is not within one page that can be written freely. */
export const EXIT_ESP_UNUSUAL = FIRST_ENTRY_EXIT;
export const EXIT_EBP_UNUSUAL = FIRST_ENTRY_EXIT + 1;

/** What a string routine returns. After the last, the entry's check of the stack may no longer hold. */
export const STRING_DECLINED = 0;
export const STRING_DONE = 1;
export const STRING_DONE_AND_GUARDED = 2;

export const MODE_SHIFT = 3;
export const WIDTH_MASK = 7;

/** The width and mode of an access, as one parameter. */
export function accessKind(width: Width, mode: number): number {
  return width | (mode << MODE_SHIFT);
}

/** Turns the linear address on the stack into the offset of its line in the fast TLB. */
export function emitTlbLine(code: Code): Code {
  return code.with(Op.shrU, PAGE_SHIFT).with(Op.shl, FAST_TLB_LINE_SHIFT);
}
