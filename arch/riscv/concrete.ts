/** A machine hands its views and instructions up as plain ones. Its own architecture knows what they are. */
import type { DecodedInstruction, Inspector } from "../../emulator/core/inspector.js";
import type { Instruction } from "../../emulator/riscv/cpu/instruction.js";
import type { Privilege } from "../../emulator/riscv/cpu/registers.js";

export function asRiscvView(view: Inspector): Inspector & { privilege: Privilege } {
  return view as Inspector & { privilege: Privilege };
}

export function asRiscvInstruction(instruction: DecodedInstruction): Instruction {
  return instruction as Instruction;
}
