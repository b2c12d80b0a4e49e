import type { Disk } from "../../../emulator/devices/wiring.js";
import { Board } from "../../../emulator/x86/devices/board.js";

export const LAPIC = 0xfee00000;
export const IOAPIC = 0xfec00000;

/** Every byte depends on its sector and on its place in it. */
export function diskImage(sectors: number): Uint8Array {
  return Uint8Array.from({ length: sectors * 512 }, (_, at) => (at >> 9) * 7 + (at % 251));
}

export function diskOver(image: Uint8Array): Disk {
  const bytesOf = (sector: number) => {
    if (!(sector >= 0 && sector < image.length / 512)) throw new RangeError(`no sector ${sector}`);
    return image.subarray(sector * 512, (sector + 1) * 512);
  };
  return {
    sectors: image.length / 512,
    read: (sector, into) => into.set(bytesOf(sector)),
    write: (sector, from) => bytesOf(sector).set(from),
  };
}

/** A board on a test bench: the test moves time and sees what the board asks of its host. */
export class Bench {
  time = 0;
  attentions = 0;
  events: string[] = [];
  serial: number[] = [];
  readonly board: Board;

  constructor(
    cpus = 1,
    readonly images: (Uint8Array | undefined)[] = [],
  ) {
    this.board = new Board(
      {
        now: () => this.time,
        attention: () => this.attentions++,
        initCpu: (cpu) => this.events.push(`init ${cpu}`),
        startCpu: (cpu, page) => this.events.push(`start ${cpu} at ${page}`),
        raiseNmi: (cpu) => this.events.push(`nmi ${cpu}`),
        powerOff: (request) => this.events.push(request),
        serialOutput: (byte) => this.serial.push(byte),
      },
      { cpus, disks: [images[0] && diskOver(images[0]), images[1] && diskOver(images[1])] },
    );
  }

  wait(nanoseconds: number) {
    this.time += nanoseconds;
    this.board.runDue();
  }

  inb(port: number) {
    return this.board.readPort(port, 1);
  }

  outb(port: number, ...values: number[]) {
    for (const value of values) this.board.writePort(port, 1, value);
  }

  lapic(offset: number, cpu = 0) {
    return this.board.readMmio(cpu, LAPIC + offset, 4);
  }

  setLapic(offset: number, value: number, cpu = 0) {
    this.board.writeMmio(cpu, LAPIC + offset, 4, value);
  }

  ioapic(register: number) {
    this.board.writeMmio(0, IOAPIC, 4, register);
    return this.board.readMmio(0, IOAPIC + 0x10, 4);
  }

  setIoapic(register: number, value: number) {
    this.board.writeMmio(0, IOAPIC, 4, register);
    this.board.writeMmio(0, IOAPIC + 0x10, 4, value);
  }

  /** The vector that the CPU takes now, if any. */
  take(cpu = 0) {
    return this.board.hasInterrupt(cpu) ? this.board.acknowledge(cpu) : undefined;
  }

  /** Leaves only these 8259 inputs unmasked. */
  listenTo(...irqs: number[]) {
    const mask = ~irqs.reduce((open, irq) => open | (1 << irq), 1 << 2);
    this.outb(0x21, mask & 0xff);
    this.outb(0xa1, (mask >> 8) & 0xff);
    return this;
  }

  /** Takes an interrupt from the 8259s and ends it. */
  serve() {
    const vector = this.take();
    this.outb(0xa0, 0x20);
    this.outb(0x20, 0x20);
    return vector;
  }
}

export const text = (string: string) => new TextEncoder().encode(string);
