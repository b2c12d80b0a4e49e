import { PAGE_SIZE, type u8, type u32 } from "../../core/types.js";
import type { Bus } from "../../devices/bus.js";
import type { Clock } from "../../devices/clock.js";
import {
  type ApicWires,
  DELIVER_FIXED,
  DELIVER_INIT,
  DELIVER_LOWEST_PRIORITY,
  DELIVER_NMI,
  DELIVER_STARTUP,
  DELIVERY_MODE_MASK,
  DESTINATION_LOGICAL,
  TRIGGER_LEVEL,
  VECTOR_MASK,
} from "./apic-message.js";
import { IoApic } from "./ioapic.js";
import { BOOT_CPU, LAPIC_BASE, LocalApic } from "./lapic.js";
import type { PcHost } from "./pc-host.js";

/** Joins each CPU's local APIC and the I/O APIC, and carries messages between them at once. */
export class ApicBus implements ApicWires {
  readonly lapics: LocalApic[];
  readonly ioapic: IoApic;

  constructor(
    bus: Bus,
    clock: Clock,
    private readonly host: PcHost,
    cpus: number,
  ) {
    this.lapics = Array.from({ length: cpus }, (_, cpu) => new LocalApic(cpu, clock, this, host));
    this.ioapic = new IoApic(bus, this);
    // Every CPU finds its own APIC at the one address. Only 32-bit accesses are defined; QEMU drops the others.
    bus.attachMmio(LAPIC_BASE, PAGE_SIZE, {
      read: (cpu, offset, width) => (width === 4 ? this.lapics[cpu].read(offset) : 0),
      write: (cpu, offset, width, value) => {
        if (width === 4) this.lapics[cpu].write(offset, value);
      },
    });
  }

  addressed(destination: u8, message: u32): number {
    const logical = (message & DESTINATION_LOGICAL) !== 0;
    let cpus = 0;
    for (let cpu = 0; cpu < this.lapics.length; cpu++) {
      if (this.lapics[cpu].answersTo(destination, logical)) cpus |= 1 << cpu;
    }
    return cpus;
  }

  deliver(cpus: number, message: u32): void {
    const mode = message & DELIVERY_MODE_MASK;
    const vector = message & VECTOR_MASK;
    const targets = mode === DELIVER_LOWEST_PRIORITY ? this.leastBusy(cpus) : cpus;
    for (let cpu = 0; cpu < this.lapics.length; cpu++) {
      if (!(targets & (1 << cpu))) continue;
      switch (mode) {
        case DELIVER_FIXED:
        case DELIVER_LOWEST_PRIORITY:
          this.lapics[cpu].request(vector, (message & TRIGGER_LEVEL) !== 0);
          break;
        case DELIVER_NMI:
          this.host.raiseNmi(cpu);
          break;
        case DELIVER_INIT:
          this.init(cpu);
          break;
        case DELIVER_STARTUP:
          this.host.startCpu(cpu, vector);
          break;
      }
    }
  }

  endOfInterrupt(vector: u8): void {
    this.ioapic.endOfInterrupt(vector);
  }

  /** The boot CPU does not wait for a start-up message: it goes back to the BIOS. */
  private init(cpu: number): void {
    if (cpu === BOOT_CPU) {
      this.host.powerOff("reset");
      return;
    }
    this.lapics[cpu].reset();
    this.host.initCpu(cpu);
  }

  /** The one of `cpus` that bids lowest; of equals, the first. */
  private leastBusy(cpus: number): number {
    let winner = 0;
    let lowest = Infinity;
    for (let cpu = 0; cpu < this.lapics.length; cpu++) {
      const bid = this.lapics[cpu].arbitrationBid();
      if (cpus & (1 << cpu) && bid < lowest) {
        winner = 1 << cpu;
        lowest = bid;
      }
    }
    return winner;
  }
}
