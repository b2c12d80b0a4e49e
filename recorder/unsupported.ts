import { disassemble } from "../arch/x86/disassembler.js";
import type { Machine } from "../emulator/x86/machine.js";
import type { Symbols } from "./kernel/symbols.js";

const MAX_INSTRUCTION_BYTES = 15;

/** The instruction that a machine has stopped at, and where it comes from: `0f 58 c1 (addps …) at 0x100040, f, f.c:3`. */
export function describeInstruction(machine: Machine, symbols: Symbols): string {
  const view = machine.inspect();
  const { pc } = view;
  const bytes: number[] = [];
  for (let offset = 0; offset < MAX_INSTRUCTION_BYTES; offset++) {
    const byte = view.readNumber(pc + offset, 1);
    if (byte === undefined) break;
    bytes.push(byte);
  }
  const place = symbols.imageFor(view)?.placeOf(pc);
  const where = [`0x${pc.toString(16)}`, place?.function, place?.file && `${place.file}:${place.line}`]
    .filter(Boolean)
    .join(", ");
  if (bytes.length === 0) return `at ${where}`;
  const { text, length } = disassemble(Uint8Array.from(bytes), pc, view.codeBits);
  const hex = bytes.slice(0, length).map((byte) => byte.toString(16).padStart(2, "0"));
  return `${hex.join(" ")} (${text}) at ${where}`;
}
