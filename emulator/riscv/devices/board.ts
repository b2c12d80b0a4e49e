import type { Devices } from "../../core/machine-parts.js";
import { type Nanoseconds, type PhysicalAddress, Unsupported } from "../../core/types.js";
import { Clock } from "../../devices/clock.js";
import { type BoardState, DeviceSet } from "../../devices/device-set.js";
import { UART_REGISTERS, Uart } from "../../devices/uart.js";
import { checkCpuCount, type Disk } from "../../devices/wiring.js";
import { absentDevices, type Region } from "./absent.js";
import { Clint } from "./clint.js";
import { finisher } from "./finisher.js";
import { Plic } from "./plic.js";
import { VirtioBlock } from "./virtio-block.js";
import { emptyTransport, VirtioMmio } from "./virtio-mmio.js";
import { type AccessWidth, ANY_WIDTH, type Registers, type VirtHost } from "./wiring.js";

export type { VirtHost } from "./wiring.js";

const IRQ_DISK = 1;
const IRQ_UART = 10;
const VIRTIO_SLOTS = 8;
const TIMER = { base: 0x2004000, size: 0x8000 };

export function isTimer(address: PhysicalAddress): boolean {
  return address >= TIMER.base && address < TIMER.base + TIMER.size;
}

export interface BoardOptions {
  harts: number;
  disk: Disk | undefined;
  /** MMIO version 1 rather than 2. */
  legacyVirtio: boolean;
}

/**
 * QEMU's `virt` board, but for the harts and RAM. Whatever reads or changes a device first fires the timers that are
 * due, so the state does not depend on how often `runDue` is called. The constructor does not call the host.
 */
export class Board implements Devices {
  private readonly clock: Clock;
  private readonly clint: Clint;
  private readonly plic: Plic;
  private readonly uart: Uart;
  private readonly devices: DeviceSet;
  private readonly regions: Region[];

  constructor(host: VirtHost, { harts, disk, legacyVirtio }: BoardOptions) {
    checkCpuCount(harts);
    const attention = (): void => host.attention();
    const clock = new Clock(host);
    const clint = new Clint(clock, harts, attention);
    const plic = new Plic(harts, attention);
    const uart = new Uart(clock, (level) => level && plic.request(IRQ_UART), host, true);
    const virtio =
      disk && new VirtioMmio(clock, host, () => plic.request(IRQ_DISK), new VirtioBlock(disk), legacyVirtio);
    const slots = Array.from({ length: VIRTIO_SLOTS }, (_, slot): Region => {
      return [0x10001000 + slot * 0x1000, 0x200, (slot === 0 && virtio) || emptyTransport(legacyVirtio)];
    });
    this.regions = [
      [0x10000000, UART_REGISTERS, uartRegisters(uart)],
      [0xc000000, 0x600000, plic],
      [0x2000000, 0x4000, clint.software],
      [TIMER.base, TIMER.size, clint.timer],
      ...slots,
      [0x100000, 0x1000, finisher(host)],
      ...absentDevices(),
    ];
    this.devices = new DeviceSet({ clock, clint, plic, uart, serialInput: uart.input, ...(virtio && { virtio }) });
    this.clock = clock;
    this.clint = clint;
    this.plic = plic;
    this.uart = uart;
  }

  /**
   * As bits of mip. STIP is set while time >= stimecmp, whether or not the hart has Sstc switched on.
   * Fires no timer: call `runDue` first when the deadline has come.
   */
  interrupts(hart: number): number {
    return this.clint.state.lines[hart] | this.plic.lines[hart];
  }

  /** Zero-extended, or undefined for an access fault. */
  read(address: PhysicalAddress, width: AccessWidth): bigint | undefined {
    const region = this.regionFor(address, width);
    return region && BigInt.asUintN(8 * width, region[2].read(address - region[0], width));
  }

  /** False for an access fault. */
  write(address: PhysicalAddress, width: AccessWidth, value: bigint): boolean {
    const region = this.regionFor(address, width);
    region?.[2].write(address - region[0], width, BigInt.asUintN(8 * width, value));
    return region !== undefined;
  }

  /** mtime. */
  get time(): bigint {
    return this.clint.time;
  }

  supervisorCompare(hart: number): bigint {
    return this.clint.supervisorCompare(hart);
  }

  setSupervisorCompare(hart: number, value: bigint): void {
    this.clock.runDue();
    this.clint.setSupervisorCompare(hart, value);
  }

  nextDeadline(): Nanoseconds {
    return this.clock.next;
  }

  runDue(): void {
    this.clock.runDue();
  }

  typeSerial(bytes: Uint8Array): void {
    this.clock.runDue();
    this.uart.input.append(bytes);
  }

  typeKeys(): void {
    throw new Unsupported("the virt board has no keyboard: type on the serial port");
  }

  get hasPendingInput(): boolean {
    return this.uart.input.state.length + this.uart.state.received.length > 0;
  }

  save(): BoardState {
    this.clock.runDue();
    return this.devices.save();
  }

  restore(state: BoardState): void {
    this.devices.restore(state);
  }

  /** The region that accepts an access, with its devices brought up to date. */
  private regionFor(address: PhysicalAddress, width: AccessWidth): Region | undefined {
    this.clock.runDue();
    const region = this.regions.find(([base, size]) => address >= base && address < base + size);
    return address % width === 0 && region?.[2].widths.includes(width) ? region : undefined;
  }
}

/** A wide access reaches one register, with its low byte. */
function uartRegisters(uart: Uart): Registers {
  return {
    widths: ANY_WIDTH,
    read: (offset) => BigInt(uart.readRegister(offset)),
    write: (offset, _width, value) => uart.writeRegister(offset, Number(value & 0xffn)),
  };
}
