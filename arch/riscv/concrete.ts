/** A machine hands its views and instructions up as plain ones. Its own architecture knows what they are. */
import type { DecodedInstruction, Inspector } from "../../emulator/core/inspector.js";
import type { Instruction } from "../../emulator/riscv/cpu/instruction.js";
import type { RiscvInspector } from "../../emulator/riscv/inspector.js";

export function asRiscvView(view: Inspector): RiscvInspector {
  return view as RiscvInspector;
}

export function asRiscvInstruction(instruction: DecodedInstruction): Instruction {
  return instruction as Instruction;
}
