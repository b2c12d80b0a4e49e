import type { Architecture } from "../../arch/architecture.js";
import type { Inspector } from "../../emulator/core/inspector.js";
import type { Trap } from "../../emulator/core/trap.js";

/** Processes that die of a fault are never heard of again, so the oldest are forgotten. */
const MAX_PROCESSES = 1024;

const MAX_CYCLE = 16;

/**
 * Counts how often in a row each process has had one exception, with the same registers. While no trap returns, a few may take turns:
 * a handler that faults at once can have swapped a register first.
 */
export class RepeatedFaults {
  /** By process, each state with its count, the latest last. */
  private readonly recent = new Map<number | null, Map<string, number>>();
  private hasReturned = false;

  constructor(private readonly arch: Architecture) {}

  /** Returns 1 for a fault that is unlike those before. */
  count(trap: Trap, pid: number | null, view: Inspector): number {
    const registers = this.arch.registers.general.map((_, number) => view.generalRegister(number));
    const state = [trap.vector, trap.pc, view.faultAddress, ...registers].join();
    const states = new Map([...(this.recent.get(pid) ?? [])].slice(this.hasReturned ? -1 : -MAX_CYCLE));
    const repeats = (states.get(state) ?? 0) + 1;
    states.delete(state);
    if (!this.recent.has(pid) && this.recent.size >= MAX_PROCESSES)
      this.recent.delete(this.recent.keys().next().value as number | null);
    this.recent.set(pid, states.set(state, repeats));
    this.hasReturned = false;
    return repeats;
  }

  noteReturn(): void {
    this.hasReturned = true;
  }

  forget(pid: number | null): void {
    this.recent.delete(pid);
  }
}
