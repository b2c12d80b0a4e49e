import { CPU_WORDS, PARKED_CPUS_WORD } from "../core/layout.js";
import type { Cpus } from "../core/machine-parts.js";
import type { MachineState } from "../core/machine-types.js";
import type { Cpu } from "./cpu/cpu.js";
import { setFlags } from "./cpu/flags.js";
import { resetCpu } from "./cpu/reset.js";
import type { Tlb } from "./cpu/tlb.js";

/** The state of all CPUs. The running one's is copied to a fixed place, so that translated code serves them all. */
export class CpuBank implements Cpus {
  current = 0;
  private readonly live: Int32Array;
  private readonly parked: Int32Array[];

  constructor(
    private readonly cpu: Cpu,
    private readonly tlbs: readonly Tlb[],
  ) {
    this.live = cpu.words.subarray(0, CPU_WORDS);
    this.parked = tlbs.map((_, index) => {
      const start = PARKED_CPUS_WORD + index * CPU_WORDS;
      return cpu.words.subarray(start, start + CPU_WORDS);
    });
    for (const words of this.parked) resetCpu(words);
    this.load(0);
  }

  words(cpu: number): Int32Array {
    return cpu === this.current ? this.live : this.parked[cpu];
  }

  switchTo(cpu: number): void {
    if (cpu === this.current) return;
    this.parked[this.current].set(this.live);
    this.load(cpu);
  }

  /** INIT. */
  reset(cpu: number): void {
    resetCpu(this.words(cpu));
    this.tlbs[cpu].flush(false);
    this.cpu.mmu.fastTlb.forgetAll();
    this.cpu.refreshMode();
  }

  save(): MachineState["cpus"] {
    return this.tlbs.map((tlb, cpu) => {
      const words = this.words(cpu).slice();
      // How the flags are held depends on the engine, and is not state.
      setFlags(words, 0, 0);
      return { words, tlb: tlb.save() };
    });
  }

  restore(cpus: MachineState["cpus"], current: number): void {
    for (const [cpu, { words, tlb }] of cpus.entries()) {
      this.parked[cpu].set(words);
      this.tlbs[cpu].restore(tlb);
    }
    this.load(current);
  }

  private load(cpu: number): void {
    const { mmu } = this.cpu;
    this.current = cpu;
    this.live.set(this.parked[cpu]);
    mmu.paging.use(this.tlbs[cpu]);
    mmu.setApicId(cpu);
    this.cpu.refreshMode();
  }
}
