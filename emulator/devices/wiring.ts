import { MAX_CPUS, type Nanoseconds, type u8 } from "../core/types.js";

/** What the devices need from the rest of the machine. */
export interface BoardHost {
  now(): Nanoseconds;
  /** The next deadline, or whether some CPU has an interrupt to take, may have changed. */
  attention(): void;
  /** The guest asked for the power to go off, or for a reset. */
  powerOff(request: "off" | "reset"): void;
  serialOutput(byte: u8): void;
}

/** A disk of 512-byte sectors. Its contents are checkpointed with memory, not with the controller. */
export interface Disk {
  readonly sectors: number;
  read(sector: number, into: Uint8Array): void;
  write(sector: number, from: Uint8Array): void;
}

export function checkCpuCount(cpus: number): void {
  if (!Number.isInteger(cpus) || cpus < 1 || cpus > MAX_CPUS) {
    throw new Error(`the machine has 1 to ${MAX_CPUS} CPUs, not ${cpus}`);
  }
}
