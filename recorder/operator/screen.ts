import { PAGE_SHIFT } from "../../emulator/core/types.js";
import { CGA_TEXT_SIZE, screenLines } from "../../emulator/x86/devices/cga.js";
import type { Machine } from "../../emulator/x86/machine.js";

/** The text on the display, for kernels that do not use the serial port. */
export function screenText(machine: Machine): string {
  if (machine.memory.isLazyUniform(machine.screenAddress >> PAGE_SHIFT)) return "";
  const bytes = machine.inspect().readPhysical(machine.screenAddress, CGA_TEXT_SIZE) as Uint8Array;
  return screenLines(bytes).join("\n").trimEnd();
}
