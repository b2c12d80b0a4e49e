import type { Machine } from "../emulator/core/machine.js";
import type { Symbols } from "./kernel/symbols.js";

/** The instruction that a machine has stopped at, and where it comes from: `0f 58 c1 (addps …) at 0x100040, f, f.c:3`. */
export function describeInstruction(machine: Machine, symbols: Symbols): string {
  const view = machine.inspect();
  const { pc } = view;
  const bytes = view.codeAt(pc);
  const place = symbols.imageFor(view)?.placeOf(pc);
  const where = [`0x${pc.toString(16)}`, place?.function, place?.file && `${place.file}:${place.line}`]
    .filter(Boolean)
    .join(", ");
  if (bytes.length === 0) return `at ${where}`;
  const { text, length } = symbols.arch.instructions.disassemble(bytes, pc, view.codeBits);
  const hex = Array.from(bytes.subarray(0, length), (byte) => byte.toString(16).padStart(2, "0"));
  return `${hex.join(" ")} (${text}) at ${where}`;
}
