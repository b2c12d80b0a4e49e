import type { Instruction } from "../cpu/instruction.js";
import type { OperationName } from "../cpu/operation-names.js";
import type { Writer } from "./writer.js";

/**
 * How one operation of the instruction table is translated. Forms that it does not accept are interpreted. The same
 * code serves every instruction of a shape (see threaded/handlers.ts), so only the Writer may look at anything else.
 */
export interface Emitter {
  accepts(instruction: Instruction): boolean;
  /** A branch leaves on the stack its condition, or its target if that is not in the instruction. */
  emit(out: Writer, instruction: Instruction): void;
}

export type Emitters = Partial<Record<OperationName, Emitter>>;

export function anyForm(emit: Emitter["emit"]): Emitter {
  return { accepts: () => true, emit };
}

export function only32(emit: Emitter["emit"]): Emitter {
  return { accepts: ({ size, a }) => size === 4 && a.width === 4, emit };
}
