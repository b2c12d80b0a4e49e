export { biosServiceAt } from "./bios.js";
export type { BootState } from "./boot-state.js";
export { bootMultiboot, type MultibootKernel } from "./multiboot.js";
export { hasMultibootHeader, type KernelSegment } from "./multiboot-header.js";
export { bootRom, bootSector } from "./real-mode.js";
