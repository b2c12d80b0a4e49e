import type { Architecture } from "../../arch/architecture.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { Trap } from "../../emulator/core/trap.js";

/** Processes that die of a fault are never heard of again, so the oldest are forgotten. */
const MAX_PROCESSES = 1024;

/** Counts how often in a row each process has had one exception, with the same registers. */
export class RepeatedFaults {
  private readonly last = new Map<number | null, { state: string; repeats: number }>();

  constructor(private readonly arch: Architecture) {}

  /** Returns 1 for a fault that is unlike the process's last. */
  count(trap: Trap, pid: number | null, view: Inspector): number {
    const registers = this.arch.registers.general.map((_, number) => view.generalRegister(number));
    const state = [trap.vector, trap.pc, view.faultAddress, ...registers].join();
    const last = this.last.get(pid);
    if (last?.state === state) return ++last.repeats;
    if (this.last.size >= MAX_PROCESSES) this.last.delete(this.last.keys().next().value as number | null);
    this.last.set(pid, { state, repeats: 1 });
    return 1;
  }

  forget(pid: number | null): void {
    this.last.delete(pid);
  }
}
