import type { PhysicalAddress, u16, u32 } from "../../core/types.js";

/** The machine as firmware and boot loader leave it. Memory that is not listed is zero. */
export interface BootState {
  memory: { address: PhysicalAddress; bytes: Uint8Array }[];
  entry:
    | { mode: "protected"; eip: u32; eax: u32; ebx: u32; gdt: { base: PhysicalAddress; limit: u16 } }
    | { mode: "real"; cs: u16; ip: u16; dx: u16; sp: u16 };
}
