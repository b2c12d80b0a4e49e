import { CpuBank } from "../core/cpu-bank.js";
import type { PhysicalAddress } from "../core/types.js";
import type { Paging } from "./cpu/paging.js";
import { A0, MACHINE, PC, PRIVILEGE, RESERVATION, T0 } from "./cpu/registers.js";
import type { Tlb } from "./cpu/tlb.js";

export class HartBank extends CpuBank<Tlb> {
  /** All harts start at `entry`, as QEMU's reset code leaves them, but with no device tree. */
  constructor(
    words: Int32Array,
    tlbs: readonly Tlb[],
    private readonly paging: Paging,
    entry: PhysicalAddress,
  ) {
    super(words, tlbs);
    for (const [hart, state] of this.parked.entries()) {
      state[PRIVILEGE] = MACHINE;
      state[PC] = state[T0 * 2] = entry;
      state[A0 * 2] = hart;
    }
    this.load(0);
  }

  override switchTo(hart: number): void {
    if (hart !== this.current) this.words(this.current)[RESERVATION] = 0;
    super.switchTo(hart);
  }

  protected loaded(hart: number): void {
    this.paging.use(this.tlbs[hart]);
  }
}
