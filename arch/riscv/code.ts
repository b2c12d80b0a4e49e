/** Reading an image's code in order. */
import type { DebugImage, Segment } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import type { Instruction } from "../../emulator/riscv/cpu/instruction.js";
import { asRiscvInstruction } from "./concrete.js";
import { instructions } from "./instructions.js";

export function codeSegmentAt({ segments }: DebugImage, pc: VirtualAddress): Segment | undefined {
  return segments.find(
    ({ executable, virtualAddress, bytes }) => executable && pc >= virtualAddress && pc < virtualAddress + bytes.length,
  );
}

export function instructionIn(image: DebugImage, pc: VirtualAddress): Instruction | undefined {
  const segment = codeSegmentAt(image, pc);
  const instruction = segment && instructions.decode(segment.bytes, pc - segment.virtualAddress);
  return instruction && asRiscvInstruction(instruction);
}

/** What runs from an address on if no branch is taken and every call returns, up to a jump that the code does not fix. */
export function straightRun(image: DebugImage, start: VirtualAddress, limit: number): Instruction[] {
  const run: Instruction[] = [];
  for (let pc: VirtualAddress | undefined = start; pc !== undefined && run.length < limit; ) {
    const instruction = instructionIn(image, pc);
    if (!instruction) break;
    run.push(instruction);
    const flow = instructions.flowOf(instruction);
    if (flow === "return" || flow === "trap-return" || flow === "invalid") break;
    pc = flow === "jump" ? instructions.targetOf(instruction, pc) : pc + instruction.length;
  }
  return run;
}
