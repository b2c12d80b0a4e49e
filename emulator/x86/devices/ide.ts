// The primary IDE channel, with two disks in PIO mode (ATA/ATAPI-6).

import type { Nanoseconds, u8, u16, u32, Width } from "../../core/types.js";
import { type Bus, FLOATING_BYTE, type IrqLine } from "../../devices/bus.js";
import type { Clock, Timer } from "../../devices/clock.js";
import { byte, bytes, flag, integer, list, oneOf, record, type Stateful, word } from "../../devices/state.js";
import type { Disk } from "../../devices/wiring.js";
import { decodeCommand, isDiagnostic } from "./ide-commands.js";
import {
  DEFAULT_HEADS,
  DEFAULT_SECTORS_PER_TRACK,
  identifySector,
  MAX_LBA28_SECTORS,
  MAX_MULTIPLE,
  SECTOR_SIZE,
} from "./ide-identify.js";

const LATENCY: Nanoseconds = 2000;

const DATA_PORT = 0x1f0;
const ERROR_FEATURES_PORT = 0x1f1;
const SECTOR_COUNT_PORT = 0x1f2;
const SECTOR_PORT = 0x1f3;
const CYLINDER_LOW_PORT = 0x1f4;
const CYLINDER_HIGH_PORT = 0x1f5;
const DEVICE_PORT = 0x1f6;
const STATUS_COMMAND_PORT = 0x1f7;
const CONTROL_PORT = 0x3f6;

const STATUS_ERROR = 0x01;
const STATUS_DATA_REQUEST = 0x08;
const STATUS_SEEK_COMPLETE = 0x10;
const STATUS_READY = 0x40;
const STATUS_BUSY = 0x80;
const ERROR_ABORTED = 0x04;
const DIAGNOSTIC_PASSED = 0x01;
const DEVICE_HEAD = 0x0f;
const DEVICE_SECOND = 0x10;
const DEVICE_LBA = 0x40;
const DEVICE_ALWAYS_SET = 0xa0;
const CONTROL_NO_INTERRUPT = 0x02;
const CONTROL_RESET = 0x04;
const POWER_MODE_ACTIVE = 0xff;
const MAX_SECTOR_COUNT = 256;
const BUFFER_SIZE = MAX_MULTIPLE * SECTOR_SIZE;
const NO_SUCH_SECTOR = -1;

const IDE_STATE = record({
  drives: list(
    record({
      error: byte,
      failed: flag,
      heads: integer(1, DEVICE_HEAD + 1),
      sectorsPerTrack: byte,
      multiple: integer(0, MAX_MULTIPLE),
    }),
    2,
  ),
  features: byte,
  count: byte,
  sector: byte,
  cylinder: word,
  device: byte,
  control: byte,
  interruptPending: flag,
  /** The drive that took the last command. The fields below describe that command. */
  active: integer(0, 1),
  transfer: oneOf("none", "read", "write"),
  nextSector: integer(NO_SUCH_SECTOR, MAX_LBA28_SECTORS),
  /** Sectors not yet moved between the disk and the buffer. */
  remaining: integer(0, MAX_SECTOR_COUNT),
  blockSectors: integer(1, MAX_MULTIPLE),
  buffer: bytes(BUFFER_SIZE),
  bufferedSectors: integer(0, MAX_MULTIPLE),
  position: integer(0, BUFFER_SIZE),
});
type IdeState = ReturnType<typeof IDE_STATE>;

export class IdeChannel implements Stateful<IdeState> {
  readonly shape = IDE_STATE;
  state: IdeState = {
    // As in QEMU, the MULTIPLE commands work without SET MULTIPLE MODE first.
    drives: [0, 1].map(() => ({
      error: 0,
      failed: false,
      heads: DEFAULT_HEADS,
      sectorsPerTrack: DEFAULT_SECTORS_PER_TRACK,
      multiple: MAX_MULTIPLE,
    })),
    features: 0,
    count: 1,
    sector: 1,
    cylinder: 0,
    device: DEVICE_ALWAYS_SET,
    control: 0,
    interruptPending: false,
    active: 0,
    transfer: "none",
    nextSector: 0,
    remaining: 0,
    blockSectors: 1,
    buffer: new Uint8Array(BUFFER_SIZE),
    bufferedSectors: 0,
    position: 0,
  };
  /** Armed while the drive is busy. The work is already done; the timer only decides when the guest hears of it. */
  private readonly busy: Timer;

  constructor(
    bus: Bus,
    private readonly clock: Clock,
    private readonly irq: IrqLine,
    private readonly disks: readonly (Disk | undefined)[],
  ) {
    this.busy = clock.timer(() => this.setInterrupt(true, this.state.control));
    bus.attachWidePort(DATA_PORT, {
      read: (width) => this.readData(width),
      write: (width, value) => this.writeData(width, value),
      readBlock: (width, into) => {
        const length = this.movable("read", width, into.length);
        into.set(this.state.buffer.subarray(this.state.position, this.state.position + length));
        return this.advance(length);
      },
      writeBlock: (width, from) => {
        const length = this.movable("write", width, from.length);
        this.state.buffer.set(from.subarray(0, length), this.state.position);
        return this.advance(length);
      },
    });
    bus.attachPorts(ERROR_FEATURES_PORT, STATUS_COMMAND_PORT - DATA_PORT, {
      read: (port) => this.readRegister(port),
      write: (port, value) => this.writeRegister(port, value),
    });
    bus.attachPorts(CONTROL_PORT, 1, { read: () => this.status(), write: (_port, value) => this.writeControl(value) });
  }

  private selected(): number {
    return this.state.device & DEVICE_SECOND ? 1 : 0;
  }

  /** As in QEMU, a missing first drive looks ready while there is a second: xv6 waits for that with no boot disk. */
  private responds(): boolean {
    return this.disks[1] !== undefined || this.disks[this.selected()] !== undefined;
  }

  private status(): u8 {
    const { active, control, drives, transfer } = this.state;
    if (!this.responds()) return 0;
    const idle = STATUS_READY | STATUS_SEEK_COMPLETE;
    const isActive = this.selected() === active;
    if (control & CONTROL_RESET || (isActive && this.busy.armed())) return STATUS_BUSY | idle;
    if (isActive && transfer !== "none") return STATUS_DATA_REQUEST | idle;
    return drives[this.selected()].failed ? STATUS_READY | STATUS_ERROR : idle;
  }

  private readRegister(port: u16): u8 {
    const state = this.state;
    if (!this.disks[0] && !this.disks[1]) return 0;
    switch (port) {
      case ERROR_FEATURES_PORT:
        // The first drive answers for a missing second one, in every register but the status.
        return state.drives[this.responds() ? this.selected() : 0].error;
      case SECTOR_COUNT_PORT:
        return state.count;
      case SECTOR_PORT:
        return state.sector;
      case CYLINDER_LOW_PORT:
        return state.cylinder & 0xff;
      case CYLINDER_HIGH_PORT:
        return state.cylinder >> 8;
      case DEVICE_PORT:
        return state.device;
      default:
        this.setInterrupt(false, state.control);
        return this.status();
    }
  }

  private writeRegister(port: u16, value: u8): void {
    const state = this.state;
    if (this.status() & (STATUS_BUSY | STATUS_DATA_REQUEST)) return;
    switch (port) {
      case ERROR_FEATURES_PORT:
        state.features = value;
        break;
      case SECTOR_COUNT_PORT:
        state.count = value;
        break;
      case SECTOR_PORT:
        state.sector = value;
        break;
      case CYLINDER_LOW_PORT:
        state.cylinder = (state.cylinder & 0xff00) | value;
        break;
      case CYLINDER_HIGH_PORT:
        state.cylinder = (state.cylinder & 0xff) | (value << 8);
        break;
      case DEVICE_PORT:
        state.device = value | DEVICE_ALWAYS_SET;
        break;
      default:
        if (this.responds() || (this.disks[0] && isDiagnostic(value))) this.execute(value);
    }
  }

  private writeControl(value: u8): void {
    const resets = (value & CONTROL_RESET) !== 0;
    this.setInterrupt(this.state.interruptPending && !resets, value);
    if (!resets) return;
    this.busy.cancel();
    this.state.transfer = "none";
    this.showSignature();
  }

  /** What the registers hold after a reset or a self-test: the mark of a disk. */
  private showSignature(): void {
    Object.assign(this.state, { count: 1, sector: 1, cylinder: 0, device: DEVICE_ALWAYS_SET });
    for (const drive of this.state.drives) Object.assign(drive, { error: DIAGNOSTIC_PASSED, failed: false });
  }

  private setInterrupt(pending: boolean, control: u8): void {
    const before = this.state.interruptPending && !(this.state.control & CONTROL_NO_INTERRUPT);
    const after = pending && !(control & CONTROL_NO_INTERRUPT);
    this.state.interruptPending = pending;
    this.state.control = control;
    if (after !== before) this.irq(after);
  }

  private execute(code: u8): void {
    const state = this.state;
    const command = decodeCommand(code, state.features, state.count);
    state.active = command === "diagnose" && this.disks[0] ? 0 : this.selected();
    const drive = state.drives[state.active];
    const disk = this.disks[state.active];
    drive.error = 0;
    drive.failed = false;
    this.setInterrupt(false, state.control);
    if (!disk) {
      this.abort();
      return;
    }
    switch (command) {
      case "read":
      case "readMultiple":
        this.beginTransfer("read", command === "read" ? 1 : drive.multiple);
        return;
      case "write":
      case "writeMultiple":
        this.beginTransfer("write", command === "write" ? 1 : drive.multiple);
        return;
      case "identify":
        state.buffer.set(identifySector(state.active, disk.sectors, drive));
        Object.assign(state, { transfer: "read", remaining: 0, bufferedSectors: 1, position: 0 });
        break;
      case "verify":
        if (!this.diskHolding(this.addressedSector(), state.count || MAX_SECTOR_COUNT))
          this.abortFrom(this.addressedSector());
        break;
      case "setMultiple":
        if (state.count > MAX_MULTIPLE || state.count & (state.count - 1)) this.abort();
        else drive.multiple = state.count;
        break;
      case "setGeometry":
        drive.heads = (state.device & DEVICE_HEAD) + 1;
        drive.sectorsPerTrack = state.count;
        break;
      case "diagnose":
        this.showSignature();
        break;
      case "checkPowerMode":
        state.count = POWER_MODE_ACTIVE;
        break;
      case "abort":
        this.abort();
        break;
      case "succeed":
        break;
    }
    this.interruptSoon();
  }

  private interruptSoon(): void {
    this.busy.set(this.clock.now() + LATENCY);
  }

  private abort(): void {
    Object.assign(this.state.drives[this.state.active], { error: ERROR_ABORTED, failed: true });
    this.state.transfer = "none";
    this.interruptSoon();
  }

  /** Fails an access that begins at `first`, and shows the first of its sectors that the disk lacks. */
  private abortFrom(first: number): void {
    const end = Math.min(this.disks[this.state.active]?.sectors ?? 0, MAX_LBA28_SECTORS);
    if (first !== NO_SUCH_SECTOR && first < end) this.showAddress(end);
    this.abort();
  }

  private addressedSector(): number {
    const { device, cylinder, sector, drives, active } = this.state;
    const head = device & DEVICE_HEAD;
    if (device & DEVICE_LBA) return (head << 24) | (cylinder << 8) | sector;
    const { heads, sectorsPerTrack } = drives[active];
    if (sector === 0 || sector > sectorsPerTrack || head >= heads) return NO_SUCH_SECTOR;
    return (cylinder * heads + head) * sectorsPerTrack + sector - 1;
  }

  private showAddress(lba: number): void {
    const state = this.state;
    const { heads, sectorsPerTrack } = state.drives[state.active];
    const isLba = (state.device & DEVICE_LBA) !== 0 || sectorsPerTrack === 0;
    const track = Math.floor(lba / sectorsPerTrack);
    state.sector = isLba ? lba & 0xff : (lba % sectorsPerTrack) + 1;
    state.cylinder = (isLba ? lba >> 8 : track / heads) & 0xffff;
    state.device = (state.device & ~DEVICE_HEAD) | (isLba ? lba >> 24 : track % heads);
  }

  private diskHolding(first: number, count: number): Disk | undefined {
    const disk = this.disks[this.state.active];
    return disk && first >= 0 && first + count <= Math.min(disk.sectors, MAX_LBA28_SECTORS) ? disk : undefined;
  }

  private beginTransfer(transfer: "read" | "write", blockSectors: number): void {
    const state = this.state;
    if (blockSectors === 0) {
      this.abort();
      return;
    }
    state.transfer = transfer;
    state.blockSectors = blockSectors;
    state.nextSector = this.addressedSector();
    state.remaining = state.count || MAX_SECTOR_COUNT;
    this.beginBlock();
  }

  /** A write's first block is asked for at once and without an interrupt. */
  private beginBlock(): void {
    const state = this.state;
    state.bufferedSectors = Math.min(state.blockSectors, state.remaining);
    state.position = 0;
    if (state.transfer === "read") this.accessDisk();
  }

  private endBlock(): void {
    if (this.state.transfer === "write") this.accessDisk();
    if (this.state.remaining === 0) this.state.transfer = "none";
    else if (this.state.transfer !== "none") this.beginBlock();
  }

  /** Moves one block between the buffer and the disk. */
  private accessDisk(): void {
    const state = this.state;
    const disk = this.diskHolding(state.nextSector, state.bufferedSectors);
    if (!disk) {
      this.abortFrom(state.nextSector);
      return;
    }
    for (let index = 0; index < state.bufferedSectors; index++) {
      const data = state.buffer.subarray(index * SECTOR_SIZE, (index + 1) * SECTOR_SIZE);
      if (state.transfer === "read") disk.read(state.nextSector++, data);
      else disk.write(state.nextSector++, data);
    }
    state.remaining = Math.max(0, state.remaining - state.bufferedSectors);
    state.count = state.remaining & 0xff;
    this.showAddress(state.nextSector);
    this.interruptSoon();
  }

  /** How many of `wanted` bytes can cross the data port now, in whole items. The port is at least 16 bits wide. */
  private movable(transfer: "read" | "write", width: Width, wanted: number): number {
    const state = this.state;
    if (width === 1 || state.transfer !== transfer || !(this.status() & STATUS_DATA_REQUEST)) return 0;
    return Math.max(0, Math.min(wanted, state.bufferedSectors * SECTOR_SIZE - state.position)) & -width;
  }

  private advance(length: number): number {
    this.state.position += length;
    if (length > 0 && this.state.position === this.state.bufferedSectors * SECTOR_SIZE) this.endBlock();
    return length;
  }

  private readData(width: Width): u32 {
    if (width === 1) return FLOATING_BYTE;
    const length = this.movable("read", width, width);
    let value = 0;
    for (let lane = 0; lane < length; lane++) value |= this.state.buffer[this.state.position + lane] << (8 * lane);
    this.advance(length);
    return value;
  }

  private writeData(width: Width, value: u32): void {
    const length = this.movable("write", width, width);
    for (let lane = 0; lane < length; lane++) this.state.buffer[this.state.position + lane] = value >>> (8 * lane);
    this.advance(length);
  }
}
