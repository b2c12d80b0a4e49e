import type { FunctionInfo } from "../../debuginfo/index.js";
import type { DecodedInstruction } from "../../emulator/core/inspector.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import type { Image } from "./symbols.js";

const MAX_FUNCTION_INSTRUCTIONS = 20_000;

/** A function's instructions by address, as the image has them. */
export function instructionsOf(
  { debug, arch }: Image,
  { ranges }: Pick<FunctionInfo, "ranges">,
): Map<VirtualAddress, DecodedInstruction> {
  const found = new Map<VirtualAddress, DecodedInstruction>();
  for (const { start, end } of ranges) {
    const segment = debug.segments.find(
      ({ virtualAddress, bytes }) => start >= virtualAddress && start < virtualAddress + bytes.length,
    );
    for (let pc = start; segment && pc < end && found.size < MAX_FUNCTION_INSTRUCTIONS; ) {
      const instruction = arch.instructions.decode(segment.bytes, pc - segment.virtualAddress);
      if (!instruction) break;
      found.set(pc, instruction);
      pc += Math.max(instruction.length, 1);
    }
  }
  return found;
}
