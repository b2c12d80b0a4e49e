import type { Inspector } from "../../emulator/core/inspector.js";
import type { VirtualAddress } from "../../emulator/core/types.js";
import { SEGMENT_BASE, TR } from "../../emulator/x86/cpu/registers.js";
import type { CodeSurvey, StackUse } from "../stack-use.js";
import { asX86View } from "./concrete.js";

const TSS_ESP0 = 4;
const CALL_OPCODE = 0xe8;
const CALL_LENGTH = 5;
/** `sub $imm32, %esp`. */
const SUBTRACT_OPCODE = 0x81;
const SUBTRACT_FROM_ESP = 0xec;
const SUBTRACT_LENGTH = 6;

/** Where the TSS holds the stack pointer for a trap from user mode. */
export function kernelStackSlot(view: Inspector): VirtualAddress {
  return (asX86View(view).words()[SEGMENT_BASE + TR] + TSS_ESP0) >>> 0;
}

/** It scans bytes, since decoding a whole kernel takes too long. */
function survey({ buffer, byteOffset, length }: Uint8Array, address: VirtualAddress): CodeSurvey {
  const code = Buffer.from(buffer, byteOffset, length);
  const found: CodeSurvey = { callees: [], reservations: [] };
  for (let at = 0; at + CALL_LENGTH <= length; at++) {
    if (code[at] === CALL_OPCODE) found.callees.push((address + at + CALL_LENGTH + code.readInt32LE(at + 1)) >>> 0);
    if (code[at] === SUBTRACT_OPCODE && code[at + 1] === SUBTRACT_FROM_ESP && at + SUBTRACT_LENGTH <= length)
      found.reservations.push({ pc: address + at, bytes: code.readInt32LE(at + 2) });
  }
  return found;
}

export const stackUse: StackUse = {
  kernelStackTop: (view) => view.readNumber(kernelStackSlot(view)),
  depthSql: "frame",
  survey,
};
