/** A machine hands its views and instructions up as plain ones. Its own architecture knows what they are. */
import type { DecodedInstruction, Inspector } from "../../emulator/core/inspector.js";
import type { Instruction } from "../../emulator/x86/cpu/instruction.js";
import type { X86Inspector } from "../../emulator/x86/inspector.js";

export function asX86View(view: Inspector): X86Inspector {
  return view as X86Inspector;
}

export function asX86Instruction(instruction: DecodedInstruction): Instruction {
  return instruction as Instruction;
}
