import { CpuBank } from "../core/cpu-bank.js";
import type { MachineState } from "../core/machine-types.js";
import type { Cpu } from "./cpu/cpu.js";
import { setFlags } from "./cpu/flags.js";
import { resetCpu } from "./cpu/reset.js";
import type { Tlb } from "./cpu/tlb.js";

export class X86Bank extends CpuBank<Tlb> {
  constructor(
    private readonly cpu: Cpu,
    tlbs: readonly Tlb[],
  ) {
    super(cpu.words, tlbs);
    for (const words of this.parked) resetCpu(words);
    this.load(0);
  }

  /** INIT. */
  reset(cpu: number): void {
    resetCpu(this.words(cpu));
    this.tlbs[cpu].flush(false);
    this.cpu.mmu.fastTlb.forgetAll();
    this.cpu.refreshMode();
  }

  override save(): MachineState["cpus"] {
    const cpus = super.save();
    // How the flags are held depends on the engine, and is not state.
    for (const { words } of cpus) setFlags(words, 0, 0);
    return cpus;
  }

  protected loaded(cpu: number): void {
    const { mmu } = this.cpu;
    mmu.paging.use(this.tlbs[cpu]);
    mmu.setApicId(cpu);
    this.cpu.refreshMode();
  }
}
