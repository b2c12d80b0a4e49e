export { biosServiceAt } from "./bios.js";
export type { BootState } from "./boot-state.js";
export { bootMultiboot, hasMultibootHeader, type KernelSegment, type MultibootKernel } from "./multiboot.js";
export { bootRom, bootSector } from "./real-mode.js";
