import type { PhysicalAddress, u8, u16, u32, Width } from "../core/types.js";

/** An interrupt request wire. */
export type IrqLine = (level: boolean) => void;

/** Registers one byte wide. The bus splits a wider access into bytes at consecutive ports. */
export interface BytePorts {
  read(port: u16): u8;
  write(port: u16, value: u8): void;
}

/** A register that takes an access of any width whole. */
export interface WidePort {
  read(width: Width): u32;
  write(width: Width, value: u32): void;
  /** The same as repeated single accesses. Returns the bytes moved, which may be fewer than asked, or none. */
  readBlock?(width: Width, into: Uint8Array): number;
  writeBlock?(width: Width, from: Uint8Array): number;
}

export interface MmioRegion {
  read(cpu: number, offset: number, width: Width): u32;
  write(cpu: number, offset: number, width: Width, value: u32): void;
}

const PORT_COUNT = 0x10000;
const PORT_MASK = PORT_COUNT - 1;

/** What a read gives when no device drives the data lines. */
export const FLOATING_BYTE = 0xff;

export function truncate(value: number, width: Width): u32 {
  return width === 4 ? value >>> 0 : value & ((1 << (8 * width)) - 1);
}

/** Routes port and memory-mapped accesses to the device that claimed the address. */
export class Bus {
  private readonly byteDevices: BytePorts[] = [{ read: () => FLOATING_BYTE, write: () => {} }];
  private readonly wideDevices: (WidePort | undefined)[] = [undefined];
  private readonly byteDeviceAt = new Uint8Array(PORT_COUNT);
  private readonly wideDeviceAt = new Uint8Array(PORT_COUNT);
  private readonly regions: { base: PhysicalAddress; size: number; device: MmioRegion }[] = [];

  attachPorts(first: u16, count: number, device: BytePorts): void {
    this.byteDeviceAt.fill(this.byteDevices.push(device) - 1, first, first + count);
  }

  attachWidePort(port: u16, device: WidePort): void {
    this.wideDeviceAt[port] = this.wideDevices.push(device) - 1;
  }

  attachMmio(base: PhysicalAddress, size: number, device: MmioRegion): void {
    this.regions.push({ base, size, device });
  }

  widePort(port: u16): WidePort | undefined {
    return this.wideDevices[this.wideDeviceAt[port]];
  }

  readPort(port: u16, width: Width): u32 {
    const wide = this.widePort(port);
    if (wide) return truncate(wide.read(width), width);
    let value = 0;
    for (let lane = 0; lane < width; lane++) {
      const at = (port + lane) & PORT_MASK;
      value |= this.byteDevices[this.byteDeviceAt[at]].read(at) << (8 * lane);
    }
    return value >>> 0;
  }

  writePort(port: u16, width: Width, value: u32): void {
    const wide = this.widePort(port);
    if (wide) {
      wide.write(width, truncate(value, width));
      return;
    }
    for (let lane = 0; lane < width; lane++) {
      const at = (port + lane) & PORT_MASK;
      this.byteDevices[this.byteDeviceAt[at]].write(at, (value >>> (8 * lane)) & 0xff);
    }
  }

  /** Unassigned memory reads as zero, as in QEMU. */
  readMmio(cpu: number, address: PhysicalAddress, width: Width): u32 {
    const region = this.regionAt(address);
    return region ? truncate(region.device.read(cpu, address - region.base, width), width) : 0;
  }

  writeMmio(cpu: number, address: PhysicalAddress, width: Width, value: u32): void {
    const region = this.regionAt(address);
    region?.device.write(cpu, address - region.base, width, truncate(value, width));
  }

  private regionAt(address: PhysicalAddress): Bus["regions"][number] | undefined {
    for (let index = 0; index < this.regions.length; index++) {
      const region = this.regions[index];
      if (address >= region.base && address < region.base + region.size) return region;
    }
    return undefined;
  }
}
