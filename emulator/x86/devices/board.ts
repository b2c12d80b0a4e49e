import type { Devices } from "../../core/machine-parts.js";
import type { Nanoseconds, PhysicalAddress, u8, u16, u32, Width } from "../../core/types.js";
import { Bus, type IrqLine } from "../../devices/bus.js";
import { Clock } from "../../devices/clock.js";
import { type BoardState, DeviceSet } from "../../devices/device-set.js";
import type { TypedInput } from "../../devices/typed-input.js";
import { Uart } from "../../devices/uart.js";
import { checkCpuCount, type Disk } from "../../devices/wiring.js";
import { ApicBus } from "./apic-bus.js";
import { Cga } from "./cga.js";
import { Chipset } from "./chipset.js";
import { Cmos } from "./cmos.js";
import { attachAsCom1 } from "./com1.js";
import { IdeChannel } from "./ide.js";
import { pinOfIsaIrq } from "./ioapic.js";
import { Keyboard } from "./keyboard.js";
import { BOOT_CPU, type LocalApic } from "./lapic.js";
import type { PcHost } from "./pc-host.js";
import { PicPair } from "./pic.js";
import { Pit } from "./pit.js";
import { scanCodesFor } from "./scan-codes.js";

export { LAPIC_BASE } from "./lapic.js";

const IRQ_TIMER = 0;
const IRQ_KEYBOARD = 1;
const IRQ_COM1 = 4;
const IRQ_CLOCK = 8;
const IRQ_IDE = 14;

export interface BoardOptions {
  cpus: number;
  disks: [Disk | undefined, Disk | undefined];
}

/**
 * Everything in the PC but the CPUs and RAM. Whatever reads or changes a device first fires the timers that are due,
 * so the state does not depend on how often `runDue` is called. The constructor does not call the host.
 */
export class Board implements Devices {
  private readonly bus = new Bus();
  private readonly clock: Clock;
  private readonly cga: Cga;
  private readonly lapics: LocalApic[];
  private readonly pic: PicPair;
  private readonly uart: Uart;
  private readonly serialInput: TypedInput;
  private readonly keyInput: TypedInput;
  private readonly devices: DeviceSet;

  constructor(host: PcHost, { cpus, disks }: BoardOptions) {
    checkCpuCount(cpus);
    let assembled = false;
    const bus = this.bus;
    const clock = new Clock({ now: () => host.now(), attention: () => assembled && host.attention() });
    const { lapics, ioapic } = new ApicBus(bus, clock, host, cpus);
    const pic = new PicPair(bus, (level) => lapics[BOOT_CPU].setLint0(level));
    const isaIrq =
      (irq: number): IrqLine =>
      (level) => {
        pic.setIrq(irq, level);
        ioapic.setPin(pinOfIsaIrq(irq), level);
      };
    const uart = new Uart(clock, isaIrq(IRQ_COM1), host);
    attachAsCom1(bus, uart);
    const keyboard = new Keyboard(bus, clock, isaIrq(IRQ_KEYBOARD), host);
    this.cga = new Cga(bus, clock);

    this.devices = new DeviceSet({
      clock,
      ...Object.fromEntries(lapics.map((lapic, cpu) => [`lapic${cpu}`, lapic])),
      ioapic,
      pic,
      uart,
      serialInput: uart.input,
      keyboard,
      keyInput: keyboard.input,
      pit: new Pit(bus, clock, isaIrq(IRQ_TIMER)),
      ide: new IdeChannel(bus, clock, isaIrq(IRQ_IDE), disks),
      cmos: new Cmos(bus, clock, isaIrq(IRQ_CLOCK)),
      cga: this.cga,
      chipset: new Chipset(bus, host),
    });

    this.clock = clock;
    this.lapics = lapics;
    this.pic = pic;
    this.uart = uart;
    this.serialInput = uart.input;
    this.keyInput = keyboard.input;
    assembled = true;
  }

  readPort(port: u16, width: Width): u32 {
    this.clock.runDue();
    return this.bus.readPort(port, width);
  }

  writePort(port: u16, width: Width, value: u32): void {
    this.clock.runDue();
    this.bus.writePort(port, width, value);
  }

  /** Bulk `rep ins`, with the effect of single reads at this instant. Returns the bytes moved; 0 means "go singly". */
  readPortBlock(port: u16, width: Width, into: Uint8Array): number {
    this.clock.runDue();
    return this.bus.widePort(port)?.readBlock?.(width, into) ?? 0;
  }

  /** Bulk `rep outs`, on the same terms as `readPortBlock`. */
  writePortBlock(port: u16, width: Width, from: Uint8Array): number {
    this.clock.runDue();
    return this.bus.widePort(port)?.writeBlock?.(width, from) ?? 0;
  }

  readMmio(cpu: number, address: PhysicalAddress, width: Width): u32 {
    this.clock.runDue();
    return this.bus.readMmio(cpu, address, width);
  }

  writeMmio(cpu: number, address: PhysicalAddress, width: Width, value: u32): void {
    this.clock.runDue();
    this.bus.writeMmio(cpu, address, width, value);
  }

  /** Infinity if no timer is running. */
  nextDeadline(): Nanoseconds {
    return this.clock.next;
  }

  runDue(): void {
    this.clock.runDue();
  }

  get screenAddress(): PhysicalAddress {
    return this.cga.screenAddress;
  }

  /** Fires no timer: call `runDue` first when the deadline has come. */
  hasInterrupt(cpu: number): boolean {
    return this.lapics[cpu].hasInterrupt;
  }

  /** The CPU takes its interrupt. Returns the vector. */
  acknowledge(cpu: number): u8 {
    this.clock.runDue();
    const lapic = this.lapics[cpu];
    return lapic.hasExternalInterrupt() ? this.pic.acknowledge() : lapic.acknowledge();
  }

  typeSerial(bytes: Uint8Array): void {
    this.clock.runDue();
    this.serialInput.append(bytes);
  }

  get hasPendingInput(): boolean {
    return this.serialInput.state.length + this.uart.state.received.length + this.keyInput.state.length > 0;
  }

  /** Types ASCII text on the keyboard. */
  typeKeys(text: Uint8Array): void {
    this.clock.runDue();
    this.keyInput.append(scanCodesFor(text));
  }

  save(): BoardState {
    this.clock.runDue();
    return this.devices.save();
  }

  /** Throws, and changes nothing, if `state` does not have the shape and ranges of this board's. */
  restore(state: BoardState): void {
    this.devices.restore(state);
  }
}
