import { BadInput } from "../../../base/bad-input.js";
import { MEBIBYTE } from "../../../base/numbers.js";
import { RAM_SIZE } from "../../../emulator/core/types.js";
import type { Platform } from "../platform.js";

export const PC: Platform = {
  hasBootDisk: true,
  bootTime: 0,
  stepsPerTick: 100_000,
  timerSpeed: 1,
  wakesWhileMasked: false,
  maxSteps: () => 200e9,
  hardwareFor(_guest, { memory = RAM_SIZE }) {
    if (memory === RAM_SIZE) return { hardware: {}, warnings: [] };
    throw new BadInput(`an x86 machine always has ${RAM_SIZE / MEBIBYTE} MiB of memory. Leave out --memory.`);
  },
  warningsAfter: () => [],
  hasUserFrames: true,
  isBeneathKernel: () => false,
  addressRegisters: [],
};
