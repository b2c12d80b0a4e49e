/** What each instruction does to a stack frame. */

import type { DecodedInstruction } from "../../emulator/core/inspector.js";
import { RA, S0, SP } from "../../emulator/riscv/cpu/registers.js";
import type { FrameLayout } from "../frames.js";
import { layoutReader } from "../layout-reader.js";
import { WORD_BYTES } from "./abi.js";
import { asRiscvInstruction } from "./concrete.js";
import { instructions } from "./instructions.js";
import { registers } from "./registers.js";

const IN_RA = { register: RA };
export const AT_ENTRY: FrameLayout = {
  stackPointer: 0,
  framePointer: undefined,
  saved: new Map(),
  returnAddress: IN_RA,
};
/** That of a function that calls others. The frame pointer is the stack pointer from before the call. */
export const PLAIN_FRAME = {
  stackPointer: undefined,
  framePointer: 0,
  saved: new Map([[S0, 2 * WORD_BYTES]]),
  returnAddress: { below: WORD_BYTES },
};

function after(layout: FrameLayout, instruction: DecodedInstruction): FrameLayout | undefined {
  if (["return", "trap-return", "invalid"].includes(instructions.flowOf(instruction))) return undefined;
  const { name, rd, rs1, rs2, immediate } = asRiscvInstruction(instruction);
  let { stackPointer, framePointer, saved, returnAddress } = layout;
  const base = rs1 === SP ? stackPointer : rs1 === S0 ? framePointer : undefined;
  /** Of the address that the instruction forms. */
  const distance = base === undefined ? undefined : base - immediate;
  const moved = name === "add" && rs1 === 0 ? { [SP]: stackPointer, [S0]: framePointer }[rs2] : undefined;
  const result = name === "addi" ? distance : moved;
  const isRestore = name === "ld" && distance !== undefined;

  if (name === "sd" && distance !== undefined) {
    if (rs2 === RA && returnAddress === IN_RA) returnAddress = { below: distance };
    else if (registers.calleeSaved.includes(rs2) && !saved.has(rs2)) saved = new Map(saved).set(rs2, distance);
  }
  if (isRestore && saved.get(rd) === distance) saved = new Map([...saved].filter(([other]) => other !== rd));
  if (rd === RA && returnAddress === IN_RA) returnAddress = undefined;
  else if (rd === RA && isRestore && returnAddress && "below" in returnAddress && returnAddress.below === distance)
    returnAddress = IN_RA;
  if (rd === SP) stackPointer = result;
  if (rd === S0) framePointer = result;
  return { stackPointer, framePointer, saved, returnAddress };
}

export const frameLayoutAt = layoutReader({ instructions, atEntry: AT_ENTRY, after });
