// The I/O APIC (Intel 82093AA data sheet), with the EOI register that version 0x20 adds.

import { PAGE_SIZE, Unsupported, type u8, type u32 } from "../../core/types.js";
import type { Bus } from "../../devices/bus.js";
import { byte, flag, integer, list, record, type Stateful } from "../../devices/state.js";
import {
  type ApicWires,
  DELIVER_FIXED,
  DELIVER_INIT,
  DELIVER_LOWEST_PRIORITY,
  DELIVER_NMI,
  DELIVERY_MODE_MASK,
  deliveryModeName,
  ID_SHIFT,
  MASKED,
  TRIGGER_LEVEL,
  VECTOR_MASK,
} from "./apic-message.js";

export const IOAPIC_BASE = 0xfec00000;
export const IOAPIC_ID = 0;
export const IOAPIC_VERSION = 0x20;

const PINS = 24;
const TIMER_PIN = 2;
const SELECT = 0x00;
const WINDOW = 0x10;
const END_OF_INTERRUPT = 0x40;
const REGISTER_ID = 0x00;
const REGISTER_VERSION = 0x01;
const REGISTER_ARBITRATION = 0x02;
const REDIRECTION_TABLE = 0x10;
const ID_MASK = 0xf;
const REMOTE_IRR = 1 << 14;
const ENTRY_WRITABLE = 0x1afff;

/** Pin 0 is where the 8259's output belongs, so a PC wires the timer to pin 2. */
export function pinOfIsaIrq(irq: number): number {
  return irq === 0 ? TIMER_PIN : irq;
}

const IOAPIC_STATE = record({
  id: integer(0, ID_MASK),
  selected: byte,
  pins: list(record({ entry: integer(0, ENTRY_WRITABLE | REMOTE_IRR), destination: byte, high: flag }), PINS),
});
type IoApicState = ReturnType<typeof IOAPIC_STATE>;
type Pin = IoApicState["pins"][number];

function isVectored(entry: u32): boolean {
  const mode = entry & DELIVERY_MODE_MASK;
  return mode === DELIVER_FIXED || mode === DELIVER_LOWEST_PRIORITY;
}

/** NMI and INIT are edge-triggered whatever the entry says. */
function isLevelTriggered(entry: u32): boolean {
  return (entry & TRIGGER_LEVEL) !== 0 && isVectored(entry);
}

export class IoApic implements Stateful<IoApicState> {
  readonly shape = IOAPIC_STATE;
  state: IoApicState = {
    id: IOAPIC_ID,
    selected: 0,
    pins: Array.from({ length: PINS }, () => ({ entry: MASKED, destination: 0, high: false })),
  };

  constructor(
    bus: Bus,
    private readonly wires: ApicWires,
  ) {
    bus.attachMmio(IOAPIC_BASE, PAGE_SIZE, {
      read: (_cpu, offset, width) => {
        if (offset === SELECT) return this.state.selected;
        return offset === WINDOW && width === 4 ? this.readRegister() : 0;
      },
      write: (_cpu, offset, width, value) => {
        if (offset === SELECT) this.state.selected = value & 0xff;
        else if (offset === WINDOW && width === 4) this.writeRegister(value);
        else if (offset === END_OF_INTERRUPT && width === 4) this.endOfInterrupt(value & VECTOR_MASK);
      },
    });
  }

  /** As in QEMU, asserting a pin again counts as a new edge, and the polarity bit is kept but not applied. */
  setPin(index: number, level: boolean): void {
    const pin = this.state.pins[index];
    pin.high = level;
    if (isLevelTriggered(pin.entry)) this.serveLevel(pin);
    else if (level && !(pin.entry & MASKED)) this.send(pin);
  }

  endOfInterrupt(vector: u8): void {
    for (let index = 0; index < PINS; index++) {
      const pin = this.state.pins[index];
      if ((pin.entry & VECTOR_MASK) !== vector) continue;
      pin.entry &= ~REMOTE_IRR;
      this.serveLevel(pin);
    }
  }

  private selectedPin(): Pin | undefined {
    return this.state.pins[(this.state.selected - REDIRECTION_TABLE) >> 1];
  }

  private readRegister(): u32 {
    const { selected, id } = this.state;
    if (selected === REGISTER_ID || selected === REGISTER_ARBITRATION) return id << ID_SHIFT;
    if (selected === REGISTER_VERSION) return ((PINS - 1) << 16) | IOAPIC_VERSION;
    const pin = this.selectedPin();
    if (!pin) return 0;
    return selected & 1 ? pin.destination << ID_SHIFT : pin.entry;
  }

  private writeRegister(value: u32): void {
    if (this.state.selected === REGISTER_ID) this.state.id = (value >>> ID_SHIFT) & ID_MASK;
    const pin = this.selectedPin();
    if (!pin) return;
    if (this.state.selected & 1) {
      pin.destination = value >>> ID_SHIFT;
      this.serveLevel(pin);
      return;
    }
    const mode = value & DELIVERY_MODE_MASK;
    if (!(value & MASKED) && !isVectored(value) && mode !== DELIVER_NMI && mode !== DELIVER_INIT) {
      throw new Unsupported(`${deliveryModeName(value)} delivery by the I/O APIC is unsupported`);
    }
    pin.entry = (value & ENTRY_WRITABLE) | (isLevelTriggered(value) ? pin.entry & REMOTE_IRR : 0);
    this.serveLevel(pin);
  }

  /** A level-triggered pin sends until some CPU accepts, and not again until the end of that interrupt. */
  private serveLevel(pin: Pin): void {
    if (!pin.high || !isLevelTriggered(pin.entry) || pin.entry & (MASKED | REMOTE_IRR)) return;
    if (this.wires.addressed(pin.destination, pin.entry) === 0) return;
    pin.entry |= REMOTE_IRR;
    this.send(pin);
  }

  private send(pin: Pin): void {
    this.wires.deliver(this.wires.addressed(pin.destination, pin.entry), pin.entry);
  }
}
