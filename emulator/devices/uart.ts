// A serial port (National Semiconductor PC16550D data sheet). Sending takes no time.

import type { u8 } from "../core/types.js";
import type { IrqLine } from "./bus.js";
import type { Clock } from "./clock.js";
import { byte, flag, list, record, type Stateful } from "./state.js";
import { TypedInput } from "./typed-input.js";
import type { BoardHost } from "./wiring.js";

const DATA = 0;
const INTERRUPT_ENABLE = 1;
const INTERRUPT_ID_FIFO_CONTROL = 2;
const LINE_CONTROL = 3;
const MODEM_CONTROL = 4;
const LINE_STATUS = 5;
const MODEM_STATUS = 6;
const SCRATCH = 7;
export const UART_REGISTERS = SCRATCH + 1;

const ENABLE_RECEIVED = 0x01;
const ENABLE_TRANSMITTER_EMPTY = 0x02;
const ENABLE_LINE_STATUS = 0x04;
const ENABLE_MODEM_STATUS = 0x08;
const ENABLE_WRITABLE = 0x0f;
const ID_MODEM_STATUS = 0x00;
const ID_NONE = 0x01;
const ID_TRANSMITTER_EMPTY = 0x02;
const ID_RECEIVED = 0x04;
const ID_LINE_STATUS = 0x06;
const ID_TIMEOUT = 0x0c;
const ID_FIFOS_ON = 0xc0;
const FIFO_ENABLE = 0x01;
const FIFO_CLEAR_RECEIVER = 0x02;
const FIFO_TRIGGER_SHIFT = 6;
const FIFO_TRIGGER_LEVELS = [1, 4, 8, 14];
const FIFO_SIZE = 16;
const LINE_DIVISOR_LATCH = 0x80;
const MODEM_DTR = 0x01;
const MODEM_RTS = 0x02;
const MODEM_OUT1 = 0x04;
const MODEM_OUT2 = 0x08;
const MODEM_LOOPBACK = 0x10;
const MODEM_WRITABLE = 0x1f;
const INPUT_CTS = 0x10;
const INPUT_DSR = 0x20;
const INPUT_RING = 0x40;
const INPUT_CARRIER = 0x80;
const STATUS_DATA_READY = 0x01;
const STATUS_OVERRUN = 0x02;
const STATUS_TRANSMITTER_EMPTY = 0x60;
const DIVISOR_9600_BAUD = 12;

const UART_STATE = record({
  received: list(byte, 0, FIFO_SIZE),
  /** The low byte, then the high byte. */
  divisor: list(byte, 2),
  interruptEnable: byte,
  fifoControl: byte,
  lineControl: byte,
  modemControl: byte,
  modemChanges: byte,
  scratch: byte,
  overrun: flag,
  transmitterInterrupt: flag,
  irqHigh: flag,
});
type UartState = ReturnType<typeof UART_STATE>;

export class Uart implements Stateful<UartState> {
  readonly shape = UART_STATE;
  state: UartState = {
    received: [],
    divisor: [DIVISOR_9600_BAUD, 0],
    interruptEnable: 0,
    fifoControl: 0,
    lineControl: 0,
    modemControl: MODEM_OUT2,
    modemChanges: 0,
    scratch: 0,
    overrun: false,
    transmitterInterrupt: false,
    irqHigh: false,
  };
  readonly input: TypedInput;

  /**
   * `renewsRequests` is for a controller that takes a request each time the line is driven high, even if it was high
   * already. The line then makes a new edge wherever QEMU's UART drives it anew.
   */
  constructor(
    clock: Clock,
    private readonly irq: IrqLine,
    private readonly host: Pick<BoardHost, "serialOutput">,
    private readonly renewsRequests = false,
  ) {
    this.input = new TypedInput(clock, {
      hasRoom: () => !this.isFull() && !(this.state.modemControl & MODEM_LOOPBACK),
      receive: (value) => {
        this.state.received.push(value);
        this.renewRequest();
        this.updateIrq();
      },
    });
  }

  /** Registers are numbered from 0, wherever the board puts them. */
  readRegister(register: number): u8 {
    const value = this.read(register);
    this.updateIrq();
    return value;
  }

  writeRegister(register: number, value: u8): void {
    this.write(register, value);
    this.updateIrq();
    this.input.resume();
  }

  private read(register: number): u8 {
    const state = this.state;
    if (register <= INTERRUPT_ENABLE && state.lineControl & LINE_DIVISOR_LATCH) return state.divisor[register];
    switch (register) {
      case DATA: {
        const value = state.received.shift() ?? 0;
        // A read ends the timeout, which comes again for the bytes that are left, so one read per interrupt is enough.
        if (state.received.length > 0 && state.interruptEnable & ENABLE_RECEIVED) this.dropIrq();
        this.renewRequest();
        this.input.resume();
        return value;
      }
      case INTERRUPT_ENABLE:
        return state.interruptEnable;
      case INTERRUPT_ID_FIFO_CONTROL: {
        const id = this.interruptId();
        if (id === ID_TRANSMITTER_EMPTY) state.transmitterInterrupt = false;
        return id | (state.fifoControl & FIFO_ENABLE ? ID_FIFOS_ON : 0);
      }
      case LINE_CONTROL:
        return state.lineControl;
      case MODEM_CONTROL:
        return state.modemControl;
      case LINE_STATUS: {
        const overrun = state.overrun ? STATUS_OVERRUN : 0;
        state.overrun = false;
        return STATUS_TRANSMITTER_EMPTY | overrun | (state.received.length > 0 ? STATUS_DATA_READY : 0);
      }
      case MODEM_STATUS: {
        const changes = state.modemChanges;
        state.modemChanges = 0;
        return this.modemInputs() | changes;
      }
      default:
        return state.scratch;
    }
  }

  private write(register: number, value: u8): void {
    const state = this.state;
    if (register <= INTERRUPT_ENABLE && state.lineControl & LINE_DIVISOR_LATCH) {
      state.divisor[register] = value;
      return;
    }
    switch (register) {
      case DATA:
        this.transmit(value);
        break;
      case INTERRUPT_ENABLE:
        if (value & ~state.interruptEnable & ENABLE_TRANSMITTER_EMPTY) state.transmitterInterrupt = true;
        if ((value ^ state.interruptEnable) & ENABLE_WRITABLE) this.renewRequest();
        state.interruptEnable = value & ENABLE_WRITABLE;
        break;
      case INTERRUPT_ID_FIFO_CONTROL: {
        const toggled = (value ^ state.fifoControl) & FIFO_ENABLE;
        state.fifoControl = value & FIFO_ENABLE ? value : 0;
        if (toggled || state.fifoControl & FIFO_CLEAR_RECEIVER) state.received.length = 0;
        if (toggled && state.interruptEnable & ENABLE_TRANSMITTER_EMPTY) state.transmitterInterrupt = true;
        this.renewRequest();
        break;
      }
      case LINE_CONTROL:
        state.lineControl = value;
        break;
      case MODEM_CONTROL: {
        const before = this.modemInputs();
        state.modemControl = value & MODEM_WRITABLE;
        // Each input has a change bit four places lower. Only the end of a ring counts as a change.
        state.modemChanges |= ((before ^ this.modemInputs()) & (before | ~INPUT_RING)) >> 4;
        break;
      }
      case SCRATCH:
        state.scratch = value;
        break;
    }
  }

  private transmit(value: u8): void {
    const state = this.state;
    if (!(state.modemControl & MODEM_LOOPBACK)) this.host.serialOutput(value);
    else if (!this.isFull()) state.received.push(value);
    else {
      state.overrun = true;
      if (!(state.fifoControl & FIFO_ENABLE)) state.received[0] = value;
    }
    // The line drops and rises again. As in QEMU it does so even while a received byte holds it up, which
    // rescues a kernel that unmasks this edge-triggered interrupt only after the first byte has arrived.
    state.transmitterInterrupt = true;
    this.dropIrq();
  }

  /** If an interrupt is still pending, `updateIrq` then makes a new edge. */
  private dropIrq(): void {
    if (this.state.irqHigh) this.irq(false);
    this.state.irqHigh = false;
  }

  private renewRequest(): void {
    if (this.renewsRequests) this.dropIrq();
  }

  private isFull(): boolean {
    return this.state.received.length >= (this.state.fifoControl & FIFO_ENABLE ? FIFO_SIZE : 1);
  }

  private modemInputs(): u8 {
    const outputs = this.state.modemControl;
    if (!(outputs & MODEM_LOOPBACK)) return INPUT_CTS | INPUT_DSR | INPUT_CARRIER;
    return (
      (outputs & MODEM_RTS ? INPUT_CTS : 0) |
      (outputs & MODEM_DTR ? INPUT_DSR : 0) |
      (outputs & MODEM_OUT1 ? INPUT_RING : 0) |
      (outputs & MODEM_OUT2 ? INPUT_CARRIER : 0)
    );
  }

  private interruptId(): u8 {
    const { interruptEnable, overrun, received, fifoControl, transmitterInterrupt, modemChanges } = this.state;
    if (interruptEnable & ENABLE_LINE_STATUS && overrun) return ID_LINE_STATUS;
    if (interruptEnable & ENABLE_RECEIVED && received.length > 0) {
      // The timeout lasts four characters on the line, and those take no time here.
      return received.length >= FIFO_TRIGGER_LEVELS[fifoControl >> FIFO_TRIGGER_SHIFT] ? ID_RECEIVED : ID_TIMEOUT;
    }
    if (interruptEnable & ENABLE_TRANSMITTER_EMPTY && transmitterInterrupt) return ID_TRANSMITTER_EMPTY;
    return interruptEnable & ENABLE_MODEM_STATUS && modemChanges !== 0 ? ID_MODEM_STATUS : ID_NONE;
  }

  /** A real PC gates this line with OUT2. QEMU does not, and xv6 depends on that. */
  private updateIrq(): void {
    const high = this.interruptId() !== ID_NONE;
    if (high === this.state.irqHigh) return;
    this.state.irqHigh = high;
    this.irq(high);
  }
}
