// The real-time clock and its battery-backed memory (Motorola MC146818A data sheet).

import { type Nanoseconds, RAM_SIZE, SECOND, type u8 } from "../../core/types.js";
import { type Bus, FLOATING_BYTE, type IrqLine } from "../../devices/bus.js";
import { type Clock, cyclesIn, type Timer, timeFor } from "../../devices/clock.js";
import { bytes, flag, instant, integer, optional, record, type Stateful } from "../../devices/state.js";

const INDEX_PORT = 0x70;
const SIZE = 128;

const SECONDS = 0x00;
const MINUTES = 0x02;
const HOURS = 0x04;
const WEEKDAY = 0x06;
const DAY = 0x07;
const MONTH = 0x08;
const YEAR = 0x09;
const REGISTER_A = 0x0a;
const REGISTER_B = 0x0b;
const REGISTER_C = 0x0c;
const REGISTER_D = 0x0d;
const BASE_MEMORY_KB = 0x15;
const EXTENDED_MEMORY_KB = 0x17;
const EXTENDED_MEMORY_KB_COPY = 0x30;
const CENTURY = 0x32;
const MEMORY_ABOVE_16MB_IN_64KB = 0x34;
const TIME_REGISTERS = [SECONDS, MINUTES, HOURS, WEEKDAY, DAY, MONTH, YEAR, CENTURY];

const A_RATE_MASK = 0x0f;
const A_RATE_1024_HZ = 0x06;
const A_DIVIDER_MASK = 0x70;
const A_DIVIDER_RUNNING = 0x20;
const A_UPDATE_IN_PROGRESS = 0x80;
const B_24_HOUR = 0x02;
const B_BINARY = 0x04;
const B_SET = 0x80;
/** These three are enables in register B and flags in register C. */
const UPDATE_ENDED = 0x10;
const ALARM = 0x20;
const PERIODIC = 0x40;
const C_INTERRUPT = 0x80;
const D_BATTERY_GOOD = 0x80;
const ALARM_ANY = 0xc0;
const HOUR_PM = 0x80;
const UPDATE_WARNING: Nanoseconds = 244_000;
const SECONDS_PER_DAY = 24 * 60 * 60;
const DAYS_IN_MONTH = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
const KB = 1024;
const MB = 1024 * KB;

const CMOS_STATE = record({
  index: integer(0, SIZE - 1),
  /** The time registers are binary and 24-hour here, whatever format the guest sees. */
  memory: bytes(SIZE),
  /** The time and the flags in `memory` are right as of this moment. */
  updatedAt: instant,
  irqHigh: flag,
  /** How far the divider is ahead of guest time, once it has been reset. */
  dividerLead: optional(integer(0, SECOND - 1)),
});
type CmosState = ReturnType<typeof CMOS_STATE>;

/** Every run starts at midnight on Wednesday 1 January 2020. */
function initialMemory(): Uint8Array {
  const memory = new Uint8Array(SIZE);
  Object.assign(memory, { [CENTURY]: 20, [YEAR]: 20, [MONTH]: 1, [DAY]: 1, [WEEKDAY]: 4 });
  memory[REGISTER_A] = A_DIVIDER_RUNNING | A_RATE_1024_HZ;
  memory[REGISTER_B] = B_24_HOUR;
  memory[REGISTER_D] = D_BATTERY_GOOD;
  const view = new DataView(memory.buffer);
  const extendedKb = Math.min((RAM_SIZE - MB) / KB, 0xffff);
  view.setUint16(BASE_MEMORY_KB, 640, true);
  view.setUint16(EXTENDED_MEMORY_KB, extendedKb, true);
  view.setUint16(EXTENDED_MEMORY_KB_COPY, extendedKb, true);
  view.setUint16(MEMORY_ABOVE_16MB_IN_64KB, (RAM_SIZE - 16 * MB) / (64 * KB), true);
  return memory;
}

function addSeconds(memory: Uint8Array, seconds: number): void {
  const add = (register: number, amount: number, limit: number): number => {
    const sum = memory[register] + amount;
    memory[register] = sum % limit;
    return Math.floor(sum / limit);
  };
  for (let days = add(HOURS, add(MINUTES, add(SECONDS, seconds, 60), 60), 24); days > 0; days--) {
    memory[WEEKDAY] = (memory[WEEKDAY] % 7) + 1;
    const leapDay = memory[MONTH] === 2 && memory[YEAR] % 4 === 0 ? 1 : 0;
    if (memory[DAY]++ < DAYS_IN_MONTH[memory[MONTH] - 1] + leapDay) continue;
    memory[DAY] = 1;
    if (memory[MONTH]++ < DAYS_IN_MONTH.length) continue;
    memory[MONTH] = 1;
    memory[CENTURY] += add(YEAR, 1, 100);
  }
}

export class Cmos implements Stateful<CmosState> {
  readonly shape = CMOS_STATE;
  state: CmosState = { index: 0, memory: initialMemory(), updatedAt: 0, irqHigh: false, dividerLead: undefined };
  private readonly timer: Timer;

  constructor(
    bus: Bus,
    private readonly clock: Clock,
    private readonly irq: IrqLine,
  ) {
    this.timer = clock.timer((due) => {
      this.advanceTo(due);
      this.updateIrq();
    });
    bus.attachPorts(INDEX_PORT, 2, {
      read: (port) => (port === INDEX_PORT ? FLOATING_BYTE : this.read(this.state.index)),
      write: (port, value) => {
        // The index port's top bit masks the board's NMI sources, of which there are none.
        if (port === INDEX_PORT) this.state.index = value % SIZE;
        else this.write(this.state.index, value);
      },
    });
  }

  private read(register: number): u8 {
    const memory = this.state.memory;
    const now = this.clock.now();
    this.advanceTo(now);
    if (TIME_REGISTERS.includes(register)) return this.encodeTime(register, memory[register]);
    if (register === REGISTER_A && this.keepsTime() && this.dividerTime(now) % SECOND >= SECOND - UPDATE_WARNING) {
      return memory[REGISTER_A] | A_UPDATE_IN_PROGRESS;
    }
    if (register !== REGISTER_C) return memory[register];
    const flags = memory[REGISTER_C] | (this.state.irqHigh ? C_INTERRUPT : 0);
    memory[REGISTER_C] = 0;
    this.updateIrq();
    return flags;
  }

  private write(register: number, value: u8): void {
    if (register === REGISTER_C || register === REGISTER_D) return;
    const memory = this.state.memory;
    const now = this.clock.now();
    const wasReset = !this.oscillates();
    this.advanceTo(now);
    memory[register] = TIME_REGISTERS.includes(register) ? this.decodeTime(register, value) : value;
    // The first update comes half a second after the divider is let go.
    if (wasReset && this.oscillates()) this.state.dividerLead = (1.5 * SECOND - (now % SECOND)) % SECOND;
    memory[REGISTER_A] &= ~A_UPDATE_IN_PROGRESS;
    if (memory[REGISTER_B] & B_SET) memory[REGISTER_B] &= ~UPDATE_ENDED;
    this.updateIrq();
  }

  private encodeTime(register: number, value: u8): u8 {
    const format = this.state.memory[REGISTER_B];
    const twelveHour = register === HOURS && !(format & B_24_HOUR);
    const shown = twelveHour ? value % 12 || 12 : value;
    const digits = format & B_BINARY ? shown : ((Math.floor(shown / 10) << 4) | (shown % 10)) & 0xff;
    return twelveHour && value >= 12 ? digits | HOUR_PM : digits;
  }

  private decodeTime(register: number, value: u8): u8 {
    const format = this.state.memory[REGISTER_B];
    const twelveHour = register === HOURS && !(format & B_24_HOUR);
    const digits = twelveHour ? value & ~HOUR_PM : value;
    const shown = format & B_BINARY ? digits : (digits >> 4) * 10 + (digits & 0xf);
    return twelveHour ? (shown % 12) + (value & HOUR_PM ? 12 : 0) : shown;
  }

  private oscillates(): boolean {
    return (this.state.memory[REGISTER_A] & A_DIVIDER_MASK) <= A_DIVIDER_RUNNING;
  }

  private keepsTime(): boolean {
    return this.oscillates() && !(this.state.memory[REGISTER_B] & B_SET);
  }

  /** Rate 3 is 8192 Hz and each one after it halves that; rates 1 and 2 repeat 8 and 9. Rate 0 is off. */
  private periodicHertz(): number {
    const rate = this.state.memory[REGISTER_A] & A_RATE_MASK;
    return rate === 0 || !this.oscillates() ? 0 : 0x10000 >> (rate <= 2 ? rate + 7 : rate);
  }

  private dividerTime(time: Nanoseconds): Nanoseconds {
    return time + (this.state.dividerLead ?? 0);
  }

  /** Each alarm register follows its time register, and holds what the guest wrote. */
  private alarmWithin(seconds: number): boolean {
    const memory = this.state.memory;
    const matches = (register: number, value: number): boolean =>
      memory[register + 1] >= ALARM_ANY || memory[register + 1] === this.encodeTime(register, value);
    const start = (memory[HOURS] * 60 + memory[MINUTES]) * 60 + memory[SECONDS];
    for (let time = start + 1; time <= start + Math.min(seconds, SECONDS_PER_DAY); time++) {
      const minutes = Math.floor(time / 60);
      if (
        matches(SECONDS, time % 60) &&
        matches(MINUTES, minutes % 60) &&
        matches(HOURS, Math.floor(minutes / 60) % 24)
      ) {
        return true;
      }
    }
    return false;
  }

  private advanceTo(time: Nanoseconds): void {
    const { memory, updatedAt } = this.state;
    if (time <= updatedAt) return;
    const hertz = this.periodicHertz();
    const [from, to] = [this.dividerTime(updatedAt), this.dividerTime(time)];
    if (cyclesIn(to, hertz) > cyclesIn(from, hertz)) memory[REGISTER_C] |= PERIODIC;
    const seconds = cyclesIn(to, 1) - cyclesIn(from, 1);
    if (seconds > 0 && this.keepsTime()) {
      if (this.alarmWithin(seconds)) memory[REGISTER_C] |= ALARM;
      addSeconds(memory, seconds);
      memory[REGISTER_C] |= UPDATE_ENDED;
    }
    this.state.updatedAt = time;
  }

  /** Once raised, the line stays up until register C is read, so there is nothing to wake for until then. */
  private updateIrq(): void {
    const state = this.state;
    const enabled = state.memory[REGISTER_B] & (PERIODIC | ALARM | UPDATE_ENDED);
    const high = (state.memory[REGISTER_C] & enabled) !== 0;
    if (high !== state.irqHigh) this.irq(high);
    state.irqHigh = high;
    const updateHertz = enabled & (ALARM | UPDATE_ENDED) && this.keepsTime() ? 1 : 0;
    const hertz = Math.max(enabled & PERIODIC ? this.periodicHertz() : 0, updateHertz);
    if (high || hertz === 0) this.timer.cancel();
    else
      this.timer.set(timeFor(cyclesIn(this.dividerTime(state.updatedAt), hertz) + 1, hertz) - (state.dividerLead ?? 0));
  }
}
