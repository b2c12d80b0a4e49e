// The programmable interval timer (Intel 8254 data sheet), and port 0x61, which gates and shows its third counter.

import { type Nanoseconds, Unsupported, type u8, type u16 } from "../../core/types.js";
import { type Bus, FLOATING_BYTE, type IrqLine } from "../../devices/bus.js";
import { type Clock, cyclesIn, type Timer, timeFor } from "../../devices/clock.js";
import { byte, flag, instant, integer, list, optional, record, type Stateful } from "../../devices/state.js";

const HERTZ = 1_193_182;
const COUNTER_PORT = 0x40;
const CONTROL_PORT = 0x43;
const COUNTERS = 3;
const IRQ_COUNTER = 0;
const SPEAKER_COUNTER = 2;
const FULL_COUNT = 0x10000;
const AT_TRIGGER: Nanoseconds = Number.MAX_SAFE_INTEGER;

const SELECT_SHIFT = 6;
const SELECT_READ_BACK = 3;
const READ_BACK_SKIP_COUNT = 0x20;
const READ_BACK_SKIP_STATUS = 0x10;
const CONTROL_MASK = 0x3f;
const CONTROL_BCD = 0x01;
const ACCESS_MASK = 0x30;
const ACCESS_LATCH = 0x00;
const ACCESS_LOW = 0x10;
const ACCESS_HIGH = 0x20;
const ACCESS_BOTH = 0x30;
const STATUS_OUTPUT = 0x80;
const STATUS_NULL_COUNT = 0x40;

const MODE_TERMINAL_COUNT = 0;
const MODE_ONE_SHOT = 1;
const MODE_RATE = 2;
const MODE_SQUARE_WAVE = 3;
const MODE_HARDWARE_STROBE = 5;

const SYSTEM_CONTROL_PORT = 0x61;
const SYSTEM_GATE = 0x01;
const SYSTEM_SPEAKER = 0x02;
const SYSTEM_REFRESH = 0x10;
const SYSTEM_OUTPUT = 0x20;
/** Input cycles between memory refreshes, about 15 µs. Delay loops count the toggles. */
const REFRESH_CYCLES = 18;

const COUNTER = record({
  control: integer(0, CONTROL_MASK),
  reload: integer(1, FULL_COUNT),
  /** A count has been written since the control word. */
  loaded: flag,
  /** Counting has begun: at loading, or in modes 1 and 5 when the gate rose. */
  started: flag,
  gate: flag,
  /** The counter had counted `cyclesBefore` cycles at the time `since`. */
  cyclesBefore: instant,
  since: instant,
  lowByte: byte,
  writesHigh: flag,
  readsHigh: flag,
  latchedCount: list(byte, 0, 2),
  latchedStatus: list(byte, 0, 1),
  /** A count that waits for the time `since`, when it takes over `cyclesBefore` cycles into its period. */
  next: optional(record({ reload: integer(1, FULL_COUNT), since: instant, cyclesBefore: integer(0, FULL_COUNT) })),
});
type Counter = ReturnType<typeof COUNTER>;
const PIT_STATE = record({ counters: list(COUNTER, COUNTERS), speaker: flag });
type PitState = ReturnType<typeof PIT_STATE>;

function counterAfterBios(mode: number, gate: boolean): Counter {
  return {
    control: ACCESS_BOTH | (mode << 1),
    reload: FULL_COUNT,
    loaded: true,
    started: true,
    gate,
    cyclesBefore: 0,
    since: 0,
    lowByte: 0,
    writesHigh: false,
    readsHigh: false,
    latchedCount: [],
    latchedStatus: [],
    next: undefined,
  };
}

/** Modes 6 and 7 are other names for 2 and 3. */
function modeOf(counter: Counter): number {
  const mode = (counter.control >> 1) & 7;
  return mode > MODE_HARDWARE_STROBE ? mode & 3 : mode;
}

function isPeriodic(counter: Counter): boolean {
  return modeOf(counter) === MODE_RATE || modeOf(counter) === MODE_SQUARE_WAVE;
}

function isGateTriggered(counter: Counter): boolean {
  return modeOf(counter) === MODE_ONE_SHOT || modeOf(counter) === MODE_HARDWARE_STROBE;
}

/** In mode 0, the first byte of a two-byte count stops the counter and lowers its output. */
function isHalfWritten(counter: Counter): boolean {
  return counter.writesHigh && modeOf(counter) === MODE_TERMINAL_COUNT;
}

/** A square wave is high first, and for the longer half of an odd period. */
function highCycles(period: number): number {
  return Math.ceil(period / 2);
}

/** The counter with its waiting count in place, if that is due by `time`. */
function counterAt(counter: Counter, time: Nanoseconds): Counter {
  return counter.next && counter.next.since <= time ? { ...counter, ...counter.next, next: undefined } : counter;
}

/** When the output of a counter whose gate is tied high first rises after `time`. */
function risingEdge(counter: Counter, time: Nanoseconds): Nanoseconds {
  const { reload, since, cyclesBefore, next } = counter;
  const cycles = cyclesBefore + cyclesIn(Math.max(0, time - since), HERTZ);
  const singleEdge = reload + (modeOf(counter) === MODE_TERMINAL_COUNT ? 0 : 1);
  const edge = isPeriodic(counter) ? cycles - (cycles % reload) + reload : singleEdge;
  if (!counter.started || isHalfWritten(counter) || edge <= cycles) return Infinity;
  const at = since + timeFor(edge - cyclesBefore, HERTZ);
  return next && next.since < at ? risingEdge(counterAt(counter, next.since), next.since) : at;
}

export class Pit implements Stateful<PitState> {
  readonly shape = PIT_STATE;
  state: PitState = {
    counters: [
      counterAfterBios(MODE_RATE, true),
      counterAfterBios(MODE_SQUARE_WAVE, true),
      counterAfterBios(MODE_SQUARE_WAVE, false),
    ],
    speaker: false,
  };
  private readonly timer: Timer;

  constructor(
    bus: Bus,
    private readonly clock: Clock,
    irq: IrqLine,
  ) {
    // Only the output's rising edges matter to the interrupt controllers.
    this.timer = clock.timer(() => {
      irq(true);
      irq(false);
      this.scheduleEdge();
    });
    this.timer.set(timeFor(FULL_COUNT, HERTZ));
    bus.attachPorts(COUNTER_PORT, COUNTERS + 1, {
      read: (port) => (port === CONTROL_PORT ? FLOATING_BYTE : this.read(this.counter(port - COUNTER_PORT))),
      write: (port, value) => {
        if (port === CONTROL_PORT) this.writeControl(value);
        else this.writeCount(this.counter(port - COUNTER_PORT), value);
        this.scheduleEdge();
      },
    });
    bus.attachPorts(SYSTEM_CONTROL_PORT, 1, {
      read: () => this.readSystemControl(),
      write: (_port, value) => {
        this.state.speaker = (value & SYSTEM_SPEAKER) !== 0;
        this.setGate(this.counter(SPEAKER_COUNTER), (value & SYSTEM_GATE) !== 0);
      },
    });
  }

  /** Brings a counter up to date for the guest. The timer must not, since it may run late. */
  private counter(index: number): Counter {
    this.state.counters[index] = counterAt(this.state.counters[index], this.clock.now());
    return this.state.counters[index];
  }

  private readSystemControl(): u8 {
    const counter = this.counter(SPEAKER_COUNTER);
    const refreshes = Math.floor(cyclesIn(this.clock.now(), HERTZ) / REFRESH_CYCLES);
    return (
      (counter.gate ? SYSTEM_GATE : 0) |
      (this.state.speaker ? SYSTEM_SPEAKER : 0) |
      (refreshes % 2 ? SYSTEM_REFRESH : 0) |
      (this.output(counter) ? SYSTEM_OUTPUT : 0)
    );
  }

  private read(counter: Counter): u8 {
    const latched = counter.latchedStatus.shift() ?? counter.latchedCount.shift();
    if (latched !== undefined) return latched;
    const access = counter.control & ACCESS_MASK;
    const high = access === ACCESS_HIGH || counter.readsHigh;
    counter.readsHigh = access === ACCESS_BOTH && !high;
    return high ? this.count(counter) >> 8 : this.count(counter) & 0xff;
  }

  private writeControl(value: u8): void {
    const selected = value >> SELECT_SHIFT;
    if (selected === SELECT_READ_BACK) {
      for (let index = 0; index < COUNTERS; index++) {
        if (!(value & (2 << index))) continue;
        if (!(value & READ_BACK_SKIP_COUNT)) this.latchCount(this.counter(index));
        if (!(value & READ_BACK_SKIP_STATUS)) this.latchStatus(this.counter(index));
      }
      return;
    }
    const counter = this.counter(selected);
    if ((value & ACCESS_MASK) === ACCESS_LATCH) {
      this.latchCount(counter);
      return;
    }
    if (value & CONTROL_BCD) throw new Unsupported("BCD counting in the 8254 timer is unsupported");
    this.state.counters[selected] = {
      ...counterAfterBios(0, counter.gate),
      control: value & CONTROL_MASK,
      reload: counter.reload,
      loaded: false,
      started: false,
    };
  }

  private latchCount(counter: Counter): void {
    if (counter.latchedCount.length > 0) return;
    const access = counter.control & ACCESS_MASK;
    if (access & ACCESS_LOW) counter.latchedCount.push(this.count(counter) & 0xff);
    if (access & ACCESS_HIGH) counter.latchedCount.push(this.count(counter) >> 8);
  }

  private latchStatus(counter: Counter): void {
    if (counter.latchedStatus.length > 0) return;
    const output = this.output(counter) ? STATUS_OUTPUT : 0;
    counter.latchedStatus.push(counter.control | output | (counter.started && !counter.next ? 0 : STATUS_NULL_COUNT));
  }

  private writeCount(counter: Counter, value: u8): void {
    const access = counter.control & ACCESS_MASK;
    if (access === ACCESS_BOTH && !counter.writesHigh) {
      if (modeOf(counter) === MODE_TERMINAL_COUNT) this.settle(counter);
      counter.lowByte = value;
      counter.writesHigh = true;
      return;
    }
    const reload = (access === ACCESS_LOW ? value : (value << 8) | counter.lowByte) || FULL_COUNT;
    counter.writesHigh = false;
    if (counter.started && (isPeriodic(counter) || isGateTriggered(counter))) {
      counter.next = this.takeover(counter, reload);
      return;
    }
    counter.reload = reload;
    counter.loaded = true;
    counter.started = !isGateTriggered(counter);
    counter.cyclesBefore = 0;
    counter.since = this.clock.now();
  }

  /** A rising gate restarts modes 1, 2, 3 and 5. In modes 0 and 4 the gate only pauses the count. */
  private setGate(counter: Counter, gate: boolean): void {
    if (gate === counter.gate) return;
    const restarts = gate && (isGateTriggered(counter) || isPeriodic(counter));
    this.settle(counter);
    counter.gate = gate;
    if (restarts) {
      const reload = counter.next?.reload ?? counter.reload;
      Object.assign(counter, { reload, cyclesBefore: 0, started: counter.loaded, next: undefined });
    } else if (counter.next) {
      counter.next.since = AT_TRIGGER;
    }
  }

  /** A new count waits for the end of the period in mode 2, of the half period in mode 3, and else for the gate. */
  private takeover(counter: Counter, reload: number): Counter["next"] {
    if (!counter.gate || !isPeriodic(counter)) return { reload, since: AT_TRIGGER, cyclesBefore: 0 };
    const cycles = this.cycles(counter);
    const phase = cycles % counter.reload;
    const high = highCycles(counter.reload);
    const midway = modeOf(counter) === MODE_SQUARE_WAVE && phase < high;
    const end = cycles - phase + (midway ? high : counter.reload);
    const since = Math.min(counter.since + timeFor(end - counter.cyclesBefore, HERTZ), AT_TRIGGER);
    return { reload, since, cyclesBefore: midway ? highCycles(reload) : 0 };
  }

  /** Accounts for the cycles so far, before the counter stops or goes on. */
  private settle(counter: Counter): void {
    counter.cyclesBefore = this.cycles(counter);
    counter.since = this.clock.now();
  }

  private cycles(counter: Counter): number {
    const running = counter.started && !isHalfWritten(counter) && (counter.gate || isGateTriggered(counter));
    const elapsed = running ? Math.max(0, this.clock.now() - counter.since) : 0;
    return Math.min(counter.cyclesBefore + cyclesIn(elapsed, HERTZ), Number.MAX_SAFE_INTEGER);
  }

  private count(counter: Counter): u16 {
    const { reload } = counter;
    const phase = this.cycles(counter) % (isPeriodic(counter) ? reload : FULL_COUNT);
    // Each half of a square wave counts down by twos, from an even number.
    if (modeOf(counter) === MODE_SQUARE_WAVE) return ((reload & ~1) - 2 * (phase % highCycles(reload))) & 0xffff;
    return (reload - phase) & 0xffff;
  }

  private output(counter: Counter): boolean {
    if (!counter.started || isHalfWritten(counter)) return modeOf(counter) !== MODE_TERMINAL_COUNT;
    const cycles = this.cycles(counter);
    switch (modeOf(counter)) {
      case MODE_TERMINAL_COUNT:
      case MODE_ONE_SHOT:
        return cycles >= counter.reload;
      case MODE_RATE:
        return !counter.gate || cycles % counter.reload !== counter.reload - 1;
      case MODE_SQUARE_WAVE:
        return !counter.gate || cycles % counter.reload < highCycles(counter.reload);
      default:
        return cycles !== counter.reload;
    }
  }

  private scheduleEdge(): void {
    const now = this.clock.now();
    this.timer.set(risingEdge(counterAt(this.state.counters[IRQ_COUNTER], now), now));
  }
}
