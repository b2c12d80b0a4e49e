/** What can be told about a function from its instructions, without running it. */
import type { DebugImage, FunctionInfo } from "../../debuginfo/index.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { decode } from "../../emulator/x86/cpu/decoder.js";
import { IMMEDIATE, type Instruction } from "../../emulator/x86/cpu/instruction.js";

export interface Located {
  pc: VirtualAddress;
  instruction: Instruction;
}

export function* instructionsOf(image: DebugImage, { ranges }: Pick<FunctionInfo, "ranges">): Generator<Located> {
  for (const { start, end } of ranges) {
    const segment = image.segments.find(
      ({ virtualAddress, bytes }) => start >= virtualAddress && start < virtualAddress + bytes.length,
    );
    for (let pc = start; segment && pc < end; ) {
      const instruction = decode(segment.bytes, pc - segment.virtualAddress, segment.bytes.length, true);
      if (!instruction) break;
      yield { pc, instruction };
      pc += instruction.length;
    }
  }
}

/** Where a direct call or jump goes. */
export function targetOf({ pc, instruction: { name, a, length } }: Located): VirtualAddress | undefined {
  const isDirect = (name === "call" || name === "jmp" || name === "jcc") && a.kind === IMMEDIATE;
  return isDirect ? (pc + length + a.value) >>> 0 : undefined;
}

export function canReturn(image: DebugImage, info: Pick<FunctionInfo, "ranges">): boolean {
  for (const { instruction } of instructionsOf(image, info)) if (instruction.name === "ret") return true;
  return false;
}
