import { CPU_WORDS, PARKED_CPUS_WORD } from "./layout.js";
import type { Cpus } from "./machine-parts.js";
import type { MachineState } from "./machine-types.js";

interface SavedTlb {
  save(): Int32Array;
  restore(pairs: Int32Array): void;
}

/**
 * The state of all CPUs. The running one's is copied to a fixed place, so that translated code serves them all. An
 * architecture ends its constructor with `load(0)`.
 */
export abstract class CpuBank<Tlb extends SavedTlb> implements Cpus {
  current = 0;
  protected readonly parked: Int32Array[];
  private readonly live: Int32Array;

  constructor(
    words: Int32Array,
    protected readonly tlbs: readonly Tlb[],
  ) {
    this.live = words.subarray(0, CPU_WORDS);
    this.parked = tlbs.map((_, index) => {
      const start = PARKED_CPUS_WORD + index * CPU_WORDS;
      return words.subarray(start, start + CPU_WORDS);
    });
  }

  /** A CPU's registers have become the live ones. */
  protected abstract loaded(cpu: number): void;

  words(cpu: number): Int32Array {
    return cpu === this.current ? this.live : this.parked[cpu];
  }

  switchTo(cpu: number): void {
    if (cpu === this.current) return;
    this.parked[this.current].set(this.live);
    this.load(cpu);
  }

  save(): MachineState["cpus"] {
    return this.tlbs.map((tlb, cpu) => ({ words: this.words(cpu).slice(), tlb: tlb.save() }));
  }

  restore(cpus: MachineState["cpus"], current: number): void {
    for (const [cpu, { words, tlb }] of cpus.entries()) {
      this.parked[cpu].set(words);
      this.tlbs[cpu].restore(tlb);
    }
    this.load(current);
  }

  protected load(cpu: number): void {
    this.current = cpu;
    this.live.set(this.parked[cpu]);
    this.loaded(cpu);
  }
}
