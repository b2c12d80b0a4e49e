import type { VirtualAddress } from "../emulator/core/types.js";

/** How far one address lies above another, by the shorter way round an address space with pointers of `size` bytes. */
export function distance(from: VirtualAddress, to: VirtualAddress, size: number): number {
  const span = 256 ** size;
  return to - from - span * Math.round((to - from) / span);
}
