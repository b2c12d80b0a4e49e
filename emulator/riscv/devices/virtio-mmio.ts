// The memory-mapped virtio transport, in versions 1 (legacy) and 2 (Virtual I/O Device 1.1, section 4.2), with one queue.

import { type Nanoseconds, PAGE_SIZE, Unsupported, type u32 } from "../../core/types.js";
import type { Clock, Timer } from "../../devices/clock.js";
import { byte, dword, flag, integer, list, record, type Stateful, word } from "../../devices/state.js";
import {
  BrokenQueue,
  type Chain,
  legacyLayout,
  MAX_QUEUE_SIZE,
  type QueueLayout,
  type Ram,
  Virtqueue,
} from "./virtqueue.js";
import { type AccessWidth, ANY_WIDTH, halves, joinHalves, type Registers, splitHalves } from "./wiring.js";

/** From a notification to its interrupt. The requests themselves are served at once. */
const LATENCY: Nanoseconds = 2000;
/** One step serves a whole queue, whose descriptors can ask for terabytes. */
const MAX_MIB_AT_ONCE = 64;
const DEFAULT_QUEUE_SIZE = 256;

const MAGIC = 0x00;
const VERSION = 0x04;
const DEVICE_ID = 0x08;
const VENDOR_ID = 0x0c;
const DEVICE_FEATURES = 0x10;
const DEVICE_FEATURES_SELECT = 0x14;
const DRIVER_FEATURES = 0x20;
const DRIVER_FEATURES_SELECT = 0x24;
const LEGACY_PAGE_SIZE = 0x28;
const QUEUE_SELECT = 0x30;
const QUEUE_SIZE_MAX = 0x34;
const QUEUE_SIZE = 0x38;
const LEGACY_QUEUE_ALIGN = 0x3c;
const LEGACY_QUEUE_PAGE = 0x40;
const QUEUE_READY = 0x44;
const QUEUE_NOTIFY = 0x50;
const INTERRUPT_STATUS = 0x60;
const INTERRUPT_ACKNOWLEDGE = 0x64;
const STATUS = 0x70;
/** The descriptor table's, the available ring's and the used ring's, each as a low and a high word. */
const QUEUE_ADDRESSES = [0x80, 0x90, 0xa0];
/** All ones: there is no shared memory region. */
const SHARED_MEMORY_LENGTH = 0xb0;
const CONFIG = 0x100;

const MAGIC_VIRT = 0x74726976;
const VENDOR_QEMU = 0x554d4551;
const FEATURE_NOTIFY_ON_EMPTY = 1 << 24;
const FEATURE_INDIRECT = 1 << 28;
const FEATURE_EVENT_INDEX = 1 << 29;
/** In the second word. */
const FEATURE_VERSION_1 = 1;
const STATUS_NEEDS_RESET = 0x40;
const INTERRUPT_USED = 1;
const INTERRUPT_CONFIG = 2;

/** What is plugged into a transport. */
export interface VirtioDevice {
  readonly id: number;
  readonly features: u32;
  /** Read-only. */
  readonly config: Uint8Array;
  /** May throw BrokenQueue. */
  serve(chain: Chain): void;
}

const TRANSPORT_STATE = record({
  status: byte,
  deviceFeaturesWord: integer(0, 1),
  driverFeaturesWord: integer(0, 1),
  driverFeatures: halves,
  pageShift: integer(0, 31),
  selectedQueue: dword,
  queueSize: integer(1, MAX_QUEUE_SIZE),
  queueAlignment: integer(1, 0xffffffff),
  /** The legacy interface has only the first. */
  queueAddresses: list(halves, QUEUE_ADDRESSES.length),
  queueReady: flag,
  /** In both rings, since every chain is used as soon as it is taken. */
  position: word,
  interruptStatus: byte,
  /** What joins `interruptStatus` when the timer fires. */
  comingInterrupts: byte,
  broken: flag,
});
type TransportState = ReturnType<typeof TRANSPORT_STATE>;

function resetState(): TransportState {
  return {
    status: 0,
    deviceFeaturesWord: 0,
    driverFeaturesWord: 0,
    driverFeatures: [0, 0],
    pageShift: 0,
    selectedQueue: 0,
    queueSize: DEFAULT_QUEUE_SIZE,
    queueAlignment: PAGE_SIZE,
    queueAddresses: QUEUE_ADDRESSES.map(() => [0, 0]),
    queueReady: false,
    position: 0,
    interruptStatus: 0,
    comingInterrupts: 0,
    broken: false,
  };
}

function identity(offset: number, isLegacy: boolean): u32 {
  if (offset === MAGIC) return MAGIC_VIRT;
  if (offset === VERSION) return isLegacy ? 1 : 2;
  return offset === VENDOR_ID ? VENDOR_QEMU : 0;
}

/** A slot with nothing in it has the device id 0. */
export function emptyTransport(isLegacy: boolean): Registers {
  return { widths: ANY_WIDTH, read: (offset) => BigInt(identity(offset, isLegacy)), write: () => {} };
}

export class VirtioMmio implements Stateful<TransportState>, Registers {
  readonly widths = ANY_WIDTH;
  readonly shape = TRANSPORT_STATE;
  state = resetState();
  private readonly timer: Timer;

  constructor(
    private readonly clock: Clock,
    private readonly ram: Ram,
    private readonly requestInterrupt: () => void,
    private readonly device: VirtioDevice,
    private readonly isLegacy: boolean,
  ) {
    this.timer = clock.timer(() => {
      this.state.interruptStatus |= this.state.comingInterrupts;
      this.state.comingInterrupts = 0;
      requestInterrupt();
    });
  }

  read(offset: number, width: AccessWidth): bigint {
    if (width === 8) return this.read(offset, 4) | (this.read(offset + 4, 4) << 32n);
    if (offset < CONFIG) return width === 4 ? BigInt(this.readRegister(offset)) : 0n;
    const bytes = this.device.config.subarray(offset - CONFIG, offset - CONFIG + width);
    return bytes.length < width ? 0xffffffffn : bytes.reduceRight((value, next) => (value << 8n) | BigInt(next), 0n);
  }

  write(offset: number, width: AccessWidth, value: bigint): void {
    if (width < 4) return;
    const [low, high] = splitHalves(value);
    this.writeRegister(offset, low);
    if (width === 8) this.writeRegister(offset + 4, high);
  }

  private offeredFeatures(word: number): u32 {
    if (word === 1) return this.isLegacy ? 0 : FEATURE_VERSION_1;
    const legacy = this.isLegacy ? FEATURE_NOTIFY_ON_EMPTY : 0;
    return this.device.features | FEATURE_INDIRECT | FEATURE_EVENT_INDEX | legacy;
  }

  private readRegister(offset: number): u32 {
    const { state, isLegacy } = this;
    const hasQueue = state.selectedQueue === 0;
    switch (offset) {
      case DEVICE_ID:
        return this.device.id;
      case DEVICE_FEATURES:
        return this.offeredFeatures(state.deviceFeaturesWord);
      case QUEUE_SIZE_MAX:
        return hasQueue ? MAX_QUEUE_SIZE : 0;
      case LEGACY_QUEUE_PAGE:
        return hasQueue && isLegacy
          ? splitHalves(joinHalves(state.queueAddresses[0]) >> BigInt(state.pageShift))[0]
          : 0;
      case QUEUE_READY:
        return Number(hasQueue && !isLegacy && state.queueReady);
      case INTERRUPT_STATUS:
        return state.interruptStatus;
      case STATUS:
        return state.status;
      case SHARED_MEMORY_LENGTH:
      case SHARED_MEMORY_LENGTH + 4:
        return 0xffffffff;
      default:
        return identity(offset, isLegacy);
    }
  }

  private writeRegister(offset: number, value: u32): void {
    const { state } = this;
    switch (offset) {
      case DEVICE_FEATURES_SELECT:
        state.deviceFeaturesWord = Math.min(value, 1);
        break;
      case DRIVER_FEATURES_SELECT:
        state.driverFeaturesWord = Math.min(value, 1);
        break;
      case DRIVER_FEATURES:
        state.driverFeatures[state.driverFeaturesWord] = value & this.offeredFeatures(state.driverFeaturesWord);
        break;
      case LEGACY_PAGE_SIZE:
        state.pageShift = value === 0 ? 0 : 31 - Math.clz32(value & -value);
        break;
      case QUEUE_SELECT:
        state.selectedQueue = value;
        break;
      case QUEUE_NOTIFY:
        if (value === 0 && state.queueReady && !state.broken) this.notify();
        break;
      case INTERRUPT_ACKNOWLEDGE:
        state.interruptStatus &= ~value;
        if (state.interruptStatus !== 0) this.requestInterrupt();
        break;
      case STATUS:
        state.status = value & 0xff;
        if (state.status === 0) this.reset();
        break;
      default:
        if (state.selectedQueue === 0) this.writeQueueRegister(offset, value);
    }
  }

  private writeQueueRegister(offset: number, value: u32): void {
    const { state } = this;
    if (offset === QUEUE_SIZE) {
      if (value > 0 && value <= MAX_QUEUE_SIZE) state.queueSize = value;
    } else if (!this.isLegacy) {
      const part = QUEUE_ADDRESSES.indexOf(offset & ~4);
      if (part >= 0) state.queueAddresses[part][(offset & 4) / 4] = value;
      if (offset === QUEUE_READY) state.queueReady = value !== 0;
    } else if (offset === LEGACY_QUEUE_ALIGN) {
      if (value > 0) state.queueAlignment = value;
    } else if (offset === LEGACY_QUEUE_PAGE) {
      state.queueAddresses[0] = splitHalves(BigInt(value) << BigInt(state.pageShift));
      state.queueReady = true;
      if (value === 0) this.reset();
    }
  }

  private reset(): void {
    // A legacy driver gives the page size once, before it resets the device.
    this.state = { ...resetState(), pageShift: this.state.pageShift };
    this.timer.cancel();
  }

  private get layout(): QueueLayout {
    const { queueAddresses, queueSize: size, queueAlignment } = this.state;
    const [descriptors, available, used] = queueAddresses.map(([low, high]) => high * 2 ** 32 + low);
    return this.isLegacy ? legacyLayout(descriptors, size, queueAlignment) : { size, descriptors, available, used };
  }

  private notify(): void {
    const { state } = this;
    const first = state.position;
    try {
      if (this.serveQueue()) this.interruptSoon(INTERRUPT_USED);
    } catch (error) {
      if (!(error instanceof BrokenQueue)) throw error;
      state.broken = true;
      if (state.position !== first) this.interruptSoon(INTERRUPT_USED);
      if (!(state.driverFeatures[1] & FEATURE_VERSION_1)) return;
      state.status |= STATUS_NEEDS_RESET;
      this.interruptSoon(INTERRUPT_USED | INTERRUPT_CONFIG);
    }
  }

  /** Returns whether the driver wants an interrupt for what was done. */
  private serveQueue(): boolean {
    const { state } = this;
    const queue = new Virtqueue(this.ram, this.layout);
    const first = state.position;
    // It is counted once, so a request that overwrites the ring cannot keep the device going.
    const count = queue.countAvailable(first);
    for (let served = 0, bytes = 0; served < count; served++) {
      const chain = queue.chainAt(state.position);
      bytes += chain.readable.length + chain.writable.length;
      if (bytes > MAX_MIB_AT_ONCE * 2 ** 20)
        throw new Unsupported(`a virtio transfer of more than ${MAX_MIB_AT_ONCE} MiB at once is unsupported`);
      this.device.serve(chain);
      queue.markUsed(state.position, chain);
      state.position = (state.position + 1) & 0xffff;
    }
    if (count === 0) return false;
    const [features] = state.driverFeatures;
    const isWanted = features & FEATURE_EVENT_INDEX ? queue.exchangeEvents(first, count) : queue.wantsInterrupts;
    return isWanted || (features & FEATURE_NOTIFY_ON_EMPTY) !== 0;
  }

  private interruptSoon(causes: number): void {
    this.state.comingInterrupts |= causes;
    if (!this.timer.armed()) this.timer.set(this.clock.now() + LATENCY);
  }
}
