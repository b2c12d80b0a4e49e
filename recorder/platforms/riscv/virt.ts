import { asRiscvView } from "../../../arch/riscv/concrete.js";
import { isMachineFrame } from "../../../arch/riscv/traps.js";
import type { Inspector } from "../../../emulator/core/inspector.js";
import { SECOND, type Step } from "../../../emulator/core/types.js";
import { GENERAL_REGISTERS, RA } from "../../../emulator/riscv/cpu/registers.js";
import type { Cell } from "../../format/schema.js";
import { cellOfHalves } from "../../logs/row-buffer.js";
import type { Platform } from "../platform.js";
import { hardwareFor } from "./hardware.js";

/** In each of a configuration register's eight entries, the field that switches it on. */
const PMP_MATCHING = 0x1818181818181818n;

function warningsAfter(view: Inspector): string[] {
  const isProtected = ["pmpcfg0", "pmpcfg2"].some((name) => (view.register(name) ?? 0n) & PMP_MATCHING);
  const hasSupervisor = ["satp", "stvec"].some((name) => view.register(name));
  if (isProtected || !hasSupervisor) return [];
  return [
    "the kernel sets up no PMP entry. It runs here, as it did in older QEMUs, but in newer ones it stops at its first " +
      "mret and prints nothing. Before that, write 0x3fffffffffffff to pmpaddr0 and 0xf to pmpcfg0.",
  ];
}

function registerRow(step: Step, view: Inspector): Cell[] {
  const words = asRiscvView(view).words();
  const row: Cell[] = [step];
  for (let at = 2 * RA; at < 2 * GENERAL_REGISTERS.length; at += 2) row.push(cellOfHalves(words[at], words[at + 1]));
  return row;
}

export const VIRT: Platform = {
  hasBootDisk: false,
  // It fills RAM byte by byte, while the other harts spin.
  bootTime: 2 * SECOND,
  // Its scheduler and its clock each lock every process in turn.
  stepsPerTick: 500_000,
  timerSpeed: 10,
  wakesWhileMasked: true,
  // Most kernels spin while they are idle, so every hart takes its share of the steps.
  maxSteps: (cpus) => cpus * 200e9,
  hardwareFor,
  warningsAfter,
  hasUserFrames: false,
  isBeneathKernel: isMachineFrame,
  registerRow,
  addressRegisters: ["pc", "sepc", "stval", "mepc", "mtval"],
};
