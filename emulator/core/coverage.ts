import type { Block } from "./tiers/block.js";
import type { VirtualAddress } from "./types.js";

export const COVERAGE_BYTES = 0x4000;

/** Keeps the low 64 KiB of a program and of a kernel in the upper half apart. Addresses beyond that share bits. */
function bitOf(address: VirtualAddress): number {
  return (address & 0xffff) | ((address >>> 31) << 16);
}

/** Whether the instruction at `address` can have run in the period that `coverage` describes. */
export function mayHaveRun(coverage: Uint8Array, address: VirtualAddress): boolean {
  const bit = bitOf(address);
  return (coverage[bit >> 3] & (1 << (bit & 7))) !== 0;
}

/** A superset of the addresses of the instructions run in a period, so that a search can skip the period. */
export class Coverage {
  private bits = new Uint8Array(COVERAGE_BYTES);
  private period = 0;

  note(block: Block): void {
    if (block.coveredIn === this.period) return;
    block.coveredIn = this.period;
    // Whole bytes of the map, which is quicker than a bit for each instruction.
    const last = block.address + block.length - 1;
    for (let address = block.address & ~7; address <= last; address += 8) this.bits[bitOf(address) >> 3] = 0xff;
  }

  noteAddress(address: VirtualAddress): void {
    const bit = bitOf(address);
    this.bits[bit >> 3] |= 1 << (bit & 7);
  }

  /** Ends the period. */
  take(): Uint8Array {
    const { bits } = this;
    this.bits = new Uint8Array(COVERAGE_BYTES);
    this.period++;
    return bits;
  }
}
