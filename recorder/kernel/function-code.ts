import type { FunctionInfo } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { decode } from "../../emulator/x86/cpu/decoder.js";
import type { Instruction } from "../../emulator/x86/cpu/instruction.js";
import type { Image } from "./symbols.js";

const MAX_FUNCTION_INSTRUCTIONS = 20_000;

/** A function's instructions by address, as the image has them. */
export function instructionsOf({ debug }: Image, { ranges }: FunctionInfo): Map<VirtualAddress, Instruction> {
  const found = new Map<VirtualAddress, Instruction>();
  for (const { start, end } of ranges) {
    const segment = debug.segments.find(
      ({ virtualAddress, bytes }) => start >= virtualAddress && start < virtualAddress + bytes.length,
    );
    for (let pc = start; segment && pc < end && found.size < MAX_FUNCTION_INSTRUCTIONS; ) {
      const instruction = decode(segment.bytes, pc - segment.virtualAddress, segment.bytes.length, true);
      if (!instruction) break;
      found.set(pc, instruction);
      pc += Math.max(instruction.length, 1);
    }
  }
  return found;
}
