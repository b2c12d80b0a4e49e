import type { Location, Type } from "../debuginfo/index.js";
import type { Inspector } from "../emulator/core/inspector.js";
import type { VirtualAddress } from "../emulator/core/types.js";

/** The ABI of functions. `returns` is undefined for a function whose type is not known. */
export interface CallRules {
  /** By how much a call instruction lowers the stack pointer. */
  pushedBytes: number;
  /** By how much the stack pointer is higher after the return than before the call. */
  poppedBytes(returns: Type | undefined): number;
  /** The most that it can be, whatever the convention. */
  maxPoppedBytes: number;
  /** For a CPU at a function's first instruction. */
  returnAddress(view: Inspector): VirtualAddress | undefined;
  /** For a CPU at a function's first instruction: where arguments of these sizes are. */
  argumentsAt(view: Inspector, sizes: readonly number[], returns: Type | undefined): Location[];
  /** For a CPU that is back in the caller. Undefined for a type whose place is not known. */
  resultAt(view: Inspector, returns: Type): Extract<Location, { kind: "memory" | "value" }> | undefined;
  /** What C leaves open, besides the size of a pointer, which is that of `long`. */
  isCharSigned: boolean;
  longDoubleBytes: number;
}
