import type { u8 } from "../../core/types.js";
import type { BoardHost } from "../../devices/wiring.js";

/** With what a local APIC can do to a CPU. */
export interface PcHost extends BoardHost {
  /** INIT: the CPU resets and waits for a start-up message. */
  initCpu(cpu: number): void;
  /** Start-up: a waiting CPU begins in real mode at `page * 4096`; any other ignores it. */
  startCpu(cpu: number, page: u8): void;
  raiseNmi(cpu: number): void;
}
